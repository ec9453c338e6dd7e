import createClient from "openapi-fetch";
import type { components, paths } from "./schema.js";

function ok<Reply>({ data, error }: { data?: Reply; error?: components["schemas"]["Problem"] }): Reply {
  if (data === undefined) throw new Error(`${error?.code}: ${error?.detail}`);
  return data;
}

const client = createClient<paths>({
  baseUrl: process.env.SCCP_URL ?? "http://127.0.0.1:8000",
  headers: process.env.SCCP_KEY ? { Authorization: `Bearer ${process.env.SCCP_KEY}` } : {},
});
const params = { path: { name: "eta" } };

const pairs = { predictions: [0, 0, 0, 0, 0, 0, 0, 0, 0], outcomes: [1, 2, 3, 4, 5, 6, 7, 8, 9] };
const made = ok(await client.POST("/v1/calibrators/{name}/calibrate", { params, body: pairs }));
console.log("pairs", made.n_observations);

// Nine pairs cannot bound 99% of outcomes, so the second interval has no ends.
for (const body of [{ predictions: [0], ids: ["order-17"] }, { predictions: [0], alpha: 0.01 }]) {
  const { results } = ok(await client.POST("/v1/calibrators/{name}/predict", { params, body }));
  for (const { interval, flags } of results) console.log("interval", interval.lower, interval.upper, ...flags);
}

const joined = await client.POST("/v1/calibrators/{name}/outcomes", {
  params: { ...params, query: { wait: true } },
  body: { ids: ["order-17"], outcomes: [4.5] },
});
console.log("accepted", ok(joined).accepted);
console.log("coverage", ok(await client.GET("/v1/calibrators/{name}/monitor", { params })).coverage);

const { error } = await client.GET("/v1/calibrators/{name}", { params: { path: { name: "no-such-name" } } });
if (error) console.log("error", error.status, error.code);

const uploaded = await client.POST("/v1/calibrators/{name}/calibrate/file", {
  params,
  body: { file: new Blob(["y_pred,y_true\n1.2,1.0\n3.4,4.1\n"]), alpha: 0.2 },
  bodySerializer(body) {
    const form = new FormData();
    for (const [name, value] of Object.entries(body)) form.set(name, value instanceof Blob ? value : `${value}`);
    return form;
  },
});
console.log("column", ok(uploaded).columns.prediction);
