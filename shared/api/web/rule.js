// One rule, or the rules of a group that share a name: definition, alerts, chart and history.

import { alertRow, loadAlerts } from "./alerts.js";
import { get, getAll, now } from "./api.js";
import { chart } from "./chart.js";
import { address, el, linked } from "./dom.js";
import { age, clock, distinguishing, duration, integer, number } from "./format.js";
import { hasRun, loadRules, ruleBadges, schedule } from "./rules.js";
import { lives, strip, timeAxis } from "./timeline.js";
import { badge, chips, empty, facts, rangeMillis, rangePicker, silenceButton, some } from "./widgets.js";

const USUAL_RANGE = "1h";
const MOST_TRANSITIONS = 10_000;

/** What a part that is slow, or has failed, shows in its place. */
function part(result, draw) {
  if (!result) return el("p.note", "Loading…");
  return result instanceof Error ? el("p.error", result.message) : draw(result);
}

function definition(rule) {
  return el(
    "article.card",
    el("div.badges", ruleBadges(rule)),
    rule.health === "err" && el("pre.error", rule.lastError),
    el("pre", rule.query),
    facts([
      ...(rule.namedQueries ?? []).map(({ name, expr }) => [`$${name}`, el("code", expr)]),
      rule.duration > 0 && ["for", duration(rule.duration)],
      rule.keepFiringFor > 0 && ["keep firing for", duration(rule.keepFiringFor)],
      rule.keepFiringWhile && ["keep firing while", el("code", rule.keepFiringWhile)],
      Object.keys(rule.labels).length > 0 && ["labels", chips(rule.labels, "rules")],
      ...Object.entries(rule.annotations ?? {}).map(([name, text]) => [
        name,
        text.includes("{{") ? text : linked(text),
      ]),
      hasRun(rule) && ["evaluated", `${age(rule.lastEvaluation)} ago, in ${duration(rule.evaluationTime)}`],
    ]),
  );
}

function history({ transitions, more }, { alerts, start: asked, end }) {
  const start = more ? Date.parse(transitions.at(-1).at) : asked;
  const rows = lives(alerts, transitions, start);
  if (!rows.length) return el("p.note", "No alert was pending or firing in this range.");
  const names = distinguishing(rows.map(({ labels }) => labels));
  const nameOf = new Map(rows.map(({ labels }, index) => [JSON.stringify(labels), names[index]]));
  const name = (labels) => nameOf.get(JSON.stringify(labels));
  const change = ({ at, labels, from, to, value, reason }) =>
    el(
      "div.row.line",
      el("time", clock(at)),
      el("code.grow", name(labels)),
      el(
        "div.figures",
        reason && badge(reason),
        badge(to === "inactive" && from === "firing" ? "resolved" : to, to),
        el("b", number(value)),
      ),
    );
  return [
    more && el("p.note", `Only the newest ${integer(transitions.length)} changes are drawn.`),
    some("lives", rows, 10, ({ labels, steps }) => el("div.life", el("code", name(labels)), strip(steps, start, end))),
    timeAxis(start, end),
    some("changes", transitions, 10, change),
  ];
}

/** The file and group of the rule that a message's link names by its id, or else of the first with its name. */
async function locate({ rule, id }) {
  const { groups } = await loadRules({ "rule_name[]": rule });
  const group = groups.find(({ rules }) => rules.some((one) => one.id === id)) ?? groups[0];
  return group && { file: group.file, group: group.name, rule };
}

export default {
  readsHistory: true,

  /** `early` shows what comes from the state, while the history and the querier are still being asked. */
  async load(params, early) {
    const place = !params.file && (await locate(params));
    if (place) location.replace(address("rule", place));
    const { file = "", group = "", rule } = place || params;
    const filter = { "file[]": file, "rule_group[]": group, "rule_name[]": rule };
    const end = now();
    const start = end - rangeMillis(params, USUAL_RANGE);
    const [{ groups }, alerts] = await Promise.all([loadRules(filter), loadAlerts(filter)]);
    const data = { group: groups[0], rules: groups[0]?.rules ?? [], alerts, start, end, charts: [] };
    early(data);
    const range = { ...filter, start: start / 1000, end: end / 1000 };
    const failed = (error) => error;
    const [past, ...charts] = await Promise.all([
      getAll("history", "transitions", range, MOST_TRANSITIONS).catch(failed),
      ...data.rules.map(({ id }) => get("chart", { ...range, id }).catch(failed)),
    ]);
    return { ...data, past, charts };
  },

  title: (_, params) => params.rule,

  draw(data, params) {
    const { group, rules, alerts, past, charts } = data;
    const charted = (_, index) =>
      el(
        "div.card",
        part(charts[index], (answer) => answer.queries.map((query) => chart(query, answer))),
      );
    const alerting = rules.some((rule) => rule.type === "alerting") || !group;
    return [
      el(
        "div.heading",
        el("h1", params.rule),
        group && alerting && silenceButton({ alertname: params.rule }, "Silence this rule"),
      ),
      params.file && el("p.note", `${params.group} in ${params.file}`, group && [el("br"), schedule(group)]),
      group ? rules.map(definition) : empty("This rule is no longer loaded"),
      alerts.length > 0 && [
        el("h2", "Alerts", el("span.count", integer(alerts.length))),
        el(
          "div.card",
          some("alerts", alerts, 5, (alert) => alertRow(alert, {}, true)),
        ),
      ],
      el("div.heading", el("h2", group && "Query"), rangePicker("rule", params, USUAL_RANGE)),
      rules.map(charted),
      alerting && [
        el("h2", "History"),
        el(
          "div.card",
          part(past, (answer) => history(answer, data)),
        ),
      ],
    ];
  },
};
