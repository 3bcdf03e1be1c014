// The chart of what a counter counted each day. The figures are the bill's, with its qualities.

import { get } from "./api.js";
import { Chart, colour, legend, stripes } from "./chart.js";
import { amount, badge, fill, h, loader, menu, nameMenu, placeholder, table } from "./dom.js";
import { add, dateOf, dayName } from "./format.js";

/** @import {Row} from "./api.js" */
/** @import {Context} from "./app.js" */
/** @import {Drawing} from "./chart.js" */
/** @typedef {{date: string, consumption: string | undefined, quality: string, note: string}} Day */

/** From best to worst. */
export const QUALITIES = ["measured", "estimated", "partial", "suspect", "missing"];

const RANGES = [
  ["7", "7 days"],
  ["30", "30 days"],
  ["90", "90 days"],
  ["365", "a year"],
];
const DEFAULT_DAYS = 30;
/** The most that the host gives at once. */
const MAX_ROWS = 5000;

/**
 * Joins the rows into which a roll-over, reset or exchange splits a day.
 * @param {Row[]} rows
 */
export function byDay(rows) {
  /** @type {Day[]} */
  const days = [];
  for (const row of rows) {
    const date = dateOf(row.period_start);
    if (days.at(-1)?.date !== date) days.push({ date, consumption: undefined, quality: row.quality, note: "" });
    const day = days[days.length - 1];
    if (row.consumption !== null) day.consumption = add(day.consumption ?? "0", row.consumption);
    day.quality = QUALITIES[Math.max(QUALITIES.indexOf(day.quality), QUALITIES.indexOf(row.quality))];
    if (day.quality === "missing" && day.consumption) day.quality = "partial";
    day.note = [day.note, row.note].filter(Boolean).join("; ");
  }
  return days;
}

/**
 * @param {Context} context
 * @param {string} meter
 * @param {string[]} counters none for a virtual meter
 */
export function dailyCard(context, meter, counters) {
  const { params } = context;
  const chart = new Chart(context.closed);
  const body = h("div", { class: "plot" }, placeholder("Loading…"));
  const title = h("h2", {}, "Daily energy");
  const figures = h("div");
  const keys = legend([
    ["measured", "measured"],
    ["marked", "estimated or partial"],
    ["suspect", "suspect"],
    ["gap", "no data"],
  ]);
  const below = h("div", {}, keys, h("details", {}, h("summary", {}, "Figures"), figures));
  const quantity = () => {
    const preferred = [params.get("counter") ?? "", "energy_import"];
    return preferred.find((name) => counters.includes(name)) ?? counters.at(0);
  };

  const refresh = loader(body, context.closed, async (signal) => {
    const length = Number(params.get("days")) || DEFAULT_DAYS;
    const from = context.clock.date(1 - length);
    const to = context.clock.date(1);
    const query = { site: context.site.name, meter, quantity: quantity(), from, to, every: "day", limit: MAX_ROWS };
    const { rows } = await get("billing", query, signal);
    if (rows.length === 0) return fill(body, placeholder("No readings in this range."));
    const { unit, quantity: counted } = rows[0];
    const days = byDay(rows.filter((row) => row.quantity === counted));
    fill(title, counted === "energy_import" ? "Daily energy" : `Daily ${counted}`, h("small", {}, ` ${unit}`));
    const cells = days.map((day) => [day.date, amount(day.consumption, unit), badge(day.quality), day.note]);
    fill(figures, table(["Day", "Consumption#", "Quality", "Note"], cells.reverse()));
    chart.draw(body, barDrawing(`Daily ${counted} of ${meter}`, days, unit), below);
  });

  /**
   * @param {string} name
   * @returns {(value: string) => void}
   */
  const chooser = (name) => (value) => {
    context.remember(name, value);
    refresh();
  };
  const controls = h(
    "div",
    { class: "controls" },
    counters.length > 1 && nameMenu("Counter", counters, quantity() ?? "", chooser("counter")),
    menu("Days", RANGES, params.get("days") ?? String(DEFAULT_DAYS), chooser("days")),
  );
  const bar = h("div", { class: "bar" }, title, controls);
  return { node: h("section", { class: "card", id: "daily" }, bar, body), refresh };
}

/**
 * The x axis counts the days from 0, and a day is 1 wide.
 * @param {string} label
 * @param {Day[]} days
 * @param {string} unit
 * @returns {Drawing}
 */
function barDrawing(label, days, unit) {
  /** @param {string[]} qualities */
  const heights = (...qualities) =>
    days.map((day) => (qualities.includes(day.quality) ? Number(day.consumption) : null));
  const measured = days.filter((day) => day.quality === "measured").length;
  return {
    label,
    data: [[...days.keys()], heights("measured"), heights("estimated", "partial"), heights("suspect")],
    series: [bars("accent"), stripedBars("mark"), stripedBars("bad")],
    span: [-0.5, days.length - 0.5],
    gaps: days.flatMap((day, i) => (day.consumption ? [] : [[i - 0.5, i + 0.5]])),
    fromZero: true,
    axis: {
      grid: { show: false },
      incrs: [1, 2, 3, 7, 14, 30, 60, 120],
      values: (_, ticks) => ticks.map((i) => (days[i] ? dayName(days[i].date) : "")),
    },
    summary: `${measured} of ${days.length} days measured`,
    describe(i) {
      const { date, consumption, quality } = days[i];
      return [date, consumption && `${consumption} ${unit}`, quality].filter(Boolean).join(" · ");
    },
  };
}

/**
 * @param {string} colourName
 * @returns {uPlot.Series}
 */
function bars(colourName) {
  const shareOfDay = 0.72;
  const maxPixels = 48;
  return {
    paths: uPlot.paths.bars?.({ size: [shareOfDay, maxPixels] }),
    points: { show: false },
    width: 1,
    stroke: () => colour(colourName),
    fill: () => colour(colourName),
  };
}

/**
 * @param {string} colourName
 * @returns {uPlot.Series}
 */
function stripedBars(colourName) {
  return { ...bars(colourName), fill: (plot) => stripes(plot, colourName) };
}
