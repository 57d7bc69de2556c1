// Wrote the files in written/. See README.md before running it.
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { desc } from 'drizzle-orm';
import { loadKit } from '../../src/drizzle/kit.js';
import * as c from '../../src/index.js';
import { createDatabase, obtainServer } from '../support/cluster.js';
import { connect } from '../support/drivers.js';
import { drizzleMajor, migration } from '../support/schema.js';
import { exportedNames } from './names.js';
import * as schema from './schema.js';

const { folders, items, notes, members } = schema;
const write = (name, text) => writeFileSync(new URL(`written/${name}`, import.meta.url), text);
const writeJson = (name, value) => write(name, `${JSON.stringify(value, null, 2)}\n`);

async function fill(plain) {
  const db = c.scoped(plain, { tenant: 'a', actor: 'kit' });
  const [home, attic] = await c.createRows(db, folders, [{}, {}]);
  const [fox, owl, , lamp, rug] = (
    await c.createRows(db, items, [
      { folderId: home.id, title: 'Red fox', tags: ['Wild', 'Été'], pin: '1234' },
      { folderId: home.id, title: 'Owl', startsAt: new Date('2020-01-01Z'), endsAt: new Date('2120-01-01Z') },
      { folderId: home.id, title: 'Owl' },
      { folderId: attic.id, title: 'Lamp' },
      { folderId: attic.id, title: 'Rug' },
    ])
  ).map(({ id }) => ({ id }));
  await c.createRow(c.scoped(plain, { tenant: 'b' }), items, { title: 'Red fox' });
  await c.createRow(db, members, { email: 'kit@example.com' });

  await c.updateRows(db, items, fox, { title: 'Running foxes', pin: '4321' });
  await c.publish(db, items, fox, { at: new Date('2020-05-01T10:00:00.123Z') });
  await c.transition(db, items, fox, 'pay');
  await c.enable(db, items, fox);
  await c.moveToTop(db, items, owl);
  await c.recordFailedAttempt(db, items, owl);
  await c.expire(db, items, owl, { at: new Date('2120-01-01Z') });

  const bodies = ['one', 'two', 'three'].map((body) => ({ itemId: fox.id, body }));
  const [one, , three] = await c.createRows(db, notes, [...bodies, { itemId: lamp.id, body: 'dusty' }]);
  await c.moveTo(db, notes, three, { after: one });
  await c.softDelete(db, items, rug);
  await c.softDelete(db, folders, attic);

  const apiKey = await c.issueSecret(db, items, fox, { key: 'apiKey' });
  const invite = await c.issueSecret(db, items, owl, { key: 'invite' });
  const newest = db.select().from(items).orderBy(desc(items.createdAt));
  const { nextCursor } = (await c.paginateByCursor(db, newest, { per_page: 1 })).meta;
  const { prevCursor } = (await c.paginateByCursor(db, newest, { per_page: 1, cursor: nextCursor })).meta;
  const list = c.defineList(items, { sort: { fields: ['title'] }, pagination: { type: 'cursor' } });
  const listCursor = (await list(db, '?sort=title&per_page=1')).meta.nextCursor;
  const { token } = await c.findBySlug(db, items, 'running-foxes');
  return { apiKey, invite, token, nextCursor, prevCursor, listCursor };
}

writeJson(`snapshot-${drizzleMajor}.json`, await (await loadKit()).generateDrizzleJson(schema));
if (drizzleMajor === 0) {
  writeJson('names.json', exportedNames());
  const server = await obtainServer();
  const database = await createDatabase(server.url, 'UTC');
  const connection = await connect(database.url);
  for (const statement of await migration({}, schema)) await connection.query(statement);
  writeJson('handed-out.json', await fill(connection.db));
  const dump = execFileSync('pg_dump', ['--column-inserts', '--rows-per-insert=100', '--no-owner', database.url]);
  // Comments go, and so do the settings and psql commands, which would outlive the load on a shared connection.
  write('dump.sql', `${dump}`.replace(/^(--|SET |\\|SELECT pg_catalog\.set_config).*\n|^\n/gm, ''));
  await connection.close();
  await database.drop();
  await server.stop();
}
