import { eq, sql } from 'drizzle-orm';
import { afterAll, beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { ScopeError, scoped } from '../../src/index.js';
import { blog, labels, posts, relations, seed, sortedIds, tables } from '../scoping/schema.js';
import { connect } from '../support/drivers.js';
import { onReleaseCandidate } from '../support/environment.js';
import { drizzleConfig } from '../support/schema.js';
import { describeServer, useServer } from '../support/server.js';

describeServer("a driver's own methods on a scoped database", () => {
  const schema = { blog, ...tables };
  const t = useServer(schema, relations);
  beforeEach(() => seed(t.db));

  function useDriver(driver) {
    const own = { sent: [] };
    beforeAll(async () => {
      const config = drizzleConfig(schema, relations);
      const { db, close } = await connect(t.directUrl, { driver, config, onStatement: (text) => own.sent.push(text) });
      Object.assign(own, { plain: db, db: scoped(db, { tenant: 'a' }), close });
    });
    afterAll(() => own.close());
    return own;
  }

  function testSeveral(own, method, unwrap = (result) => result) {
    test(`${method} takes queries of the scope, and no others`, async () => {
      const { db, plain } = own;
      const sameTenant = scoped(plain, { tenant: 'a' }).select().from(posts);
      const queries = [db.select().from(posts), db.query.posts.findMany(), sameTenant, db.execute(sql`select 1`)];
      const results = (await db[method](queries)).map(unwrap);
      expect(results.slice(0, 3).map(sortedIds)).toEqual(Array(3).fill([1, 2]));
      own.sent.length = 0;
      for (const other of [plain, scoped(plain, { tenant: 'b' })]) {
        for (const query of [other.delete(posts), other.query.posts.findMany(), other.execute(sql`select 1`)])
          await expect(db[method]([db.delete(posts), query])).rejects.toThrow(ScopeError);
      }
      expect(own.sent).toEqual([]);
    });
  }

  describe('neon-http', () => {
    const own = useDriver('neon-http');
    testSeveral(own, 'batch');

    test('$withAuth keeps the scope, and leaves no token on the plain database', async () => {
      const db = own.db.$withAuth('token');
      expect(sortedIds(await db.select().from(posts))).toEqual([1, 2]);
      expect(sortedIds(await db.query.posts.findMany())).toEqual([1, 2]);
      expect(await db.$count(posts)).toBe(2);
      expect(own.plain.authToken).toBeUndefined();
      expect(sortedIds(await scoped(own.plain.$withAuth('token'), { tenant: 'b' }).select().from(posts))).toEqual([4]);
    });
  });

  if (onReleaseCandidate) {
    describe('drizzle-orm/postgres', () => {
      const own = useDriver('drizzle');
      testSeveral(own, 'batch');
      for (const method of ['pipeline', 'parallel']) testSeveral(own, method, (settled) => settled.value);

      test('a batch tells whose a prepared statement is', async () => {
        const prepared = (db) => db.select().from(posts).where(eq(posts.ref, 1)).prepare();
        expect((await own.db.batch([prepared(own.db)])).map(sortedIds)).toEqual([[1]]);
        await expect(own.db.batch([prepared(own.plain)])).rejects.toThrow(ScopeError);
      });

      test('the bulk methods are refused for a table with a scope', async () => {
        async function attempt(db) {
          await expect(db.bulkInsert(posts, [{ id: 9, tenantId: 'b' }])).rejects.toThrow(ScopeError);
          await expect(db.bulkUpdate(posts, [{ id: 4, ref: 9 }], { by: 'id' })).rejects.toThrow(ScopeError);
        }
        await attempt(own.db);
        await own.db.transaction(attempt);
        await own.db.bulkInsert(labels, [{ id: 9 }]);
        expect(await t.db.$count(labels)).toBe(5);
      });
    });
  }
});
