// The chart of power, or of any other gauge. Its line breaks at every gap.

import { get } from "./api.js";
import { Chart, colour } from "./chart.js";
import { fill, h, loader, menu, nameMenu, placeholder } from "./dom.js";
import { DAY, dayName, duration, HOUR, MINUTE, SECOND } from "./format.js";

/** @import {Series} from "./api.js" */
/** @import {Context} from "./app.js" */
/** @import {Drawing} from "./chart.js" */
/** @import {Clock} from "./format.js" */

const RANGES = [
  ["1", "24 hours"],
  ["3", "3 days"],
  ["7", "7 days"],
  ["30", "30 days"],
  ["365", "a year"],
];
const TICK_STEPS = [
  ...[5, 15].map((n) => n * SECOND),
  ...[1, 5, 15, 30].map((n) => n * MINUTE),
  ...[1, 2, 3, 6, 12].map((n) => n * HOUR),
  ...[1, 2, 7, 14, 28, 56, 112, 224].map((n) => n * DAY),
];
const MAX_COLUMNS = 2000;
const SHORTEST_ZOOM = 10 * SECOND;

/**
 * @param {Context} context
 * @param {string} meter
 * @param {string[]} gauges
 */
export function trendCard(context, meter, gauges) {
  const { params } = context;
  const chart = new Chart(context.closed);
  const title = h("h2", {}, "Power");
  const body = h("div", { class: "plot" }, placeholder("Loading…"));
  const quantity = () => [params.get("gauge") ?? "", "power"].find((name) => gauges.includes(name)) ?? gauges[0];

  /** @type {[number, number] | undefined} */
  let zoomed;
  /** @param {[number, number]} [span] none zooms out */
  const zoom = (span) => {
    zoomed = span;
    zoomOut.hidden = !span;
    refresh();
  };
  const zoomOut = h("button", { type: "button", hidden: true, click: () => zoom() }, "Zoom out");

  const refresh = loader(body, context.closed, async (signal) => {
    const { clock } = context;
    const days = Number(params.get("range")) || 1;
    const span = zoomed ?? [clock.now - days * DAY, clock.now + SECOND];
    const [from, to] = span.map((time) => new Date(time).toISOString());
    const width = Math.min(body.clientWidth, MAX_COLUMNS);
    const query = { site: context.site.name, meter, quantity: quantity(), from, to, width };
    const series = await get("series", query, signal);
    const name = series.quantity === "power" ? "Power" : series.quantity;
    fill(title, name, series.unit && h("small", {}, ` ${series.unit}`));
    if (series.times.length === 0) return fill(body, placeholder("No readings in this range."));
    chart.draw(body, {
      ...lineDrawing(`${name} of ${meter}`, series, span, clock),
      zoom: (start, end) => zoom([start, Math.max(end, start + SHORTEST_ZOOM)]),
    });
  });

  /** @param {string} gauge */
  const chooseGauge = (gauge) => {
    context.remember("gauge", gauge);
    refresh();
  };
  /** @param {string} days */
  const chooseRange = (days) => {
    context.remember("range", days);
    zoom();
  };
  const controls = h(
    "div",
    { class: "controls" },
    zoomOut,
    gauges.length > 1 && nameMenu("Quantity", gauges, quantity(), chooseGauge),
    menu("Range", RANGES, params.get("range") ?? "1", chooseRange),
  );
  const bar = h("div", { class: "bar" }, title, controls);
  return { node: h("section", { class: "card", id: "trend" }, bar, body), refresh };
}

/**
 * @param {string} label
 * @param {Series} series
 * @param {[number, number]} span
 * @param {Clock} clock
 * @returns {Drawing}
 */
function lineDrawing(label, series, span, clock) {
  const { times, digits } = withBreaks(series);
  const gaps = gapsIn(series, span);
  // A reading between two gaps has no line, so it gets a dot.
  const alone = [...times.keys()].filter((i) => digits[i] && !digits[i - 1] && !digits[i + 1]);
  const dots = { show: false, filter: alone, size: 5, fill: () => colour("accent") };
  return {
    label,
    data: [times, digits.map((text) => (text ? Number(text) : null))],
    series: [{ stroke: () => colour("accent"), fill: () => colour("wash"), width: 1.5, points: dots }],
    span,
    gaps,
    fromZero: /power|current/.test(series.quantity),
    axis: {
      incrs: TICK_STEPS,
      space: 56,
      splits: (_plot, _axis, start, end, step) => clock.ticks(start, end, step),
      values: (_, ticks) => ticks.map((tick) => tickName(clock.full(tick))),
    },
    summary: summary(series, gaps),
    describe(i) {
      if (digits[i]) return `${clock.full(times[i])} · ${digits[i]} ${series.unit}`;
      return `No readings between ${clock.short(times[i - 1])} and ${clock.short(times[i + 1])}`;
    },
  };
}

/**
 * @param {Series} series
 * @param {number[][]} gaps
 */
function summary({ count }, gaps) {
  const readings = count === "1" ? "1 reading" : `${count} readings`;
  if (gaps.length === 0) return `${readings}, no gaps`;
  const lost = duration(totalLength(gaps) / SECOND);
  return `${readings}, ${gaps.length} ${gaps.length > 1 ? "gaps" : "gap"} (${lost})`;
}

/**
 * Puts a point without a value into each gap.
 * @param {Series} series
 */
function withBreaks(series) {
  const ends = new Map(series.gaps);
  const points = series.times.flatMap((time, i) => {
    const point = { time: Number(time), digits: series.values[i] };
    if (!ends.has(time)) return [point];
    const middle = (point.time + Number(ends.get(time))) / 2;
    return [point, { time: middle, digits: "" }];
  });
  return { times: points.map((p) => p.time), digits: points.map((p) => p.digits) };
}

/**
 * Adds the silence before the first reading and after the last to the gaps.
 * @param {Series} series
 * @param {number[]} span
 */
function gapsIn(series, span) {
  const inner = series.gaps.map((gap) => gap.map(Number));
  const first = Number(series.times[0]);
  const last = Number(series.times.at(-1));
  const steps = Math.max(1, Number(series.count) - 1 - inner.length);
  const pace = (last - first - totalLength(inner)) / steps;
  const outer = [
    [span[0], first],
    [last, span[1]],
  ];
  return [...inner, ...outer.filter(([start, end]) => end - start > 2 * pace + MINUTE)];
}

/** @param {number[][]} gaps */
function totalLength(gaps) {
  return gaps.reduce((sum, [start, end]) => sum + end - start, 0);
}

/** @param {string} time as from Clock.full */
function tickName(time) {
  const [date, timeOfDay] = time.split(" ");
  return timeOfDay === "00:00:00" ? dayName(date) : timeOfDay.replace(/:00$/, "");
}
