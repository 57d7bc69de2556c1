import { type Builder, givenName, isBuilder, withMark, withName, withValueMap } from '../../drizzle/builders.js';
import { kindOf } from '../../drizzle/columns.js';
import { ConfigError } from '../errors.js';
import type { ColumnOptions, Values } from '../types.js';
import type { ConcernDefinition } from './definition.js';
import { type Instance, labelOf, type Mark } from './instances.js';

const COLUMN_OPTIONS = ['key', 'name', 'column'];

type Refuse = (problem: string) => never;

function refusal(definition: ConcernDefinition): Refuse {
  return (problem) => {
    throw new ConfigError(`${labelOf(definition)}: ${problem}`);
  };
}

function checkNames(given: object, known: readonly string[], refuse: Refuse): void {
  if (typeof given !== 'object' || given === null) refuse('options must be an object.');
  const unknown = Object.keys(given).find((name) => !known.includes(name));
  if (unknown !== undefined) refuse(`"${unknown}" is not an option. Use: ${known.join(', ') || 'none'}.`);
}

/** The concern's own options, checked, with their defaults. Without `others`, unknown names are left to the caller. */
export function resolveOptions(definition: ConcernDefinition, given: object, others?: readonly string[]): object {
  const refuse = refusal(definition);
  const options: Values = { ...definition.options };
  checkNames(given, [...Object.keys(options), ...(others ?? Object.keys(given ?? {}))], refuse);
  for (const [name, fallback] of Object.entries(options)) {
    const value = (given as Values)[name];
    if (value === undefined) continue;
    if (typeof fallback === 'boolean' && typeof value !== 'boolean') refuse(`${name} must be true or false.`);
    options[name] = value;
  }
  definition.check?.(options, refuse);
  return options;
}

/** The builders of one call of a column set: named, normalising, and marked as the concern's. */
export function buildColumnSet(definition: ConcernDefinition, given: object): Record<string, Builder> {
  const refuse = refusal(definition);
  const options = resolveOptions(definition, given);
  const builders = Object.entries(definition.columns?.(options) ?? {});
  const flat = definition.flat ?? builders.length === 1;
  const nested = builders.slice(flat ? 1 : 0).map(([role]) => role);
  checkNames(given, [...Object.keys(options), ...(flat ? COLUMN_OPTIONS : []), ...nested], refuse);

  const instance: Instance = {
    definition,
    options,
    roles: builders.flatMap(([role, builder]) => (builder ? role : [])),
  };
  const set: Record<string, Builder> = {};
  for (const [role, builder] of builders) {
    if (!builder) continue;
    const own: ColumnOptions = nested.includes(role) ? ((given as Values)[role] ?? {}) : given;
    if (own !== given) checkNames(own, COLUMN_OPTIONS, refuse);
    const { key = definition.keys?.[role] ?? role, name, column = builder } = own;
    if ([key, name ?? key].some((text) => typeof text !== 'string' || !text)) refuse('key and name must be text.');
    if (Object.hasOwn(set, key)) refuse(`two columns have the key "${key}".`);
    if (!isBuilder(column)) refuse('column must be a column builder, such as text("name").');
    const kinds = definition.accepts?.[role] ?? definition.accepts?.['*'];
    if (kinds && !kinds.includes(kindOf(column)))
      refuse(`the column for ${key} must be of type ${kinds.join(' or ')}.`);
    const sqlName = name ?? (givenName(column) || snakeCase(key));
    set[key] = finish(withName(column, sqlName), { instance, role });
  }
  return set;
}

/** A user's builder as the concern's one column. Its name stays the user's affair. */
export function wrapBuilder(definition: ConcernDefinition, builder: Builder, given: object): Builder {
  if (!isBuilder(builder)) refusal(definition)('give a column builder, such as text("name").');
  const instance = { definition, options: resolveOptions(definition, given, []), roles: ['column'] };
  return finish(builder, { instance, role: 'column' });
}

function finish(builder: Builder, mark: Mark): Builder {
  const { definition, options } = mark.instance;
  const { prepare, normalize } = definition;
  const prepared = withMark(prepare?.(builder, options, mark.role) ?? builder, mark);
  return normalize ? withValueMap(prepared, (value) => normalize(value, options, mark.role)) : prepared;
}

function snakeCase(key: string): string {
  return key.replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])/g, '$1$3_$2$4').toLowerCase();
}
