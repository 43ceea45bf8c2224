// JSON Schemas, as types in a line and as tables of fields.

import { h } from "../shared/dom.js";
import { inline, prose, table } from "./prose.js";

// Units stand at the end of field names.
const UNITS = { s: "s", v: "V", a: "A", w: "W", ah: "Ah", c: "°C", m: "m", mps: "m/s", ohm: "Ω" };
const LIMITS = { minimum: "≥", exclusiveMinimum: ">", maximum: "≤", exclusiveMaximum: "<" };
const LENGTHS = { minItems: "length ≥", maxItems: "length ≤", minLength: "length ≥", maxLength: "length ≤" };

const joined = (items, separator) => items.flatMap((item, index) => (index ? [separator, item] : [item]));
const choices = (schema) => schema.anyOf ?? schema.oneOf ?? schema.allOf;
const compact = (value) => (Math.abs(value) >= 1e7 ? value.toExponential().replace("+", "") : value);

export const referenceName = ({ $ref }) => $ref.split("/").at(-1);

export function typeOf(schema = {}) {
  if (schema.$ref) return h("a", { href: `#schema-${referenceName(schema)}` }, referenceName(schema));
  if (choices(schema)) return joined(choices(schema).map(typeOf), " or ");
  const values = "const" in schema ? [schema.const] : schema.enum;
  if (values)
    return joined(
      values.map((value) => h("code", JSON.stringify(value))),
      ", ",
    );
  if (schema.type === "array") return ["[", typeOf(schema.items), ", …]"];
  if (schema.additionalProperties instanceof Object) return ["{name: ", typeOf(schema.additionalProperties), "}"];
  return [schema.type ?? "any"].flat().join(" or ");
}

function rules(schema) {
  const limits = Object.entries({ ...LIMITS, ...LENGTHS }).filter(([keyword]) => keyword in schema);
  return [
    ...limits.map(([keyword, sign]) => `${sign} ${compact(schema[keyword])}`),
    ...(schema.pattern ? [`matches ${schema.pattern}`] : []),
    ...(choices(schema) ?? []).flatMap(rules),
  ];
}

/** A table of `{name, required, schema, description}`: a schema's fields, or a route's parameters. */
export function fieldTable(heading, fields) {
  const row = ({ name, required, schema = {}, description = schema.description }) => {
    const notes = new Set(rules(schema));
    if (schema.default != null && !schema.$ref) notes.add(`default ${JSON.stringify(schema.default)}`);
    // In a circuit's parameters, the letter after `r_` or `c_` is a subscript.
    const unit = UNITS[name.match(/^\w{2,}_([a-z]+)$/)?.[1]];
    return [
      [h("code", name), required && h("span.required", " required")],
      [typeOf(schema), unit && h("span.unit", ` in ${unit}`)],
      [inline(description), notes.size > 0 && h("p.note", [...notes].join(" · "))],
    ];
  };
  return fields.length > 0 && h("div.fields", table([heading, "Type", "Meaning"], fields.map(row)));
}

export function schemaSection(name, schema) {
  const fields = Object.entries(schema.properties ?? {}).map(([field, definition]) => ({
    name: field,
    required: schema.required?.includes(field),
    schema: definition,
  }));
  return h(
    "section.panel.entry",
    { id: `schema-${name}` },
    h("h3", name),
    prose(schema.description),
    fieldTable("Field", fields) || h("p", typeOf(schema)),
  );
}
