#!/usr/bin/env node
// Node opens all of a module's imports at once, so it can run out of descriptors before the command can say so.
await import('../dist/bin/main.js').catch((error) => {
  if (error?.code !== 'EMFILE') throw error;
  console.error('panarray: there are too few file descriptors to start: raise the limit with ulimit -n');
  process.exit(1);
});
