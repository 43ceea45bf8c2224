// The API reference, drawn from the service's own OpenAPI document.

import { h } from "../shared/dom.js";
import { words } from "../shared/format.js";
import { setUpTheme } from "../shared/theme.js";
import { prose } from "./prose.js";
import { routeId, routeSection, routeTitle } from "./routes.js";
import { schemaSection } from "./schemas.js";

function reference({ info, paths, tags = [], components }) {
  const schemas = components?.schemas ?? {};
  const routes = Object.entries(paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, route]) => ({ ...route, path, method: method.toUpperCase() })),
  );
  const groups = [...Map.groupBy(routes, (route) => route.tags?.[0] ?? "other")];
  const link = (route) => h("a", { href: `#${routeId(route)}` }, routeTitle(route));
  return [
    h(
      "nav.contents",
      { "aria-label": "Routes" },
      groups.map(([tag, members]) => [h("b", words(tag)), members.map(link)]),
      h("b", h("a", { href: "#schemas" }, "Schemas")),
    ),
    h(
      "article",
      h(
        "section.entry",
        h("h1", "API reference ", h("span.muted", info.version)),
        prose(info.summary),
        prose(info.description),
      ),
      groups.map(([tag, members]) => [
        h("h2", words(tag)),
        prose(tags.find(({ name }) => name === tag)?.description),
        members.map((route) => routeSection(route, schemas)),
      ]),
      h("h2", { id: "schemas" }, "Schemas"),
      Object.entries(schemas).map(([name, schema]) => schemaSection(name, schema)),
    ),
  ];
}

setUpTheme();
const main = document.querySelector("main");
try {
  const response = await fetch("openapi.json");
  if (!response.ok) throw new Error(`status ${response.status}`);
  main.replaceChildren(...reference(await response.json()));
  // The browser looked for the address's anchor before it existed.
  document.getElementById(location.hash.slice(1))?.scrollIntoView();
} catch (error) {
  main.replaceChildren(h("p.error", `Could not show openapi.json: ${error.message}`));
}
