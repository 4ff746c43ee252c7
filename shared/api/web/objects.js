// The things alerted on, with their status and availability.

import { getAll, now } from "./api.js";
import { address, el } from "./dom.js";
import { clock, percent } from "./format.js";
import { loadRules, troubleBanner, troubles } from "./rules.js";
import { matcher, narrowed } from "./search.js";
import { strip, timeAxis } from "./timeline.js";
import {
  SEVERITIES,
  badge,
  chips,
  empty,
  expandable,
  facts,
  groupedBy,
  rangeMillis,
  rangePicker,
  some,
  tiles,
} from "./widgets.js";

const USUAL_RANGE = "24h";
const STATUSES = [...SEVERITIES, "ok"];
const CHANGES_LISTED = 20;

/** The share of the known time that was ok, or NaN if none is known. */
const availability = ({ shares }) => shares.ok / STATUSES.reduce((sum, status) => sum + shares[status], 0);

/** A gap lies within a time that the changes call ok. */
function stepsOf({ statusAtStart, changes, unknown = [] }, start, end) {
  const steps = new Map([
    ...unknown.map((gap) => [Date.parse(gap.end), "ok"]).filter(([time]) => time < end),
    [start, statusAtStart],
    ...changes.map(({ at, to }) => [Date.parse(at), to]),
    ...unknown.map((gap) => [Date.parse(gap.start), "unknown"]),
  ]);
  return [...steps].sort((a, b) => a[0] - b[0]);
}

function row(object, start, end, params) {
  const { labels, status, rules, changes, shares } = object;
  const [steps, share] = [stepsOf(object, start, end), availability(object)];
  const figures = el(
    "div.figures",
    badge(status, status),
    !Number.isNaN(share) && el("b", { title: "Share of the known time that was ok" }, percent(share)),
    shares.unknown > 0 && el("span", `${percent(shares.unknown)} of the range is unknown`),
  );
  const q = Object.entries(labels).reduce((query, pair) => narrowed(query, ...pair), "");
  const lines = (items, draw) => items.map((item) => el("div", draw(item)));
  const summary = [el("div.grow", chips(labels, "objects", params)), figures, strip(steps, start, end)];
  return expandable(JSON.stringify(labels), summary, () =>
    facts([
      ["rules", lines(Object.entries(rules), ([rule, severity]) => [badge(severity, severity), ` ${rule}`])],
      [
        "time",
        [...STATUSES, "unknown"]
          .filter((name) => shares[name])
          .map((name) => `${name} ${percent(shares[name])}`)
          .join(" · "),
      ],
      changes.length > 0 && [
        "latest changes",
        lines(changes.slice(-CHANGES_LISTED).reverse(), ({ at, to }) => [`${clock(at)} `, badge(to, to)]),
      ],
      status !== "ok" && ["alerts", el("a", { href: address("alerts", { q }) }, "Show its alerts")],
    ]),
  );
}

export default {
  hint: "Search: pod=web-1, or any word",
  readsHistory: true,
  title: () => "Objects",

  async load(params) {
    const start = (now() - rangeMillis(params, USUAL_RANGE)) / 1000;
    const [data, rules] = await Promise.all([getAll("objects", "objects", { start }), loadRules()]);
    const rank = ({ status }) => STATUSES.indexOf(status);
    data.objects.sort((a, b) => rank(a) - rank(b) || (availability(a) || 0) - (availability(b) || 0));
    return { ...data, rules };
  },

  draw(data, params) {
    const [start, end] = [Date.parse(data.start), Date.parse(data.end)];
    const passes = matcher(params.q);
    const found = data.objects.filter(({ labels, rules }) => passes(labels, Object.keys(rules)));
    const byStatus = groupedBy(found, ({ status }) => status);
    const shown = params.only ? (byStatus.get(params.only) ?? []) : found;
    const nothing = data.objects.length
      ? empty("No object matches")
      : empty("No objects", "An object appears once a rule with the field object has had an alert for it.");
    return [
      troubleBanner(troubles(data.rules), "Statuses may be wrong or out of date"),
      tiles(
        "objects",
        params,
        STATUSES.map((status) => [status, byStatus.get(status)?.length ?? 0]),
      ),
      el("div.heading", el("h2", "Status and availability"), rangePicker("objects", params, USUAL_RANGE)),
      data.shortened && el("p.note", `The history reaches back to ${clock(start)}.`),
      shown.length
        ? el(
            "div.card",
            timeAxis(start, end),
            some("objects", shown, 50, (object) => row(object, start, end, params)),
          )
        : nothing,
    ];
  },
};
