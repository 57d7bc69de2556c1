import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { xchacha20poly1305 } from '@noble/ciphers/chacha.js';
import { encrypted } from 'drizzle-concerns';
import { customType, integer, pgTable, text } from 'drizzle-orm/pg-core';
import type { Case } from '../case.js';
import { asIs, compare } from '../compare.js';

const ROWS = 10_000;

const key = randomBytes(32);
const ring = [key.toString('base64')];
const decoder = new TextDecoder();

const encryptedByHand = customType<{ data: string; driverData: string }>({
  dataType: () => 'text',
  toDriver(value) {
    const nonce = randomBytes(24);
    return Buffer.concat([nonce, xchacha20poly1305(key, nonce).encrypt(Buffer.from(value))]).toString('base64');
  },
  fromDriver(stored) {
    const bytes = Buffer.from(stored, 'base64');
    return decoder.decode(xchacha20poly1305(key, bytes.subarray(0, 24)).decrypt(bytes.subarray(24)));
  },
});

const notes = pgTable('sealed_notes', { id: integer().primaryKey(), body: encrypted(text(), { keys: () => ring }) });
const notesByHand = pgTable('sealed_notes_by_hand', { id: integer().primaryKey(), body: encryptedByHand() });

export const encryption: Case = {
  datasets: [{ table: notes }, { table: notesByHand }],
  async *lines(bench) {
    for (const length of [30, 1000]) {
      const rows = Array.from({ length: ROWS }, (_, id) => ({ id, body: `Note ${id} `.padEnd(length, 'x') }));
      await bench.query('truncate sealed_notes, sealed_notes_by_hand');
      for (const table of [notes, notesByHand]) await bench.db.insert(table).values(rows);
      yield compare(bench, {
        work: `Read 10,000 rows with ${length} encrypted characters`,
        baseline: 'A `customType` with the same cipher',
        rounds: 20,
        ours: { run: (db) => db.select().from(notes).orderBy(notes.id), check: (read) => assert.deepEqual(read, rows) },
        theirs: { run: (db) => db.select().from(notesByHand).orderBy(notesByHand.id) },
        same: asIs,
        target: { ratio: 1.25 },
      });
    }
  },
};
