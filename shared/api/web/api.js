// Calls the API, by relative addresses so that the page works under any prefix.

const CREDENTIALS = "nightbell-authorization";
const TIMEOUT = 60_000;
const PAGE = 20_000;
const SMALLEST_PAGE = 5;

let skew = 0;

/** The server's time, so that a wrong clock here makes nothing look late. */
export const now = () => Date.now() + skew;

export function signIn(user, secret) {
  const bytes = (text) => String.fromCharCode(...new TextEncoder().encode(text));
  const header = user ? `Basic ${btoa(bytes(`${user}:${secret}`))}` : `Bearer ${bytes(secret.trim())}`;
  sessionStorage.setItem(CREDENTIALS, header);
}

/** An answer's JSON. A refusal is thrown with its `status`, and for a 401 the `schemes` that would do. */
async function call(method, path, sent) {
  const authorization = sessionStorage.getItem(CREDENTIALS);
  // The page's own address may have a user and password in it, which `fetch` refuses.
  const response = await fetch(new URL(path, location.origin + location.pathname), {
    method,
    headers: {
      "X-Requested-With": "fetch",
      ...(authorization && { authorization }),
      ...(sent && { "Content-Type": "application/json" }),
    },
    body: sent && JSON.stringify(sent),
    signal: AbortSignal.timeout(TIMEOUT),
  });
  const ahead = Date.parse(response.headers.get("date")) - Date.now();
  skew = Math.abs(ahead) > 5000 ? ahead : 0;
  const body = await response.json().catch(() => undefined);
  if (response.ok && (body || method === "DELETE")) return body;
  const schemes = response.headers.get("x-nightbell-auth");
  const error = new Error(typeof body === "string" ? body : (body?.error ?? `the server answered ${response.status}`));
  throw Object.assign(error, { status: response.status, schemes, tried: Boolean(authorization) });
}

/** An answer's `data`. */
export async function get(endpoint, params) {
  const { data } = await call("GET", `api/v1/${endpoint}?${new URLSearchParams(params)}`);
  if (!data) throw new Error("the answer has no data");
  return data;
}

export const silenceApi = (method, path, sent) => call(method, `api/v2/${path}`, sent);

/** What the server says of itself, once that is loaded. It has `silences` only where they can be made. */
export const server = {};

let asking;

/** Callers at one time share a request. */
export async function loadServer() {
  if (server.version) return;
  asking ??= get("status/buildinfo").finally(() => (asking = undefined));
  Object.assign(server, await asking);
}

/** Has the view load its data again, after a change. */
export const reload = () => dispatchEvent(new Event("stale"));

/** Joins the pages of the list `field`, until there are `most` items. It asks for less where a page is too large. */
export async function getAll(endpoint, field, params, most = Infinity) {
  const [limitName, tokenName, nextName] =
    endpoint === "rules" ? ["group_limit", "group_next_token", "groupNextToken"] : ["limit", "next_token", "nextToken"];
  let limit = Math.min(PAGE, most);
  let whole, token;
  while (!whole || (token && whole[field].length < most)) {
    try {
      const page = await get(endpoint, { ...params, [limitName]: limit, [tokenName]: token ?? "" });
      whole = whole ? { ...whole, [field]: whole[field].concat(page[field]) } : page;
      token = page[nextName];
    } catch (error) {
      if (!error.message.includes("page it with") || limit <= SMALLEST_PAGE) throw error;
      limit = Math.ceil(limit / 4);
    }
  }
  return { ...whole, more: Boolean(token) };
}
