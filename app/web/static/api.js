// Requests to the service. Addresses are relative, so that a proxy may add a path prefix.

const READ_SECONDS = 30;

/** Says "unknown-key" when the server refuses the key. */
export const events = new EventTarget();
let key = null;

export function useKey(value) {
  key = value;
}

/** The response, or an Error whose message is for people. `body` is plain data or a FormData. */
export async function send(method, path, body) {
  const headers = key === null ? {} : { Authorization: `Bearer ${key}` };
  if (body && !(body instanceof FormData)) {
    headers["Content-Type"] = "application/json";
    body = JSON.stringify(body);
  }
  // A server that hangs must not leave old figures looking fresh. Fits may take as long as they need.
  const signal = method === "GET" ? AbortSignal.timeout(READ_SECONDS * 1000) : null;
  const response = await fetch(path, { method, headers, body, signal, cache: "no-store" }).catch(() => {
    const upload = " The file may be past its size limit, or may have arrived: check the versions.";
    throw new Error(`The server does not answer.${body instanceof FormData ? upload : ""}`);
  });
  if (response.ok) return response;
  if (response.status === 401) events.dispatchEvent(new Event("unknown-key"));
  const problem = await response.json().catch(() => null);
  throw new Error(problem?.detail ?? foreign(response));
}

/** The same, for a reply in JSON. */
export async function request(method, path, body) {
  const response = await send(method, path, body);
  return response.json().catch(() => {
    throw new Error(foreign(response));
  });
}

const foreign = ({ status }) => `The reply (status ${status}) is not the service's. Check the proxy.`;

/** A calibrator's route. Null values stay out of the query. */
export function address(name, route = "", query = {}) {
  const search = String(new URLSearchParams(Object.entries(query).filter(([, value]) => value !== null)));
  return `v1/calibrators/${encodeURIComponent(name)}${route && "/"}${route}${search && "?"}${search}`;
}

export const get = (name, route, query) => request("GET", address(name, route, query));

/** Every page, because the one calibrator in trouble may be on the last. */
export async function allCalibrators() {
  const found = [];
  for (let after = ""; after !== null;) {
    const page = await request("GET", `v1/calibrators?after=${encodeURIComponent(after)}`);
    found.push(...page.calibrators);
    after = page.next_after;
  }
  return found;
}

/** Each call starts a turn, and returns a test of whether it is still the latest: replies can overtake. */
export function turns() {
  let latest = 0;
  return () => {
    const mine = ++latest;
    return () => mine === latest;
  };
}
