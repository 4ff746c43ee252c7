// The panel of a rule's page that says why the rule is quiet, pending or firing, now or at a chosen time.

import { get } from "./api.js";
import { el } from "./dom.js";
import { clock, integer, number } from "./format.js";

const TONES = { firing: "firing", pending: "pending", unknown: "warning", paused: "warning" };
/** An explanation costs the querier many queries, so a page with more namesakes leaves the rest to a click. */
const MOST_UNASKED = 3;
const MARKUP = /(`[^`]+`|\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ)/;

/** By rule id. A redraw gets the same element back, with what was typed and loaded. */
const panels = new Map();
let shownRule;

addEventListener("hashchange", () => location.hash.startsWith("#/rule?") || panels.clear());

/** Text whose backticks mark code, with its times in the browser's zone. */
function sentence(text) {
  const marked = (piece) => (piece.startsWith("`") ? el("code", piece.slice(1, -1)) : clock(piece));
  return text.split(MARKUP).map((piece, index) => (index % 2 ? marked(piece) : piece));
}

function series(labels) {
  const pairs = Object.entries(labels).filter(([name]) => name !== "alertname");
  return el("code", pairs.map((pair) => pair.join("=")).join(" "));
}

function reading({ labels, value, threshold, passes }) {
  if (threshold === undefined) return el("div.reading", el("b", number(value)), series(labels));
  // Rounding must not make a near miss look like a tie.
  const show = number(value) === number(threshold) && value !== threshold ? String : number;
  return el(
    "div.reading",
    el("b", show(value)),
    `against ${show(threshold)}`,
    el(`span.badge.${passes ? "firing" : "plain"}`, passes ? "passes" : "does not pass"),
    series(labels),
  );
}

function piece({ expr, name, series: count, values, error, parts }) {
  return el(
    "li",
    el(
      "div.piece",
      el(`span.badge.${count ? "minor" : "warning"}`, count === undefined ? "unknown" : `${integer(count)} series`),
      el("code", name ? `${name}: ${expr}` : expr),
    ),
    error && el("p.error", error),
    values.map(reading),
    parts.length > 0 && el("ul.pieces", parts.map(piece)),
  );
}

function known({ labels, state, since, notes }) {
  return el(
    "div.known",
    el("div.piece", el(`span.badge.${state}`, state), series(labels), since && el("time", `since ${clock(since)}`)),
    notes.map((note) => el("div.reading", el("span", sentence(note)))),
  );
}

function answer({ at, verdict, summary, findings, parts, alerts, unknown }) {
  return [
    el(
      `div.verdict.${TONES[verdict] ?? "plain"}`,
      el("div.heading", el("strong", summary), el("time", `at ${clock(at)}`)),
      findings.map(({ text }) => el("p", sentence(text))),
    ),
    el("ul.pieces", parts.map(piece)),
    alerts.map(known),
    unknown.map((text) => el("p.note", sentence(text))),
  ];
}

function build(rule, group) {
  const output = el("div", { "aria-live": "polite" });
  const field = el("input", { type: "datetime-local", step: 1, "data-key": `explain-time-${rule.id}` });
  const button = el("button.action", { "data-key": `explain-${rule.id}` }, "Explain");
  const show = (...parts) => output.replaceChildren(el("div", parts));
  async function load() {
    const time = field.value && new Date(field.value).getTime() / 1000;
    button.disabled = true;
    show(el("p.note", "Asking the querier…"));
    try {
      show(answer(await get("explain", { id: rule.id, "file[]": group.file, "rule_group[]": group.name, time })));
    } catch (error) {
      show(el("p.error", `Cannot explain: ${error.message}`));
    }
    button.disabled = false;
  }
  function onsubmit(event) {
    event.preventDefault();
    load();
  }
  const form = el("form", { onsubmit }, el("label", "Time, if not now", field), button);
  return { element: el("section.card.explain", form, output), load };
}

/** `rule` and `group` are as in `/api/v1/rules`, and `params` are the page's. A quiet rule is explained at once. */
export function explainPanel(rule, group, params) {
  if (shownRule !== params.rule) panels.clear();
  shownRule = params.rule;
  // An answer about the present is of no use once the rule has changed its state.
  const standing = JSON.stringify([rule.state, rule.health, rule.query]);
  const isNew = !panels.has(rule.id);
  if (isNew) panels.set(rule.id, build(rule, group));
  const panel = panels.get(rule.id);
  const isWanted = isNew ? rule.state === "inactive" && panels.size <= MOST_UNASKED : panel.standing !== standing;
  const showsPresent = panel.element.querySelector(".verdict") && !panel.element.querySelector("input").value;
  if (isWanted && (isNew || showsPresent)) panel.load();
  panel.standing = standing;
  return panel.element;
}
