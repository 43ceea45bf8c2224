// The API reference: Swagger UI, on the service's own OpenAPI document.

import { recall } from "./shared/storage.js";

// A proxy may serve the page under a prefix that the service knows nothing of.
const service = new URL(".", document.baseURI).href;
const address = `${service}openapi.json`;

/** Points "Try it out" at the place that this page came from, and adds the way back to the dashboard. */
function locate(response) {
  if (response.ok && response.url === address) {
    const place = { servers: [{ url: service }], externalDocs: { url: service, description: "The dashboard" } };
    response.text = JSON.stringify({ ...response.body, ...place });
  }
  return response;
}

const theme = recall("theme");
const isDark = theme === "dark" || (theme !== "light" && matchMedia("(prefers-color-scheme: dark)").matches);
document.documentElement.classList.toggle("dark-mode", isDark);

SwaggerUIBundle({
  url: address,
  dom_id: "#reference",
  responseInterceptor: locate,
  deepLinking: true,
  // By default, Swagger UI may send the document's address to a validator on the internet.
  validatorUrl: null,
});
