export * from '../pgas/index.js';
