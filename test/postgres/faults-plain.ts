// Kills the connection of a transaction of plain Drizzle, and prints what went wrong apart from that transaction.
import { sql } from 'drizzle-orm';
import { connect } from '../support/drivers.js';
import { openPool } from './faults-pool.js';
import { startWire } from './faults-wire.js';

const [url] = process.argv.slice(2);
const admin = await connect(url!);
const wire = await startWire(url!, admin.query);
const { db } = await openPool(wire.url);

function report(outcome: string): void {
  process.stdout.write(outcome);
  process.exit();
}

process.on('uncaughtException', () => report('an uncaught exception'));
wire.plan('kill', 1);
await db.transaction((tx) => tx.execute(sql`select 1`)).catch(() => {});
await admin.query('select 1');
await db.execute(sql`select 1`);
report('nothing');
