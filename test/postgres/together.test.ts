import { eq, inArray } from 'drizzle-orm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import * as c from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { defineTables } from '../together/schema.js';

const JOBS = 600;
const TENANTS = ['a', 'b'];
const TITLES = ['Go', 'Stop', 'Wait'];

/** Every helper that writes, as `[db, pick] => call`. `pick` draws from the tenant's first rows, so that calls meet. */
function verbsOn({ folders, items, notes }) {
  const onItem =
    (verb, ...args) =>
    (db, pick) =>
      verb(db, items, pick.item(), ...args);
  const newItem = (pick) => ({ folderId: pick.folder().id, title: pick.title() });
  // A shift locks neighbours in no fixed order, so a call that locks several items and changes no list takes the lists
  // first. A move among ranks writes one row, and needs no such care.
  const several = (call) => (db, pick) =>
    items.rank ? call(db, pick) : db.transaction((tx) => c.lockList(tx, items, pick.lists).then(() => call(tx, pick)));
  return {
    createRow: (db, pick) => c.createRow(db, items, newItem(pick)),
    createRows: (db, pick) => c.createRows(db, items, [newItem(pick), newItem(pick), newItem(pick)]),
    rename: (db, pick) => c.updateRows(db, items, pick.item(), { title: pick.title() }),
    refile: (db, pick) => c.updateRows(db, items, [pick.item(), pick.item()], newItem(pick)),
    moveHigher: onItem(c.moveHigher),
    moveLower: onItem(c.moveLower),
    moveToTop: onItem(c.moveToTop),
    moveToBottom: onItem(c.moveToBottom),
    moveTo: (db, pick) => c.moveTo(db, items, pick.item(), { before: pick.item() }),
    ...(items.position && { reorder: (db, pick) => c.reorder(db, items, [pick.item()]) }),
    softDelete: onItem(c.softDelete),
    restore: (db, pick) => c.restore(db, items, [pick.item(), pick.item(), pick.item()]),
    hardDelete: (db, pick) => c.hardDelete(db, items, pick.spare()),
    deleteFolder: async (db, pick) => {
      const folder = pick.folder();
      await c.softDelete(db, folders, folder);
      return c.restore(db, folders, folder);
    },
    createNotes: several((db, pick) =>
      c.createRows(db, notes, [{ itemId: pick.item().id }, { itemId: pick.item().id }]),
    ),
    moveNotes: several((db, pick) =>
      c.updateRows(db, notes, eq(notes.itemId, pick.item().id), { itemId: pick.item().id }),
    ),
    deleteNotes: several((db, pick) =>
      c.softDelete(db, notes, inArray(notes.itemId, [pick.item().id, pick.item().id])),
    ),
    recount: several((db, pick) => c.recount(db, items, [pick.item(), pick.item()])),
    publishFolder: several((db, pick) => c.publish(db, items, eq(items.folderId, pick.folder().id))),
    unpublish: onItem(c.unpublish),
    startSchedule: onItem(c.startSchedule),
    extendExpiry: onItem(c.extendExpiry, { days: 1 }),
    toggleEnabled: onItem(c.toggleEnabled),
    addTags: (db, pick) => c.addTags(db, items, pick.item(), [`${pick.job}`]),
    close: (db, pick) => c.transition(db, items, eq(items.id, pick.item().id), 'close'),
    recordFailedAttempt: onItem(c.recordFailedAttempt),
    regenerateToken: onItem(c.regenerateToken),
    issueSecret: async (db, pick) => {
      const options = { withDeleted: true };
      return (await c.consumeSecret(db, items, await c.issueSecret(db, items, pick.item(), options), options)) ?? [];
    },
  };
}

for (const list of ['position', 'rank']) {
  describeServer(`every concern on one table, with ${list}s`, () => {
    const tables = defineTables(list);
    const { folders, items, notes } = tables;
    const t = useServer(tables);

    async function seed(tenant) {
      const db = c.scoped(t.db, { tenant });
      const keys = (rows) => rows.map(({ id }) => ({ id }));
      const own = keys(await c.createRows(db, folders, [{}, {}, {}]));
      const values = Array.from({ length: 25 }, (_, i) => ({ folderId: own[i % 3].id, title: TITLES[i % 2] }));
      const rows = keys(await c.createRows(db, items, values));
      await c.createRows(
        db,
        notes,
        rows.slice(12).map(({ id }) => ({ itemId: id })),
      );
      return { tenant, folders: own, spares: rows.slice(0, 12), items: rows.slice(12) };
    }

    test('16 connections of mixed verbs: none fails, and every concern stays true', async () => {
      const seeds = [await seed(TENANTS[0]), await seed(TENANTS[1])];
      const verbs = Object.entries(verbsOn(tables));
      const draws = fc.sample(fc.noBias(fc.array(fc.nat(), { minLength: 10 })), { seed: 6, numRuns: JOBS });
      const calls = await race(JOBS, async (job) => {
        const from = (choices) => () => choices[draws[job].pop() % choices.length];
        const [own, [name, verb]] = [from(seeds)(), from(verbs)()];
        const lists = own.folders.map(({ id }) => ({ folderId: id }));
        const pick = {
          job,
          lists,
          folder: from(own.folders),
          item: from(own.items),
          spare: from(own.spares),
          title: from(TITLES),
        };
        const result = await verb(c.scoped(t.db, { tenant: own.tenant, actor: job }), pick).catch((cause) => {
          throw new Error(`${name} failed`, { cause });
        });
        return { job, name, rows: [result].flat() };
      });

      const effective = new Set(calls.flatMap(({ name, rows }) => (rows.length > 0 ? name : [])));
      expect(verbs.map(([name]) => name).filter((name) => !effective.has(name))).toEqual(['recount']);
      expect(await c.checkDatabase(t.db, tables)).toEqual([]);

      const stored = await t.db.select().from(items).orderBy(items.id);
      const live = stored.filter((row) => !row.deletedAt);
      for (const folder of await t.db.select().from(folders)) {
        const places = live.flatMap((row) => (row.folderId === folder.id ? row[list] : []));
        expect([folder.itemsCount, new Set(places).size]).toEqual([places.length, places.length]);
        if (list === 'position') expect(places.toSorted((a, b) => a - b)).toEqual(places.map((_, i) => i + 1));
      }

      const liveNotes = await t.db.select().from(notes).where(c.notDeleted(notes));
      const trail = await c.auditTrail(t.db, items, c.allRows);
      for (const row of stored) {
        const jobsOf = (verb) =>
          calls.flatMap(({ job, name, rows }) => (name === verb && rows[0]?.id === row.id ? `${job}` : []));
        expect(row.notesCount).toBe(liveNotes.filter((note) => note.itemId === row.id).length);
        expect(row.tags.toSorted()).toEqual(jobsOf('addTags').sort());
        expect(row.failedAttempts).toBe(jobsOf('recordFailedAttempt').length);
        expect(row.enabled).toBe(jobsOf('toggleEnabled').length % 2 === 1);
        expect(row.slug).toMatch(new RegExp(`^${row.title.toLowerCase()}(-\\d+)?$`));

        // Played back, the log gives the row, and each entry starts where the last one ended.
        const entries = trail.filter(({ key }) => key === `${row.id}`);
        const replayed = {};
        for (const { changes, actor } of entries) {
          // Shifts and counts leave no entry, and nor does a write that changes only its actor.
          const { [list]: _place, notesCount: _count, updatedBy: _actor, ...own } = changes;
          for (const [key, { from, to, hidden }] of Object.entries(own)) {
            if (hidden) continue;
            expect(from, `${key} of ${row.id} in job ${actor}`).toEqual(replayed[key] ?? null);
            replayed[key] = to;
          }
        }
        expect(row).toMatchObject(replayed);
        expect(row.version).toBeGreaterThanOrEqual(entries.length);
        for (const slug of new Set(entries.flatMap(({ changes }) => changes.slug?.to ?? []))) {
          const found = await c.resolveSlug(c.scoped(t.db, { tenant: row.tenantId }), items, slug, {
            withDeleted: true,
          });
          expect([found.row.id, found.moved]).toEqual([row.id, slug !== row.slug]);
        }
      }

      // No two calls gave a row the same version.
      const ofItems = calls.filter(({ name }) => !/Notes|deleteFolder/.test(name));
      const versions = ofItems.flatMap(({ name, rows }) =>
        name === 'hardDelete' ? [] : rows.map((row) => `${row.id} ${row.version}`),
      );
      expect(new Set(versions).size).toBe(versions.length);

      for (const tenant of TENANTS) {
        const created = trail.filter(({ event, changes }) => event === 'create' && changes.tenantId.to === tenant);
        const sequences = created.map(({ changes }) => changes.sequence.to).sort((a, b) => a - b);
        expect(sequences).toEqual(created.map((_, i) => i + 1));
      }
    });
  });
}
