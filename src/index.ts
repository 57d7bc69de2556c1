export * from './http/index.js';
export * from './models/index.js';
