// Numbers, times and labels as people read them.

import { now } from "./api.js";

export const UNITS = [
  ["d", 86400],
  ["h", 3600],
  ["m", 60],
  ["s", 1],
];
const whole = new Intl.NumberFormat("en");
/** With the usual digits, and with each number of further ones that a float can have. */
const figures = Array.from({ length: 14 }, (_, more) => ({
  plain: new Intl.NumberFormat("en", { maximumSignificantDigits: 6 + more }),
  compact: new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 + more }),
}));
const TIME = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DAY = { month: "short", day: "numeric" };
const clocks = {
  second: new Intl.DateTimeFormat(undefined, { ...TIME, second: "2-digit" }),
  minute: new Intl.DateTimeFormat(undefined, TIME),
  day: new Intl.DateTimeFormat(undefined, DAY),
  full: new Intl.DateTimeFormat(undefined, { ...DAY, ...TIME, second: "2-digit" }),
};

export const integer = (count) => whole.format(count);
export const counted = (count, noun) => `${integer(count)} ${noun}${count === 1 ? "" : "s"}`;
export const clock = (time, precision = "full") => clocks[precision].format(new Date(time));
export const words = (name) => name.replaceAll("_", " ");

/** The two largest units: `3h 20m`. */
export function duration(seconds) {
  if (seconds > 0 && seconds < 1) return `${Math.ceil(seconds * 1000)}ms`;
  const first = UNITS.findIndex(([, size]) => seconds >= size);
  if (first < 0) return "0s";
  const [[unit, size], [smaller, smallerSize] = []] = UNITS.slice(first);
  const rest = Math.floor((seconds % size) / smallerSize);
  return `${Math.floor(seconds / size)}${unit}${rest ? ` ${rest}${smaller}` : ""}`;
}

export const age = (time) => duration(Math.floor((now() - Date.parse(time)) / 1000));

/** Rounds `value` to the fewest digits, from the usual ones up, at which `isEnough` accepts the way of rounding. */
function rounded(value, isEnough) {
  const size = Math.abs(value);
  const isExtreme = size >= 1e15 || (size > 0 && size < 1e-4);
  const usual = isExtreme ? 3 : size >= 1e6 ? 4 : 6;
  let more = 0;
  while (more < figures.length - 1 && !isEnough((any) => Number(any.toPrecision(usual + more)))) more += 1;
  if (isExtreme) return value.toExponential(2 + more);
  // Thousand millions are G, since B would read as bytes.
  return size >= 1e6 ? figures[more].compact.format(value).replace("B", "G") : figures[more].plain.format(value);
}

/** Without the noise that arithmetic leaves in the last digits. */
export const denoised = (value) => Number(value.toPrecision(13));

/** A sample's value, which may be `NaN` or `+Inf`. It is never rounded onto one of `limits`, or onto 1 or 100. */
export function number(text, limits = []) {
  const value = Number(text);
  if (!Number.isFinite(value)) return String(text);
  const wholes = [1, 100].filter((full) => full !== denoised(value));
  const others = [...limits, ...wholes].filter((other) => other !== value);
  return rounded(value, (round) => others.every((other) => round(other) !== round(value)));
}

/** A finite number with all its digits, for a threshold or a mark on an axis. */
export const unrounded = (value) => rounded(value, (round) => round(value) === value);

/** Rounds down, so that only a whole is 100%. */
export const percent = (share) => `${Math.floor(share * 1e5 + 1e-7) / 1000}%`;

/** The labels that all of these sets have. */
export const shared = (sets) =>
  Object.fromEntries(Object.entries(sets[0] ?? {}).filter(([name, value]) => sets.every((set) => set[name] === value)));

/** The labels whose names `others` lacks. */
export const without = (labels, others) =>
  Object.fromEntries(Object.entries(labels).filter(([name]) => !Object.hasOwn(others, name)));

/** Each label set as text, less the labels that all of them share. */
export function distinguishing(sets) {
  const common = { ...(sets.length > 1 && shared(sets)), alertname: "" };
  const own = (labels) => Object.entries(without(labels, common)).map((pair) => pair.join("="));
  return sets.map((labels) => own(labels).join(" ") || "{}");
}
