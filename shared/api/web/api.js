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

/** An answer's `data`. A refusal is thrown with its `status`, and for a 401 the `schemes` that would do. */
export async function get(endpoint, params) {
  const authorization = sessionStorage.getItem(CREDENTIALS);
  // The page's own address may have a user and password in it, which `fetch` refuses.
  const url = new URL(`api/v1/${endpoint}?${new URLSearchParams(params)}`, location.origin + location.pathname);
  const response = await fetch(url, {
    headers: { "X-Requested-With": "fetch", ...(authorization && { authorization }) },
    signal: AbortSignal.timeout(TIMEOUT),
  });
  const ahead = Date.parse(response.headers.get("date")) - Date.now();
  skew = Math.abs(ahead) > 5000 ? ahead : 0;
  const body = await response.json().catch(() => ({}));
  if (body.status === "success") return body.data;
  const schemes = response.headers.get("x-nightbell-auth");
  const error = new Error(body.error ?? `the server answered ${response.status}`);
  throw Object.assign(error, { status: response.status, schemes, tried: Boolean(authorization) });
}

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
