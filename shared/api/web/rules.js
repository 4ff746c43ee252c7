// Groups and their rules, with whatever keeps them from running.

import { getAll, now } from "./api.js";
import { address, el } from "./dom.js";
import { age, counted, duration, integer } from "./format.js";
import { matcher } from "./search.js";
import { badge, empty, ruleAddress, ruleKey, some, tiles } from "./widgets.js";

/** A schedule can start a minute late, and an evaluation can take most of another. */
const SLACK_SECONDS = 120;

export const hasRun = (item) => Date.parse(item.lastEvaluation) > 0;
const isOverdue = (group) =>
  hasRun(group) && (now() - Date.parse(group.lastEvaluation)) / 1000 > group.interval + SLACK_SECONDS;
const isFailing = (rule) => rule.health === "err";

const KINDS = {
  problems: ["critical", (rule, group) => isFailing(rule) || isOverdue(group) || !hasRun(group)],
  firing: ["critical", (rule) => rule.state === "firing"],
  pending: ["pending", (rule) => rule.state === "pending"],
  inactive: ["ok", (rule) => rule.state === "inactive"],
  recording: ["minor", (rule) => rule.type === "recording"],
};

export async function loadRules(filter = {}) {
  return {
    rejectedFiles: [],
    brokenGroups: [],
    ...(await getAll("rules", "groups", { ...filter, exclude_alerts: true })),
  };
}

/** A phrase for each kind of fault that there is. */
export function troubles({ groups, rejectedFiles, brokenGroups }) {
  const counts = [
    [groups.flatMap((group) => group.rules).filter(isFailing).length, "failing rule"],
    [groups.filter(isOverdue).length, "overdue group"],
    [groups.filter((group) => !hasRun(group)).length, "unevaluated group"],
    [brokenGroups.length, "unreadable group"],
    [rejectedFiles.length, "rejected file"],
  ];
  return counts.filter(([count]) => count).map(([count, noun]) => counted(count, noun));
}

/** A warning that leads to the rules at fault, if `troubles` has found any. */
export const troubleBanner = (problems, warning) =>
  problems.length > 0 &&
  el(
    "a.banner.critical",
    { href: address("rules", { only: "problems" }) },
    el("b", `${warning}: `),
    problems.join(", "),
  );

/** The `ruleKey` of each rule with alerts that have ended, and news of them that a destination has not taken. */
export function rulesOwingEnds({ groups }) {
  const keys = ({ file, name: group, rules }) =>
    rules.filter((rule) => rule.endedUndelivered).map(({ name }) => ruleKey({ file, group, rule: name }));
  return new Set(groups.flatMap(keys));
}

/** By `ruleKey`, why a rule's alerts may be out of date. */
export function faultsByRule({ groups }) {
  const faults = new Map();
  for (const group of groups) {
    for (const rule of group.rules) {
      const fault = isOverdue(group) ? "overdue" : isFailing(rule) && "failing";
      if (fault) faults.set(ruleKey({ file: group.file, group: group.name, rule: rule.name }), fault);
    }
  }
  return faults;
}

export function ruleBadges(rule) {
  const { firing, pending } = rule.alertCounts ?? {};
  return [
    firing > 0 && badge(`${integer(firing)} firing`, "critical"),
    pending > 0 && badge(`${integer(pending)} pending`, "pending"),
    ["paused", "suppressed"].map((flag) => rule[flag] && badge(flag)),
    rule.reason && !["paused", "error"].includes(rule.reason) && badge(rule.reason, "warning"),
    rule.type === "recording" && badge("recording"),
    { ok: badge("healthy", "ok"), err: badge("failing", "critical"), unknown: badge("not evaluated yet") }[rule.health],
  ];
}

export function schedule(group) {
  const last = hasRun(group) && [
    `ran ${age(group.lastEvaluation)} ago`,
    `took ${duration(group.evaluationTime)}`,
    `started ${duration(group.lateness)} late`,
  ];
  return [
    isOverdue(group) && badge("overdue", "critical"),
    " ",
    [`every ${duration(group.interval)}`, ...(last || [])].join(" · "),
  ];
}

function groupCard({ group, rules, troubled }) {
  const row = (rule) => {
    const name = el("a", { href: ruleAddress(group.file, group.name, rule.name) }, rule.name);
    const text = el("div.grow", name, el("code.query", rule.query), isFailing(rule) && el("p.error", rule.lastError));
    return el("div.row.line", text, el("div.figures", ruleBadges(rule)));
  };
  return el(
    `article.card.marked.${troubled ? "critical" : "plain"}`,
    el("h3", group.name, el("span.aside", group.file)),
    el("p.note", schedule(group)),
    some(JSON.stringify([group.file, group.name]), rules, 50, row),
  );
}

function faultCard(name, fault, note, problems) {
  return el(
    "article.card.marked.critical",
    el("h3", name, badge(fault, "critical")),
    el("p.note", note),
    el("pre.error", problems),
  );
}

export default {
  hint: "Search rules, groups and files",
  load: () => loadRules(),
  title: () => "Rules",

  draw({ groups, rejectedFiles, brokenGroups }, params) {
    const passes = matcher(params.q);
    const found = groups.map((group) => ({
      group,
      rules: group.rules.filter((rule) => passes(rule.labels, [rule.name, rule.query, group.name, group.file])),
    }));
    const faults = [
      ...rejectedFiles.map(({ file, since, problems }) =>
        faultCard(
          file,
          "rejected",
          `Refused ${age(since)} ago. Its last good version, if it had one, still runs.`,
          problems.join("\n"),
        ),
      ),
      ...brokenGroups.map(({ file, name, error }) => faultCard(name, "unreadable", file, error)),
    ];
    const counts = Object.entries(KINDS).map(([kind, [tone, is]]) => {
      const count = found.reduce((sum, { group, rules }) => sum + rules.filter((rule) => is(rule, group)).length, 0);
      return [kind, count + (kind === "problems" ? faults.length : 0), tone];
    });
    const wanted = Object.hasOwn(KINDS, params.only) ? KINDS[params.only][1] : () => true;
    const shown = found
      .map(({ group, rules }) => ({
        group,
        rules: rules.filter((rule) => wanted(rule, group)).sort((a, b) => isFailing(b) - isFailing(a)),
        troubled: isOverdue(group) || rules.some(isFailing),
      }))
      .filter(({ rules }) => rules.length)
      .sort((a, b) => b.troubled - a.troubled);
    return [
      tiles("rules", params, counts),
      faults,
      shown.length
        ? some("groups", shown, 30, groupCard)
        : empty(groups.length ? "No rule matches" : "No rules are loaded"),
    ];
  },
};
