// One route: its parameters, body, replies and errors, and a command that calls it.

import { h } from "../shared/dom.js";
import { curl, snippet } from "../shared/snippet.js";
import { inline, prose, table } from "./prose.js";
import { fieldTable, referenceName, typeOf } from "./schemas.js";

/** The examples of a body or a parameter as `{summary, value}`, wherever OpenAPI lets them stand. */
function examplesOf(holder, schemas) {
  if (!holder) return [];
  if (holder.examples) return Object.values(holder.examples);
  if ("example" in holder) return [{ value: holder.example }];
  const inSchema = (schema = {}) =>
    schema.examples ??
    (schema.$ref ? inSchema(schemas[referenceName(schema)]) : (schema.anyOf ?? []).flatMap(inSchema));
  return inSchema(holder.schema).map((value) => ({ value }));
}

function commands({ method, path, parameters = [], requestBody }, schemas) {
  const valueOf = (parameter) =>
    encodeURIComponent(examplesOf(parameter, schemas)[0]?.value ?? parameter.name.toUpperCase());
  const filled = path.replace(/\{(\w+)\}/g, (_, name) =>
    valueOf(parameters.find((each) => each.name === name) ?? { name }),
  );
  const query = parameters
    .filter((each) => each.in === "query" && each.required)
    .map((each) => `${each.name}=${valueOf(each)}`);
  const address = query.length ? `${filled}?${query.join("&")}` : filled;
  const bodies = examplesOf(requestBody?.content["application/json"], schemas);
  const command = ({ summary, value }) => [
    summary && h("p.note", inline(summary)),
    snippet(curl(method, address, { body: value, withKey: path.startsWith("/v1") })),
  ];
  return (bodies.length ? bodies : [{ value: requestBody && {} }]).map(command);
}

const isError = (status) => Number(status) >= 400;

function replies(responses, schemas) {
  const row = ([status, { description, content = {} }]) => {
    const json = content["application/json"];
    const others = Object.keys(content).filter((type) => type !== "application/json");
    const example = ({ summary = "Example", value }) =>
      h("details", h("summary", summary), h("pre", JSON.stringify(value, null, 2)));
    return [
      h(isError(status) ? "span.badge.warning" : "span.badge.live", status),
      [json && typeOf(json.schema), others.map((type) => h("p", h("code", type)))],
      [inline(description), examplesOf(json, schemas).map(example)],
    ];
  };
  return h("div.fields", table(["Reply", "Body", "When"], responses.map(row)));
}

export const routeId = ({ method, path }) => `${method.toLowerCase()}${path.replace(/[^\w]+/g, "-").replace(/-$/, "")}`;
export const routeTitle = ({ method, path }) => [
  h(`span.method.${method.toLowerCase()}`, method),
  " ",
  h("code", path),
];

export function routeSection(route, schemas) {
  const body = route.requestBody?.content["application/json"];
  const { answers = [], errors = [] } = Object.groupBy(Object.entries(route.responses), ([status]) =>
    isError(status) ? "errors" : "answers",
  );
  return h(
    "section.panel.entry",
    { id: routeId(route) },
    h("h3", routeTitle(route), " ", h("span.muted", route.summary)),
    prose(route.description),
    fieldTable("Parameter", route.parameters ?? []),
    body && h("p", h("b", route.requestBody.required ? "Body: " : "Optional body: "), typeOf(body.schema)),
    commands(route, schemas),
    replies(answers, schemas),
    errors.length > 0 &&
      h("details", h("summary", `Errors: ${errors.map(([status]) => status).join(", ")}`), replies(errors, schemas)),
  );
}
