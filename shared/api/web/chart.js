// A line chart of one query, with its thresholds and the times when it alerted.

import { el, svg } from "./dom.js";
import { clock, denoised, distinguishing, integer, number, unrounded } from "./format.js";
import { timeAxis } from "./timeline.js";

const SIZE = 1000;
const COLOURS = 8;

/** Round values that enclose the data, highest first. */
function valueTicks(values) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const margin = most - least > Math.abs(most) * 1e-9 ? 0 : Math.abs(most) / 10 || 1;
  const rough = most / 4 - least / 4 + margin / 2;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= rough) ?? 10);
  const [low, high] = [Math.floor((least - margin) / step), Math.ceil((most + margin) / step)];
  return Array.from({ length: high - low + 1 }, (_, index) => denoised((high - index) * step));
}

const pointsOf = ({ values }) =>
  values.map(([seconds, value]) => [seconds * 1000, Number(value)]).filter(([, value]) => Number.isFinite(value));

/** Draws a query or a comparison of the answer `range`. `spans` are those of `activeSpans`. */
export function chart({ expr, series, seriesCount, thresholds = [], step: ownStep }, range, title, spans) {
  const [start, end, step] = [Date.parse(range.start), Date.parse(range.end), (ownStep ?? range.step) * 1000];
  const lines = series.map(pointsOf);
  const levels = thresholds.filter(({ value }) => Number.isFinite(Number(value)));
  const owner = ({ metric }) => series.findIndex((one) => JSON.stringify(one.metric) === JSON.stringify(metric));
  const curves = thresholds
    .filter(({ values }) => values)
    .map((one) => ({ operator: one.operator, line: owner(one), points: pointsOf(one) }));
  const caption = title && el("code.query", title);
  if (!lines.some((points) => points.length))
    return el("figure", caption, el("p.note", "The query gave no numbers in this range."));

  const ticks = valueTicks([
    ...[...lines, ...curves.map(({ points }) => points)].flat().map(([, value]) => value),
    ...levels.map(({ value }) => Number(value)),
  ]);
  const x = (time) => (SIZE * (time - start)) / (end - start);
  const y = (value) => (SIZE * (ticks[0] - value)) / (ticks[0] - ticks.at(-1));
  // A gap in the data is a gap in the line, and `h0` makes a lone point a dot.
  const path = (points) =>
    points
      .map(
        ([time, value], index) => `${time - points[index - 1]?.[0] < step * 1.5 ? "L" : "M"}${x(time)} ${y(value)}h0`,
      )
      .join("");
  const band = ([from, until, state]) =>
    svg(`rect.band.${state}`, { x: x(from), width: Math.max(x(until) - x(from), 1), height: SIZE });
  const cursor = svg("path.cursor");
  const plot = svg(
    "svg",
    { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none", role: "img", "aria-label": `Chart of ${expr}` },
    spans.map(band),
    ticks.map((tick) => svg("path.grid", { d: `M0 ${y(tick)}H${SIZE}` })),
    levels.map(({ value }) => svg("path.threshold", { d: `M0 ${y(Number(value))}H${SIZE}` })),
    curves.map(({ line, points }) => svg(`path.threshold.colour${line % COLOURS}`, { d: path(points) })),
    lines.map((points, index) => svg(`path.series.colour${index % COLOURS}`, { d: path(points) })),
    cursor,
  );

  const when = el("span");
  const readings = lines.map(() => el("b"));
  function read(time) {
    when.textContent = `At ${clock(time)}`;
    cursor.setAttribute("d", `M${x(time)} 0V${SIZE}`);
    const valueIn = (points) => points.find(([at]) => Math.abs(at - time) <= step / 2)?.[1];
    const shown = (value, others) => (value === undefined ? "–" : number(value, others.filter(Number.isFinite)));
    lines.forEach((points, index) => {
      const value = valueIn(points);
      const own = curves.filter(({ line }) => line === index).map((one) => [one.operator, valueIn(one.points)]);
      const limits = [...levels.map((level) => Number(level.value)), ...own.map(([, limit]) => limit)];
      const notes = own.map(([operator, limit]) => `(${operator} ${shown(limit, [value])})`);
      readings[index].textContent = [shown(value, limits), ...notes].join(" ");
    });
  }
  plot.addEventListener("pointermove", ({ clientX }) => {
    const { left, width } = plot.getBoundingClientRect();
    read(start + ((end - start) * (clientX - left)) / width);
  });
  plot.addEventListener("pointerleave", ({ pointerType }) => pointerType === "mouse" && read(end));
  read(end);

  const entry = (text, index) => el(`li.colour${index % COLOURS}`, el("span", text), readings[index]);
  return el(
    "figure",
    caption,
    el(
      "div.plot",
      el(
        "div.values",
        ticks.map((tick) => el("span", unrounded(tick))),
      ),
      plot,
      timeAxis(start, end),
    ),
    el(
      "ul.key",
      levels.map(({ operator, value }) => el("li.dashed", `threshold ${operator} ${unrounded(Number(value))}`)),
      curves.length > 0 && el("li.dashed", "each series's threshold"),
      ["pending", "firing"].map((state) => spans.some((span) => span[2] === state) && el(`li.${state}`, state)),
    ),
    el("p.note", when, seriesCount > series.length && ` · ${series.length} of ${integer(seriesCount)} series`),
    el("ul.legend", distinguishing(series.map(({ metric }) => metric)).map(entry)),
  );
}
