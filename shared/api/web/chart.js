// A line chart of one query.

import { el, svg } from "./dom.js";
import { clock, distinguishing, integer, number } from "./format.js";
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
  return Array.from({ length: high - low + 1 }, (_, index) => (high - index) * step);
}

export function chart({ name, expr, series, seriesCount }, range) {
  const [start, end, step] = [Date.parse(range.start), Date.parse(range.end), range.step * 1000];
  const lines = series.map(({ values }) =>
    values.map(([seconds, value]) => [seconds * 1000, Number(value)]).filter(([, value]) => Number.isFinite(value)),
  );
  const caption = name && el("code.query", `$${name} = ${expr}`);
  if (!lines.some((points) => points.length))
    return el("figure", caption, el("p.note", "The query gave no numbers in this range."));

  const ticks = valueTicks(lines.flat().map(([, value]) => value));
  const x = (time) => (SIZE * (time - start)) / (end - start);
  const y = (value) => (SIZE * (ticks[0] - value)) / (ticks[0] - ticks.at(-1));
  // A gap in the data is a gap in the line, and `h0` makes a lone point a dot.
  const path = (points) =>
    points
      .map(
        ([time, value], index) => `${time - points[index - 1]?.[0] < step * 1.5 ? "L" : "M"}${x(time)} ${y(value)}h0`,
      )
      .join("");
  const cursor = svg("path.cursor");
  const plot = svg(
    "svg",
    { viewBox: `0 0 ${SIZE} ${SIZE}`, preserveAspectRatio: "none", role: "img", "aria-label": `Chart of ${expr}` },
    ticks.map((tick) => svg("path.grid", { d: `M0 ${y(tick)}H${SIZE}` })),
    lines.map((points, index) => svg(`path.series.colour${index % COLOURS}`, { d: path(points) })),
    cursor,
  );

  const when = el("span");
  const readings = lines.map(() => el("b"));
  function read(time) {
    when.textContent = `At ${clock(time)}`;
    cursor.setAttribute("d", `M${x(time)} 0V${SIZE}`);
    lines.forEach((points, index) => {
      const point = points.find(([at]) => Math.abs(at - time) <= step / 2);
      readings[index].textContent = point ? number(point[1]) : "–";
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
        ticks.map((tick) => el("span", number(tick))),
      ),
      plot,
      timeAxis(start, end),
    ),
    el("p.note", when, seriesCount > series.length && ` · ${series.length} of ${integer(seriesCount)} series`),
    el("ul.legend", distinguishing(series.map(({ metric }) => metric)).map(entry)),
  );
}
