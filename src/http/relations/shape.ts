import type { Issue } from '../../core/errors.js';
import type { OpenApiParameter } from '../openapi.js';
import { echo, type Query, sameName } from '../params.js';
import type { Allowed } from './include.js';

/** A table of a response, with the columns that it may show. The list's own has the empty path. */
export interface Level {
  path: string;
  fields: readonly string[];
}

const MAX_FAULTS = 5;

function fieldPath(path: string, field: string): string {
  return path ? `${path}.${field}` : field;
}

export function fieldPaths(levels: readonly Level[]): string[] {
  return levels.flatMap(({ path, fields }) => fields.map((field) => fieldPath(path, field)));
}

/** The names that a parameter lists, as `allowed` spells them. */
function readNames(
  query: Query,
  parameter: string,
  noun: string,
  allowed: readonly string[],
  issues: Issue[],
): Set<string> {
  const entries = query.entries(parameter);
  const sent = new Set(
    entries.flatMap(({ value, path }) => (path.length > 0 ? [] : value.split(',').map((name) => name.trim()))),
  );
  const faults = entries.some(({ path }) => path.length > 0)
    ? ['takes names with commas between them, and no brackets']
    : [];
  const names = new Set<string>();
  for (const name of sent) {
    if (faults.length === MAX_FAULTS) break;
    const own = allowed.includes(name) ? name : allowed.find((other) => sameName(other, name));
    if (own) names.add(own);
    else if (name) faults.push(`has no ${noun} "${echo(name)}". Use: ${allowed.join(', ')}`);
  }
  issues.push(...faults.map((message) => ({ field: parameter, message })));
  return names;
}

/** The paths of the relations to show: those in `?include=`, their parents, and those that always come with these. */
export function readIncludes(query: Query, allowed: readonly Allowed[], issues: Issue[]): Set<string> {
  const shown = new Set(['']);
  if (allowed.length === 0) return shown;
  const asked = [
    ...readNames(
      query,
      'include',
      'relation',
      allowed.map(({ path }) => path),
      issues,
    ),
  ];
  for (const { path, parent, always } of allowed) {
    if ((always && shown.has(parent)) || asked.some((name) => `${name}.`.startsWith(`${path}.`))) shown.add(path);
  }
  return shown;
}

/** The columns of each level that is shown: those in `?fields=`, or all where it names none of that level. */
export function readFields(
  query: Query,
  levels: readonly Level[],
  shown: ReadonlySet<string>,
  issues: Issue[],
): Level[] {
  const asked = readNames(query, 'fields', 'field', fieldPaths(levels), issues);
  return levels.map(({ path, fields }) => {
    const picked = fields.filter((field) => asked.has(fieldPath(path, field)));
    if (picked.length > 0 && !shown.has(path)) {
      issues.push({ field: 'fields', message: `names "${fieldPath(path, picked[0]!)}", which needs include=${path}` });
    }
    return { path, fields: picked.length > 0 ? picked : fields };
  });
}

function describeNames(name: string, description: string, choices: string[]): OpenApiParameter {
  const schema = { type: 'array', items: { type: 'string', enum: choices } } as const;
  return { name, in: 'query', description, style: 'form', explode: false, schema };
}

export function describeIncludes(allowed: readonly Allowed[]): OpenApiParameter {
  const always = allowed.filter((relation) => relation.always).map(({ path }) => path);
  const note = always.length > 0 ? ` These come with their parent anyway: ${always.join(', ')}.` : '';
  return describeNames(
    'include',
    `The relations to show with each row.${note}`,
    allowed.map(({ path }) => path),
  );
}

export function describeFields(levels: readonly Level[]): OpenApiParameter {
  return describeNames(
    'fields',
    'The fields to show. A row or a relation of which none is named shows all.',
    fieldPaths(levels),
  );
}
