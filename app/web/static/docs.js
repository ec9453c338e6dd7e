// Start Swagger UI on this server's schema.

const root = document.getElementById("docs");
try {
  const response = await fetch("openapi.json");
  if (!response.ok) throw new Error(`status ${response.status}`);
  // The schema names no server, which would send "Try it out" past a proxy's path prefix.
  const servers = [{ url: new URL(".", location.href).href.replace(/\/$/, "") }];
  const spec = { ...(await response.json()), servers };
  // Swagger UI would fill a form's optional fields with "string" and 0. Empty ones take their defaults.
  for (const [name, schema] of Object.entries(spec.components.schemas)) {
    if (name.endsWith("Form")) for (const field of Object.values(schema.properties)) field.example = "";
  }
  SwaggerUIBundle({
    domNode: root,
    spec,
    validatorUrl: null,
    deepLinking: true,
    displayRequestDuration: true,
    defaultModelsExpandDepth: 0,
  });
} catch (error) {
  root.textContent = `The schema could not be loaded (${error.message}). Reload to try again.`;
}
