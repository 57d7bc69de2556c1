import type { HiddenKeys } from '../../core/types.js';
import type { IsToOne, NodeColumns, NodeRelations, TargetOf } from '../../drizzle/relations/types.js';
import type { SelectedRow } from '../../drizzle/select.js';

export type Flat<T> = { [K in keyof T]: T[K] } & {};

/** With `?fields=`, any column may be missing. */
export type Picked<TRow, TPicks> = TPicks extends true ? Partial<TRow> : TRow;

type ShownKey<TNode> = Exclude<keyof NodeColumns<TNode>, HiddenKeys<NodeColumns<TNode>>>;
type FieldsIn<TOptions, TOtherwise> = TOptions extends { fields: readonly (infer TKey)[] } ? TKey : TOtherwise;
type IncludesIn<TOptions> = TOptions extends { include: infer TIncludes } ? TIncludes : Record<never, never>;
type SortsIn<TOptions> = TOptions extends { sort: infer TSort }
  ? TSort extends readonly (infer TKey)[]
    ? TKey
    : TSort
  : never;
type RelationAt<TNode, TName> = NodeRelations<TNode>[TName & keyof NodeRelations<TNode>];

type RelatedRow<TNodes, TNode, TOptions, TPicks> = Flat<
  Picked<SelectedRow<Pick<NodeColumns<TNode>, FieldsIn<TOptions, unknown> & ShownKey<TNode>>, never>, TPicks> &
    RelationsOf<TNodes, TNode, IncludesIn<TOptions>, TPicks>
>;

// Even behind a NOT NULL foreign key, the one row may be deleted or out of scope.
type RelatedValue<TNodes, TRelation, TOptions, TPicks> =
  IsToOne<TRelation> extends true
    ? RelatedRow<TNodes, TargetOf<TNodes, TRelation>, TOptions, TPicks> | null
    : RelatedRow<TNodes, TargetOf<TNodes, TRelation>, TOptions, TPicks>[];

type AlwaysIn<TIncludes> = {
  [K in keyof TIncludes]: TIncludes[K] extends { always: true } ? K : never;
}[keyof TIncludes];

/** What an allow-list adds to a table's rows. */
export type RelationsOf<TNodes, TNode, TIncludes, TPicks> = {
  [K in AlwaysIn<TIncludes>]: RelatedValue<TNodes, RelationAt<TNode, K>, TIncludes[K], TPicks>;
} & {
  [K in Exclude<keyof TIncludes, AlwaysIn<TIncludes>>]?: RelatedValue<
    TNodes,
    RelationAt<TNode, K>,
    TIncludes[K],
    TPicks
  >;
};

type Unsigned<TKey> = TKey extends `${'-' | '+'}${infer TField}` ? TField : TKey;
// A name that is only known to be a string is checked when the list runs.
type Literal<TName> = string extends TName ? never : TName;

type UnknownIn<TNodes, TNode, TOptions> =
  | Exclude<Literal<FieldsIn<TOptions, never>> | Literal<Unsigned<SortsIn<TOptions>>>, ShownKey<TNode>>
  | (TOptions extends { include: infer TIncludes } ? UnknownIncludes<TNodes, TNode, TIncludes> : never);

/** The names in an allow-list that are no relation, or no column that may be shown. */
export type UnknownIncludes<
  TNodes,
  TNode,
  TIncludes,
  TName = Literal<keyof TIncludes>,
> = TName extends keyof NodeRelations<TNode> & keyof TIncludes
  ? UnknownIn<TNodes, TargetOf<TNodes, RelationAt<TNode, TName>>, TIncludes[TName]>
  : TName;

type Reaches<TNodes, TNode, TPath> =
  TPath extends ShownKey<TNode>
    ? true
    : TPath extends `${infer TName extends keyof NodeRelations<TNode> & string}.${infer TRest}`
      ? Reaches<TNodes, TargetOf<TNodes, RelationAt<TNode, TName>>, TRest>
      : false;

/** Those of the paths, such as `author.name`, that lead to no column that may be shown. */
export type UnknownPaths<TNodes, TNode, TPath> = TPath extends unknown
  ? Reaches<TNodes, TNode, TPath> extends true
    ? never
    : TPath
  : never;
