// One meter: its state, its charts and its latest values.

import { get } from "./api.js";
import { dailyCard } from "./daily.js";
import { amount, aside, badge, card, errorNote, facts, fill, h, link, loader, placeholder } from "./dom.js";
import { duration } from "./format.js";
import { latest, meterList } from "./meters.js";
import { trendCard } from "./trend.js";

/** @import {Meter} from "./api.js" */
/** @import {Context, View} from "./app.js" */

const CHART_REFRESH = 60_000;

/**
 * @param {Context} context
 * @returns {View}
 */
export function meterView(context) {
  const name = context.params.get("meter") ?? "";
  const others = sideList(context, name);
  const head = h("div", { class: "stack" }, placeholder("Loading…"));
  const charts = chartStack(context, name);
  const details = h("div", { class: "stack" });

  const load = loader(head, context.closed, async (signal) => {
    const { meters } = await get("meters", { site: context.site.name, meter: name }, signal).catch((error) => {
      if (!signal.aborted) fill(details); // old values must not stand below an error
      throw error;
    });
    const [meter] = meters;
    fill(head, ...heading(context, meter));
    fill(details, values(context, meter), meter.bus && traffic(meter));
    charts.update(meter);
  });
  const body = h("div", { class: "stack", id: "meter" }, head, charts.node, details);
  const side = h("nav", { class: "card side", "aria-label": "Meters" }, others.node);
  return {
    title: name,
    node: h("div", { class: "split" }, body, side),
    refresh: () => Promise.all([load(), others.refresh()]),
  };
}

/**
 * @param {Context} context
 * @param {string} current the name of the meter that is shown
 */
function sideList(context, current) {
  return meterList(context, (meters, href) => {
    const items = meters.map((meter) => {
      const entry = h("a", { href: href(meter), "aria-current": meter.name === current && "page" });
      entry.append(h("span", { class: "name" }, meter.name), badge(meter.state), aside(latest(meter, "power")));
      return h("li", {}, entry);
    });
    return h("ul", {}, ...items);
  });
}

/**
 * A meter's charts. They are made anew only when it has other quantities than before.
 * @param {Context} context
 * @param {string} name
 */
function chartStack(context, name) {
  const node = h("div", { class: "stack" });
  /** @type {{node: HTMLElement, refresh: () => unknown}[]} */
  let cards = [];
  let madeFor = "";
  let drawnAt = 0;

  /** @param {Meter} meter */
  const update = (meter) => {
    const gauges = quantitiesOf(meter, "gauge");
    const counters = quantitiesOf(meter, "counter");
    const quantities = `${gauges} ${counters}`;
    if (quantities !== madeFor) {
      cards = [];
      if (gauges.length > 0) cards.push(trendCard(context, name, gauges));
      if (counters.length > 0 || meter.add) cards.push(dailyCard(context, name, counters));
      node.replaceChildren(...cards.map((c) => c.node));
      madeFor = quantities;
      drawnAt = 0;
    }
    if (Math.abs(context.clock.now - drawnAt) >= CHART_REFRESH) {
      drawnAt = context.clock.now;
      for (const c of cards) c.refresh();
    }
  };
  return { node, update };
}

/**
 * @param {Meter} meter
 * @param {string} kind
 */
function quantitiesOf(meter, kind) {
  return meter.values.filter((v) => v.kind === kind).map((v) => v.quantity);
}

/**
 * @param {Context} context
 * @param {Meter} meter
 */
function heading({ site, clock }, meter) {
  const href = link({ site: site.name, view: "bill", meter: meter.name });
  const bill = h("a", { class: "button", href }, "Bill this meter");
  const multiplied = meter.multiplier && meter.multiplier !== "1";
  return [
    h("div", { class: "bar" }, h("h1", {}, meter.name), badge(meter.state), h("div", { class: "controls" }, bill)),
    errorNote(meter.error),
    facts([
      ["Last reading", !meter.add && clock.ago(meter.lastReading)],
      ["Model", meter.model],
      ["Serial", meter.serial],
      ["Bus", meter.bus && `${meter.bus}, unit ${meter.unit}`],
      ["Sum of", meter.add && [meter.add.join(" + "), ...(meter.subtract ?? [])].join(" − ")],
      ["Multiplier", multiplied && `× ${meter.multiplier}, in bills and daily energy only`],
      ...Object.entries(meter.tags ?? {}),
    ]),
  ];
}

/**
 * @param {Context} context
 * @param {Meter} meter
 */
function values({ clock }, meter) {
  if (meter.values.length === 0) return !meter.add && card("Latest values", placeholder("No readings yet."));
  const items = meter.values.map((v) => {
    const mark = v.stale && h("em", {}, `old, ${clock.short(v.time)} `);
    return h("div", { class: v.stale && "stale" }, h("dt", {}, v.quantity), h("dd", {}, mark, amount(v.value, v.unit)));
  });
  return card("Latest values", h("dl", { class: "values" }, ...items));
}

/** @param {Meter} meter */
function traffic({ health }) {
  return card(
    "Communication",
    facts([
      ["Requests", health.requests],
      ["Retries", health.retries],
      ["Time-outs", health.timeouts],
      ["Bad checksums", health.checksumErrors],
      ["Bad replies", health.badReplies],
      ["Exceptions", health.exceptions],
      ["Reply time", Number(health.replyTime) > 0 && duration(Number(health.replyTime))],
    ]),
  );
}
