// Chooses the view from the address, keeps it fresh, and says so when it cannot.

import alerts from "./alerts.js";
import { loadServer, now, server, signIn } from "./api.js";
import { address, el } from "./dom.js";
import { clock } from "./format.js";
import objects from "./objects.js";
import rule from "./rule.js";
import rules from "./rules.js";
import silenceForm from "./silence-form.js";
import silences from "./silences.js";
import { empty, opened } from "./widgets.js";

const VIEWS = { alerts, rules, rule, objects, silences, "silences/new": silenceForm };
const REFRESH = 15_000;
const HISTORY_REFRESH = 60_000;
const byId = (id) => document.getElementById(id);
const [search, form, failure, content] = ["search", "sign-in", "failure", "view"].map(byId);

/** The view's name and parameters, its data, and the load that may still change that. */
let page = {};
let timer;

function draw() {
  const { name, params, data } = page;
  const focused = document.activeElement?.dataset.key;
  try {
    content.replaceChildren(
      el("div", data ? VIEWS[name].draw(data, params) : form.hidden && failure.hidden && empty("Loading…")),
    );
  } catch (error) {
    // A half-typed regular expression.
    if (!(error instanceof SyntaxError)) throw error;
    content.replaceChildren(empty("This search cannot be used", error.message));
  }
  document.title = data ? `${VIEWS[name].title(data, params)} · Nightbell` : "Nightbell";
  search.hidden = !form.hidden || !VIEWS[name].hint;
  byId("silences-link").hidden = !server.silences;
  if (focused) content.querySelector(`[data-key="${CSS.escape(focused)}"]`)?.focus({ preventScroll: true });
}

function askForCredentials({ schemes, tried }) {
  const [basic, bearer] = [schemes.includes("basic"), schemes.includes("bearer")];
  byId("user-field").hidden = !basic;
  byId("secret-name").textContent = !basic ? "Token" : bearer ? "Password, or a token with no user name" : "Password";
  form.hidden = false;
  form.elements[basic ? "user" : "secret"].focus();
  failure.textContent = "Those credentials were refused.";
  failure.hidden = !tried;
  page.data = undefined;
}

async function refresh() {
  clearTimeout(timer);
  const load = (page.load = { began: performance.now() });
  const early = (data) => {
    if (page.load !== load || page.data) return;
    page.data = data;
    draw();
  };
  // Alerts are worth showing even if the server will not say what it offers.
  const loads = [VIEWS[page.name].load(page.params, early), loadServer()];
  const [outcome] = await Promise.all(loads.map((loading) => loading.catch((error) => error)));
  if (page.load !== load) return;
  const first = !page.updated;
  if (outcome.schemes) {
    askForCredentials(outcome);
    return draw();
  }
  form.hidden = true;
  failure.hidden = !(outcome instanceof Error);
  if (failure.hidden) {
    Object.assign(page, { data: outcome, updated: clock(now(), "second") });
    byId("updated").textContent = `Updated ${page.updated}`;
  } else {
    failure.textContent = `Cannot load: ${outcome.message}.${first ? "" : ` What you see is from ${page.updated}.`}`;
  }
  // Drawing would take away text that the reader is typing or copying.
  if (VIEWS[page.name].isForm && content.querySelector("form")) return;
  const selection = getSelection();
  if (first || selection.isCollapsed || !content.contains(selection.anchorNode)) draw();
  // A slow load is a costly one, so it is repeated less often.
  const usual = VIEWS[page.name].readsHistory ? HISTORY_REFRESH : REFRESH;
  const pause = Math.max(usual, 10 * Math.min(performance.now() - load.began, REFRESH));
  timer = setTimeout(() => document.hidden || refresh(), pause);
}

function navigate() {
  const [, path, query] = location.hash.match(/^#\/([\w/]*)\??(.*)/) ?? [];
  const name = Object.hasOwn(VIEWS, path) ? path : "alerts";
  const params = Object.fromEntries(new URLSearchParams(query));
  // Searching and choosing a tile need no new data.
  const source = address(name, { ...params, q: "", only: "" });
  search.value = params.q ?? "";
  search.placeholder = VIEWS[name].hint ?? "";
  const [section] = name.split("/");
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.hash.startsWith(`#/${section}`);
  if (source === page.source) {
    page.params = params;
    return draw();
  }
  const isKept = (key) => params[key] === page.params[key];
  const sameView = name === page.name && ["file", "group", "rule", "expr"].every(isKept) && !VIEWS[name].isForm;
  page = { name, params, source, data: sameView ? page.data : undefined };
  if (!sameView) {
    opened.clear();
    scrollTo(0, 0);
  }
  draw();
  refresh();
}

search.addEventListener("input", () => {
  page.params.q = search.value;
  draw();
  history.replaceState(null, "", address(page.name, page.params));
});
form.addEventListener("submit", (event) => {
  event.preventDefault();
  signIn(form.elements.user.value, form.elements.secret.value);
  form.elements.secret.value = "";
  refresh();
});
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, textarea")) return;
  event.preventDefault();
  search.focus();
});
document.addEventListener("visibilitychange", () => document.hidden || !form.hidden || refresh());
addEventListener("stale", refresh);
addEventListener("hashchange", navigate);
navigate();
