export type { Changed, VerbOptions } from './describe.js';
