// Strips of time, coloured by state.

import { el } from "./dom.js";
import { clock, duration } from "./format.js";

const TICKS = 4;

/** `steps` are `[time, state]`, oldest first. Each lasts until the next, and the last until `end`. */
export function strip(steps, start, end) {
  const share = (millis) => `${(100 * millis) / (end - start || 1)}%`;
  const piece = ([time, state], index) => {
    const [from, until] = [Math.max(time, start), steps[index + 1]?.[0] ?? end];
    const title = `${state} from ${clock(from)} for ${duration((until - from) / 1000)}`;
    return (
      state !== "inactive" &&
      el(`i.${state}`, { title, style: { left: share(from - start), width: share(until - from) } })
    );
  };
  return el("div.strip", steps.map(piece));
}

export function timeAxis(start, end) {
  const precision = end - start > 2 * 86_400_000 ? "day" : end - start > 600_000 ? "minute" : "second";
  const tick = (_, index) => el("span", clock(start + ((end - start) * index) / TICKS, precision));
  return el("div.axis", Array.from({ length: TICKS + 1 }, tick));
}

/** Each alert's steps since `start`, from the active alerts and the transitions, which come newest first. */
export function lives(alerts, transitions, start) {
  const found = new Map();
  const life = (labels, state) => {
    const key = JSON.stringify(labels);
    if (!found.has(key)) found.set(key, { labels, state, steps: [] });
    return found.get(key);
  };
  for (const { labels, at, from, to } of transitions) {
    const alert = life(labels, to);
    alert.steps.push([Date.parse(at), to]);
    alert.state = from;
  }
  for (const alert of alerts) life(alert.labels, alert.state);
  return [...found.values()].map(({ labels, state, steps }) => ({
    labels,
    steps: [[start, state], ...steps.reverse()],
  }));
}

/** Which of these namesakes can have raised an alert, since the history gives only their name. */
export function authors(labels, rules) {
  const alerting = rules.filter(({ type }) => type === "alerting");
  if (alerting.length < 2) return alerting;
  const fixed = (rule) => Object.entries(rule.labels).filter(([, value]) => !value.includes("{{"));
  const fitting = alerting.filter((rule) => fixed(rule).every(([name, value]) => (labels[name] ?? "") === value));
  // A rule that sets a label explains it better than one that leaves it to its series.
  const most = Math.max(...fitting.map((rule) => fixed(rule).length));
  return fitting.filter((rule) => fixed(rule).length === most);
}

/** `[from, until, state]` for the times when any of these lives was firing, or else any was pending. */
export function activeSpans(rows, end) {
  const changes = rows.flatMap(({ steps }) => steps.map(([time, to], index) => [time, steps[index - 1]?.[1], to]));
  const counts = { inactive: 0, pending: 0, firing: 0 };
  const steps = [];
  for (const [time, from, to] of changes.sort((a, b) => a[0] - b[0])) {
    if (from) counts[from] -= 1;
    counts[to] += 1;
    const state = ["firing", "pending"].find((name) => counts[name]);
    if (steps.at(-1)?.[0] === time) steps.pop();
    if (state !== steps.at(-1)?.[1]) steps.push([time, state]);
  }
  return steps.flatMap(([time, state], index) => (state ? [[time, steps[index + 1]?.[0] ?? end, state]] : []));
}
