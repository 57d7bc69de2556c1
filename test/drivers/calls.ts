import { eq, getTableName } from 'drizzle-orm';
import { integer, pgTable, text } from 'drizzle-orm/pg-core';
import * as c from '../../src/index.js';

export const TENANT = 'acme';
const PAST = new Date('2000-01-01T00:00:00Z');
const LATER = new Date('2100-01-01T00:00:00Z');

const table = (name, ...sets) =>
  pgTable(name, Object.assign({ id: integer('id').primaryKey(), name: text('name') }, c.tenantColumn(), ...sets), (t) =>
    c.concernIndexes(t),
  );
const parentId = () => ({ parentId: integer('parent_id') });

const log = c.auditTable();
const history = c.slugHistoryTable();
/** Every concern that needs no second statement. */
const plain = table(
  'plain',
  c.actorColumns(),
  c.enabledColumn(),
  c.expiryColumns(),
  c.lockoutColumns(),
  c.publishColumns(),
  c.scheduleColumns(),
  c.searchColumn({ from: ['name'] }),
  c.secretColumn(),
  c.softDeleteColumns(),
  c.stateColumn({ states: ['open', 'paid'], transitions: { pay: { from: 'open', to: 'paid' } } }),
  c.tagsColumn(),
  c.timestampColumns(),
  c.tokenColumn(),
);
const pins = table('pins', c.tokenColumn({ type: 'integer' }));
const versioned = table('versioned', c.versionColumn());
const slugged = table('slugged', c.slugColumn({ column: text() }));
const renamed = table('renamed', c.slugColumn({ history }));
const listed = table('listed', c.positionColumn(), c.softDeleteColumns());
const ranked = table('ranked', c.rankColumn());
const frozen = table('frozen', c.stateColumn({ states: ['open', 'paid'], frozen: { paid: ['name'] } }));
const numbered = table('numbered', c.sequenceColumns());
const unnumbered = table('unnumbered', c.sequenceColumns({ onCreate: false }));
const parents = table(
  'parents',
  c.counterColumn({ key: 'count' }),
  c.softDeleteColumns({ cascade: () => [children.parentId] }),
);
const children = table('children', parentId(), c.softDeleteColumns());
const tree = table('tree', c.treeColumn({ column: integer() }));
const audited = table('audited', c.softDeleteColumns(), c.expiryColumns(), c.publishColumns());
const [OLD_KEY, NEW_KEY] = [1, 2].map((byte) => Buffer.alloc(32, byte).toString('base64'));
const encryptedWith = (...keys) => table('sealed', { name: c.encrypted(text('name'), { keys: () => keys }) });
const sealed = encryptedWith(OLD_KEY);
const hooked = table('hooked', c.publishColumns());
c.withCounter(children, 'parentId', parents.count);
c.withAudit(audited, log);
c.withHooks(hooked, { afterCreate() {}, beforePublish() {} });

const seeded = {
  plain,
  pins,
  versioned,
  slugged,
  renamed,
  listed,
  ranked,
  numbered,
  unnumbered,
  frozen,
  parents,
  children,
  tree,
  audited,
  hooked,
  sealed,
};
export const schema = { log, history, ...seeded };

/** Rows 1 to 4 in each table, in a state that gives every call below something to do. Resolves to a secret. */
export async function seed(db) {
  const app = c.scoped(db, { tenant: TENANT });
  const own = {
    plain: {
      2: { enabled: true, publishedAt: PAST, expiresAt: PAST, failedAttempts: 9, lockedAt: LATER, tags: ['a'] },
    },
    children: { 1: { parentId: 1 } },
    tree: { 2: { parentId: 1 } },
    audited: { 2: { expiresAt: PAST } },
  };
  for (const [name, table] of Object.entries(seeded)) {
    const rows = [1, 2, 3, 4].map((id) => ({ id, name: 'Go', ...own[name]?.[id] }));
    await c.createRows(app, table, rows);
    if (table.deletedAt) await c.softDelete(app, table, { id: 4 });
  }
  await db.update(slugged).set({ slug: null }).where(eq(slugged.id, 3));
  await db.update(listed).set({ position: 7 }).where(eq(listed.id, 3));
  await db.update(parents).set({ count: 7 }).where(eq(parents.id, 3));
  return c.issueSecret(app, plain, { id: 1 });
}

/** Every row of every table, as text. */
export const EVERY_ROW = `${Object.values(schema)
  .map((table) => `select t::text as row from ${getTableName(table)} t`)
  .join(' union all ')} order by 1`;

const [one, two, gone] = [{ id: 1 }, { id: 2 }, { id: 4 }];
const fresh = (id = 9) => ({ id, name: 'Go', tenantId: TENANT });
const byId = (db, table) => db.select().from(table).orderBy(table.id);

/** Calls that change rows. The name is a helper's, and after a colon the case, as in docs/drivers.md. */
export const writes = {
  createRow: (db) => c.createRow(db, plain, fresh()),
  createRows: (db) =>
    c.createRows(
      db,
      plain,
      Array.from({ length: 30 }, (_, index) => fresh(9 + index)),
    ),
  'createRows: more than 30,000 values': (db) =>
    c.createRows(
      db,
      versioned,
      Array.from({ length: 7501 }, (_, index) => fresh(9 + index)),
      { returning: false },
    ),
  updateRows: (db) => c.updateRows(db, plain, [one, two], { name: 'Stop' }, { returning: false }),
  hardDelete: (db) => c.hardDelete(db, plain, one),
  eraseRows: (db) => c.eraseRows(db, plain, one, { name: 'Gone' }),
  'hardDelete: an erasure': (db) => c.hardDelete(db, plain, one, { erase: true }),
  upsertRows: (db) => c.upsertRows(db, versioned, [{ ...fresh(1), name: 'Stop' }, fresh()], { on: 'id' }),
  'upsertRows: slugs': (db) => c.upsertRows(db, slugged, [fresh()], { on: 'id' }),
  'upsertRows: a token': (db) => c.upsertRows(db, plain, [fresh()], { on: 'id' }),
  'findOrCreateRow: a token': (db) => c.findOrCreateRow(db, plain, fresh(), { on: 'id' }),
  findOrCreateRow: (db) => c.findOrCreateRow(db, versioned, fresh(), { on: 'id' }),
  'findOrCreateRow: slugs': (db) => c.findOrCreateRow(db, slugged, fresh(), { on: 'id' }),
  updateEach: (db) =>
    c.updateEach(db, plain, [
      { ...one, name: 'Stop' },
      { ...two, name: 'Wait' },
    ]),
  'updateEach: several rows with their versions': (db) =>
    c.updateEach(
      db,
      versioned,
      [one, two].map((row) => ({ ...row, version: 1, name: 'Stop' })),
    ),
  changeRows: (db) => c.changeRows(db, plain, one, { event: 'update', set: { name: 'Stop' } }),
  publish: (db) => c.publish(db, plain, one),
  unpublish: (db) => c.unpublish(db, plain, two),
  softDelete: (db) => c.softDelete(db, plain, one),
  restore: (db) => c.restore(db, plain, gone),
  purgeDeleted: (db) => c.purgeDeleted(db, plain),
  expire: (db) => c.expire(db, plain, one),
  extendExpiry: (db) => c.extendExpiry(db, plain, one, { days: 1 }),
  purgeExpired: (db) => c.purgeExpired(db, plain),
  startSchedule: (db) => c.startSchedule(db, plain, one),
  finishSchedule: (db) => c.finishSchedule(db, plain, one),
  reschedule: (db) => c.reschedule(db, plain, one, { start: PAST, end: LATER }),
  enable: (db) => c.enable(db, plain, one),
  disable: (db) => c.disable(db, plain, two),
  toggleEnabled: (db) => c.toggleEnabled(db, plain, one),
  addTags: (db) => c.addTags(db, plain, one, ['b']),
  removeTags: (db) => c.removeTags(db, plain, two, ['a']),
  recordFailedAttempt: (db) => c.recordFailedAttempt(db, plain, one),
  resetFailedAttempts: (db) => c.resetFailedAttempts(db, plain, two),
  lockAccess: (db) => c.lockAccess(db, plain, one),
  unlockAccess: (db) => c.unlockAccess(db, plain, two),
  issueSecret: async (db) => (await c.issueSecret(db, plain, two)).length,
  consumeSecret: (db, secret) => c.consumeSecret(db, plain, secret),
  revokeSecret: (db) => c.revokeSecret(db, plain, one),
  transition: (db) => c.transition(db, plain, one, 'pay'),
  'transition: an array of several rows': (db) => c.transition(db, plain, [one, two], 'pay'),
  'reschedule: one date of two': (db) => c.reschedule(db, plain, one, { end: LATER }),
  'updateRows: one row with its version': (db) => c.updateRows(db, versioned, { id: 1, version: 1 }, { name: 'Stop' }),
  'updateRows: several rows with their versions': (db) =>
    c.updateRows(
      db,
      versioned,
      [one, two].map((row) => ({ ...row, version: 1 })),
      { name: 'Stop' },
    ),
  regenerateToken: (db) => c.regenerateToken(db, plain, one),
  'regenerateToken: several rows, a condition, or a short token': (db) => c.regenerateToken(db, pins, one),
  'createRow: a slug without history': (db) => c.createRow(db, slugged, fresh()),
  'createRows: slugs': (db) => c.createRows(db, slugged, [fresh(8), fresh(9)]),
  'createRow: a slug with history': (db) => c.createRow(db, renamed, fresh()),
  'updateRows: the source of a slug': (db) => c.updateRows(db, slugged, one, { name: 'Stop' }),
  rotateKeys: (db) => c.rotateKeys(db, encryptedWith(NEW_KEY, OLD_KEY)),
  'upsertRows: an encrypted value': (db) => c.upsertRows(db, sealed, [{ ...fresh(1), name: 'Stop' }], { on: 'id' }),
  backfillSlugs: (db) => c.backfillSlugs(db, slugged),
  'createRow: a position': (db) => c.createRow(db, listed, fresh()),
  'createRow: a rank': (db) => c.createRow(db, ranked, fresh()),
  'updateRows: a frozen column of one row': (db) => c.updateRows(db, frozen, one, { name: 'New' }),
  'updateRows: a frozen column of several rows': (db) => c.updateRows(db, frozen, [one, two], { name: 'New' }),
  assignNumber: (db) => c.assignNumber(db, unnumbered, one),
  'createRow: a document number': (db) => c.createRow(db, numbered, fresh()),
  'hardDelete: a position': (db) => c.hardDelete(db, listed, one),
  'softDelete: a position': (db) => c.softDelete(db, listed, one),
  'restore: a position': (db) => c.restore(db, listed, gone),
  moveHigher: (db) => c.moveHigher(db, listed, two),
  moveLower: (db) => c.moveLower(db, listed, one),
  moveToTop: (db) => c.moveToTop(db, ranked, two),
  moveToBottom: (db) => c.moveToBottom(db, ranked, one),
  moveTo: (db) => c.moveTo(db, listed, one, { after: two }),
  reorder: (db) => c.reorder(db, listed, [two, one]),
  repairPositions: (db) => c.repairPositions(db, listed),
  'softDelete: a cascade': (db) => c.softDelete(db, parents, one),
  'restore: a cascade': (db) => c.restore(db, parents, gone),
  'createRow: a change to a counter': (db) => c.createRow(db, children, { ...fresh(), parentId: 1 }),
  'updateRows: a change to a counter': (db) => c.updateRows(db, children, one, { parentId: 2 }),
  'hardDelete: a change to a counter': (db) => c.hardDelete(db, children, one),
  duplicateRow: (db) => c.duplicateRow(db, parents, one, { values: { id: 9 } }),
  recount: (db) => c.recount(db, parents, c.allRows),
  'createRow: an audit trail': (db) => c.createRow(db, audited, fresh()),
  'publish: an audit trail': (db) => c.publish(db, audited, one),
  'eraseRows: an audit trail': (db) => c.eraseRows(db, audited, one, { name: 'Gone' }),
  'purgeDeleted: an audit trail': (db) => c.purgeDeleted(db, audited),
  'purgeExpired: an audit trail': (db) => c.purgeExpired(db, audited),
  revertTo: (db) => c.revertTo(db, audited, gone, 4),
  purgeAudit: (db) => c.purgeAudit(db, log, { olderThan: { seconds: 0 } }),
  'createRow: a hook on its event': (db) => c.createRow(db, hooked, fresh()),
  'publish: a hook on its event': (db) => c.publish(db, hooked, one),
  retryTransaction: (db) => c.retryTransaction(db, (tx) => c.publish(tx, plain, one)),
  withTenant: (db) => c.withTenant(db, TENANT, (tx) => c.publish(tx, plain, one)),
  lockList: (db) =>
    c.retryTransaction(db, (tx) => c.lockList(tx, listed, fresh()).then(() => c.moveToTop(tx, listed, two))),
  scoped: (db) => c.publish(c.scoped(db, { tenant: TENANT }), plain, one),
  managed: (db) => c.managed(db, { tenant: TENANT }).delete(plain).where(eq(plain.id, 1)).returning(),
  unscoped: (db) => c.publish(c.unscoped(db), plain, one),
};

/** Reads whose answer must be current, and the reads that explain a write which changed nothing. */
export const currentReads = {
  findBySecret: (db, secret) => c.findBySecret(db, plain, secret),
  checkDatabase: async (db) => (await c.checkDatabase(db, schema)).map(({ table, code }) => [table, code]),
  'purgeDeleted: a dry run': (db) => c.purgeDeleted(db, audited, { dryRun: true }),
  'updateRows: one row with an old version': (db) =>
    c.updateRows(db, versioned, { id: 1, version: 7 }, { name: 'Stop' }).catch((error) => error.name),
};

/** Reads that go where the database's own selects go. */
export const reads = {
  findRow: (db) => c.findRow(db, plain, one),
  findTree: (db) => c.findTree(db, tree),
  findAncestors: (db) => c.findAncestors(db, tree, two),
  findBySlug: (db) => c.findBySlug(db, renamed, 'go', { scope: { tenantId: TENANT } }),
  findBySlugOrId: (db) => c.findBySlugOrId(db, renamed, 2, { scope: { tenantId: TENANT } }),
  resolveSlug: (db) => c.resolveSlug(db, renamed, 'go', { scope: { tenantId: TENANT } }),
  tagCounts: (db) => c.tagCounts(db, plain),
  auditTrail: (db) => c.auditTrail(db, audited, gone),
  auditFeed: (db) => c.auditFeed(db, log, 'per_page=2'),
  paginate: (db) => c.paginate(db, byId(db, numbered), 'per_page=2'),
  paginateByCursor: (db) => c.paginateByCursor(db, byId(db, numbered), 'per_page=2'),
  defineList: (db) => c.defineList(plain)(db, 'per_page=2'),
  inBatches: async (db) => {
    const batches = [];
    for await (const rows of c.inBatches(db, plain, { size: 2 })) batches.push(rows);
    return batches;
  },
};

/** A result without what differs between two runs: times and random values. */
export function steady(result) {
  return JSON.parse(
    JSON.stringify(result ?? null, function (key, value) {
      return value && (this[key] instanceof Date || /token|secret/i.test(key)) ? this[key].constructor.name : value;
    }),
  );
}
