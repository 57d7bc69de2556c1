import { pgTable } from 'drizzle-orm/pg-core';
import { expect, test } from 'vitest';
import { addTags, createRow, idColumn, removeTags, tagsColumn } from '../../src/index.js';
import { describeServer, race, useServer } from '../support/server.js';
import { ways } from '../support/ways.js';

const posts = pgTable('posts', { ...idColumn({ type: 'identity' }), ...tagsColumn() });
const named = (prefix) => Array.from({ length: 16 }, (_, i) => `${prefix}${i}`);

describeServer('tags', () => {
  const t = useServer({ posts });

  test.each(ways)('16 additions and 16 removals on one row lose nothing, %s', async (_, run) => {
    const post = await createRow(t.db, posts, { tags: named('old') });
    await race(32, (i) =>
      run(t.db, (db) =>
        i % 2 ? addTags(db, posts, post, [`new${i >> 1}`, 'shared']) : removeTags(db, posts, post, `old${i >> 1}`),
      ),
    );
    const [{ tags }] = await t.db.select().from(posts);
    expect(tags.sort()).toEqual([...named('new'), 'shared'].sort());
  });

  test('of 16 additions of one tag one reports it', async () => {
    const post = await createRow(t.db, posts, {});
    expect((await race(16, () => addTags(t.db, posts, post, 'a'))).flat()).toEqual([{ ...post, tags: ['a'] }]);
  });
});
