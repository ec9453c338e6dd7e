// Write schema.ts. The generator's own command would type an uploaded file as a string.
import { writeFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import openapiTS, { astToString } from "openapi-typescript";
import ts from "typescript";

const transform = (schema) =>
  schema.format === "binary" ? ts.factory.createTypeReferenceNode("Blob") : undefined;

writeFileSync("schema.ts", astToString(await openapiTS(pathToFileURL(process.argv[2]), { transform })));
