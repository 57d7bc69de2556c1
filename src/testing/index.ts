export type { PgliteDatabaseFor } from '../drizzle/kit.js';
export { createSeeder, type Seeder } from './seeder.js';
export { createTestDb, type TestDb, type TestDbOptions } from './test-db.js';
