// Pieces that several views share.

import { server } from "./api.js";
import { address, el } from "./dom.js";
import { integer, words } from "./format.js";
import { exactly, formAddress } from "./matchers.js";
import { narrowed } from "./search.js";

export const SEVERITIES = ["critical", "major", "warning", "minor"];
const RANGES = { "1h": 1, "6h": 6, "24h": 24, "7d": 7 * 24, "30d": 30 * 24 };
const MORE = 100;

/** What the reader has opened, by key, so that a refresh does not close it. */
export const opened = new Map();

export const badge = (text, tone = "plain") => el(`span.badge.${tone}`, words(text));
export const empty = (title, detail) => el("div.card.empty", el("strong", title), detail && el("p", detail));
export const facts = (pairs) =>
  el(
    "dl",
    pairs.filter(Boolean).map(([name, value]) => [el("dt", name), el("dd", value)]),
  );
export const ruleAddress = (file, group, rule) => address("rule", { file, group, rule });
export const ruleKey = ({ file, group, rule }) => `${file}\0${group}\0${rule}`;

/** Opens the form for a silence of these labels, where silences can be made. */
export const silenceButton = (labels, text) =>
  server.silences && el("a.action", { href: formAddress(exactly(labels)) }, text);

/** Labels, each a link to the view's search for it. */
export function chips(labels, view, params = {}) {
  const chip = ([name, value]) => {
    const href = address(view, { ...params, q: narrowed(params.q, name, value) });
    return el("a.chip", { href }, el("span", `${name}=`), value);
  };
  return el("div.chips", Object.entries(labels).map(chip));
}

/** Draws the first of `items`, and the rest on demand, so that a long list costs no more than a short one. */
export function some(key, items, first, draw) {
  let drawn = 0;
  const button = el("button.more", { "data-key": key, onclick: () => opened.set(key, drawUpTo(drawn + MORE)) });
  const list = el("div.list", button);
  function drawUpTo(count) {
    button.before(...items.slice(drawn, count).map(draw));
    drawn = count;
    const left = items.length - drawn;
    if (left <= 0) button.remove();
    button.textContent = left > MORE ? `Show ${MORE} more of ${integer(left)}` : `Show ${left} more`;
    return count;
  }
  drawUpTo(opened.get(key) ?? first);
  return list;
}

/** A row whose details are drawn when it is opened. */
export function expandable(key, summary, details) {
  const row = el("details.row", el("summary", { "data-key": key }, summary));
  const draw = () => row.open && row.children.length === 1 && row.append(el("div.details", details()));
  row.open = Boolean(opened.get(key));
  draw();
  row.addEventListener("toggle", () => {
    opened.set(key, row.open);
    draw();
  });
  return row;
}

/** Counts, each of which shows only its own kind when chosen. One that is not known is `undefined`. */
export function tiles(view, params, counts) {
  const tile = ([name, count, tone = name]) => {
    const chosen = params.only === name;
    const href = address(view, { ...params, only: chosen ? "" : name });
    return el(
      `a.tile.${count ? tone : "plain"}`,
      { href, "aria-current": chosen, "data-key": name },
      el("b", count === undefined ? "?" : integer(count)),
      name,
    );
  };
  return el("div.tiles", counts.map(tile));
}

const chosenRange = (params, usual) => (Object.hasOwn(RANGES, params.range) ? params.range : usual);
export const rangeMillis = (params, usual) => RANGES[chosenRange(params, usual)] * 3_600_000;

export function rangePicker(view, params, usual) {
  const choice = (range) =>
    el("a", { href: address(view, { ...params, range }), "aria-current": range === chosenRange(params, usual) }, range);
  return el("div.picker", Object.keys(RANGES).map(choice));
}

export function groupedBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
