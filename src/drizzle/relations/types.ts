// A database's relations as types. 1.0 keeps them under `relations`, and 0.45 under `schema`.

/** The tables that a database's relational queries know, by name. */
export type NodesOf<TDatabase> = TDatabase extends { _: { relations: infer TNodes } }
  ? TNodes
  : TDatabase extends { _: { schema: infer TNodes } }
    ? NonNullable<TNodes>
    : never;

export type NodeColumns<TNode> = TNode extends { table: { _: { columns: infer TColumns } } }
  ? TColumns
  : TNode extends { columns: infer TColumns }
    ? TColumns
    : never;

export type NodeRelations<TNode> = TNode extends { relations: infer TRelations } ? TRelations : never;

type Named<TName> = { dbName: TName } | { table: { _: { name: TName } } };

/** A table's place among the relations. Tables of two schemas may share a name, so the columns count too. */
export type NodeOf<TNodes, TTable extends { _: { name: string; columns: object } }> = {
  [K in keyof TNodes]: TNodes[K] extends Named<TTable['_']['name']>
    ? keyof TTable['_']['columns'] extends keyof NodeColumns<TNodes[K]>
      ? TNodes[K]
      : never
    : never;
}[keyof TNodes];

export type TargetOf<TNodes, TRelation> = TRelation extends { targetTableName: infer TName extends keyof TNodes }
  ? TNodes[TName]
  : TRelation extends { referencedTableName: infer TName }
    ? Extract<TNodes[keyof TNodes], { dbName: TName }>
    : never;

export type IsToOne<TRelation> = TRelation extends { relationType: 'one' } | { isNullable: boolean } ? true : false;
