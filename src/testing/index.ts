export { createTestDb, type TestDb, type TestDbOptions } from './test-db.js';
