import { defineConfig } from 'drizzle-kit';

export default defineConfig({
  dialect: 'postgresql',
  schema: './examples/places/schema.ts',
  out: './examples/places/migrations',
});
