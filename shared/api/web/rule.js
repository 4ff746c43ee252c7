// One rule, or the rules of a group that share a name: definition, alerts, chart and history.

import { alertRow, loadAlerts } from "./alert.js";
import { get, getAll, now } from "./api.js";
import { chart } from "./chart.js";
import { address, el, linked } from "./dom.js";
import { explainPanel } from "./explain.js";
import { age, clock, distinguishing, duration, integer } from "./format.js";
import { candidates, choice } from "./locate.js";
import { outcome } from "./resolved.js";
import { hasRun, loadRules, ruleBadges, schedule } from "./rules.js";
import { activeSpans, authors, lives, strip, timeAxis } from "./timeline.js";
import { badge, chips, empty, expandable, facts, rangeMillis, rangePicker, silenceButton, some } from "./widgets.js";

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

/** The life of each alert, from where the history that was read begins. */
function recalled({ transitions, more }, alerts, asked) {
  const start = more ? Date.parse(transitions.at(-1).at) : asked;
  return { transitions, more, start, rows: lives(alerts, transitions, start) };
}

function history({ transitions, more, start, rows }, end) {
  if (!rows.length) return el("p.note", "No alert was pending or firing in this range.");
  const names = distinguishing(rows.map(({ labels }) => labels));
  const nameOf = new Map(rows.map(({ labels }, index) => [JSON.stringify(labels), names[index]]));
  const name = (labels) => nameOf.get(JSON.stringify(labels));
  const change = (transition) => {
    const { at, labels, from, to } = transition;
    return el(
      "div.row.line",
      el("time", clock(at)),
      el("code.grow", name(labels)),
      el("div.figures", badge(to === "inactive" && from === "firing" ? "resolved" : to, to), outcome(transition)),
    );
  };
  return [
    more && el("p.note", `Only the newest ${integer(transitions.length)} changes are drawn.`),
    some("lives", rows, 10, ({ labels, steps }) => el("div.life", el("code", name(labels)), strip(steps, start, end))),
    timeAxis(start, end),
    some("changes", transitions, 10, change),
  ];
}

/** Goes to the rule that a link from outside means, if that is clear and the reader is still waiting for it. */
async function follow(params) {
  const link = location.hash;
  const places = await candidates(params);
  if (places.length === 1 && location.hash === link) {
    const [{ file, group, rule }] = places;
    location.replace(address("rule", { file, group, rule, range: params.range }));
  }
  return { places };
}

/** The compared values, or failing that the rule's own result, which costs the querier less. */
function loadChart(params) {
  const plain = async (fault) => ({ ...(await get("chart", params)), fault });
  return get("chart", { ...params, with_comparisons: true }).catch(plain);
}

function figures(answer, spans, id) {
  const { queries, comparisons, fault } = answer;
  const isNamed = Boolean(queries[0].name);
  const plain = () =>
    queries.map((query) => chart(query, answer, query.name && `$${query.name} = ${query.expr}`, spans));
  if (!comparisons?.length)
    return [fault && el("p.error", `The compared values cannot be drawn: ${fault.message}.`), plain()];
  return [
    comparisons.map((one) => chart(one, answer, isNamed ? `What the condition makes of ${one.expr}` : one.expr, spans)),
    isNamed && expandable(`queries ${id}`, "Each query", plain),
  ];
}

export default {
  readsHistory: true,

  /** `early` shows what comes from the state, while the history and the querier are still being asked. */
  async load(params, early) {
    if (!params.file) return follow(params);
    const { file, group = "", rule } = params;
    const filter = { "file[]": file, "rule_group[]": group, "rule_name[]": rule };
    const end = now();
    const start = end - rangeMillis(params, USUAL_RANGE);
    const [{ groups }, alerts] = await Promise.all([loadRules(filter), loadAlerts(filter)]);
    const data = { group: groups[0], rules: groups[0]?.rules ?? [], alerts, start, end, charts: [] };
    early(data);
    const range = { ...filter, start: start / 1000, end: end / 1000 };
    const failed = (error) => error;
    const [past, ...charts] = await Promise.all([
      getAll("history", "transitions", range, MOST_TRANSITIONS)
        .then((answer) => recalled(answer, alerts, start))
        .catch(failed),
      ...data.rules.map(({ id }) => loadChart({ ...range, id }).catch(failed)),
    ]);
    return { ...data, past, charts };
  },

  title: (_, params) => params.rule ?? "Rule",

  draw(data, params) {
    if (data.places) return data.places.length === 1 ? empty("Loading…") : choice(data.places, params);
    const { group, rules, alerts, past, charts, end } = data;
    const rows = (past?.rows ?? []).map((row) => ({ ...row, from: authors(row.labels, rules) }));
    const charted = (rule, index) => {
      const possible = rows.filter(({ from }) => from.includes(rule));
      const own = possible.filter(({ from }) => from.length === 1);
      return el(
        "div.card",
        part(charts[index], (answer) => figures(answer, activeSpans(own, end), rule.id)),
        own.length < possible.length && el("p.note", "Alerts that may be another rule's are not shaded."),
      );
    };
    const alerting = rules.some((rule) => rule.type === "alerting") || !group;
    return [
      el(
        "div.heading",
        el("h1", params.rule),
        group && alerting && silenceButton({ alertname: params.rule }, "Silence this rule"),
      ),
      el("p.note", `${params.group} in ${params.file}`, group && [el("br"), schedule(group)]),
      group ? rules.map(definition) : empty("This rule is no longer loaded"),
      alerts.length > 0 && [
        el("h2", "Alerts", el("span.count", integer(alerts.length))),
        el(
          "div.card",
          some("alerts", alerts, 5, (alert) => alertRow(alert, {}, { alertname: params.rule }, true)),
        ),
      ],
      group && [el("h2", "Why"), rules.map((rule) => explainPanel(rule, group, params))],
      el("div.heading", el("h2", group && "Query"), rangePicker("rule", params, USUAL_RANGE)),
      rules.map(charted),
      alerting && [
        el("h2", "History"),
        el(
          "div.card",
          part(past, (answer) => history(answer, end)),
        ),
      ],
    ];
  },
};
