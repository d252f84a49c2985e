// Authenticated links, for the monitor and its clients. It is apart from index.ts since it loads `ws`, which a rank's main
// thread never needs.
export type { Peers } from './services/peers.js';
export { ReceiveBuffer } from './websocket/links/frames.js';
export { type Difference, HandshakeError, type Identity } from './websocket/links/handshake.js';
export { Link } from './websocket/links/link.js';
export { RefusalLog } from './websocket/links/refusals.js';
export { oneRun } from './runs.js';
export type { Certificates } from './websocket/links/secure-socket.js';
export { dial, listen, type Listen, type Tls } from './websocket/links/sockets.js';
export { serveLinks } from './websocket/progress/serve-links.js';
