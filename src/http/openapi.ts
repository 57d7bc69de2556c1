/** The part of JSON Schema that describes a parameter's value. */
export interface OpenApiSchema {
  type: 'array' | 'boolean' | 'integer' | 'number' | 'string';
  format?: string;
  enum?: string[];
  default?: string | number | boolean;
  pattern?: string;
  minimum?: number;
  maximum?: number;
  maxLength?: number;
  items?: OpenApiSchema;
  minItems?: number;
  maxItems?: number;
  anyOf?: OpenApiSchema[];
}

/** A query parameter, as OpenAPI 3.1 describes it. */
export interface OpenApiParameter {
  name: string;
  in: 'query';
  description?: string;
  required?: boolean;
  style?: 'form';
  explode?: boolean;
  schema: OpenApiSchema;
}
