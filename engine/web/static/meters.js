// The list of a site's meters, a page at a time.

import { get } from "./api.js";
import { amount, aside, badge, errorNote, fill, h, link, loader, menu, pager, placeholder, table } from "./dom.js";

/** @import {Meter} from "./api.js" */
/** @import {Context, View} from "./app.js" */

const PAGE = 50;
const STATES = ["ok", "degraded", "failing", "waiting", "stored"];
const LISTED_QUANTITIES = ["power", "energy_import"];
/** How long the keys must rest before a search, in milliseconds. */
const TYPING_PAUSE = 200;

/**
 * A latest value, marked if it is not current.
 * @param {Meter} meter
 * @param {string} quantity
 */
export function latest(meter, quantity) {
  const value = meter.values.find((v) => v.quantity === quantity);
  const shown = amount(value?.value, value?.unit);
  return value?.stale ? h("span", { class: "stale" }, h("em", {}, "old"), " ", shown) : shown;
}

/**
 * Loads the page of meters that the address names.
 * @param {Context} context
 * @param {(meters: Meter[], href: (meter: Meter) => string) => HTMLElement} draw
 */
export function meterList(context, draw) {
  const { params } = context;
  const node = h("div", {}, placeholder("Loading…"));
  /** @param {number} offset */
  const turn = (offset) => {
    context.remember("offset", String(offset || ""));
    refresh();
  };
  const refresh = loader(node, context.closed, async (signal) => {
    const offset = Number(params.get("offset")) || 0;
    const filter = { site: context.site.name, search: params.get("search"), state: params.get("state"), offset };
    const { meters, total } = await get("meters", { ...filter, limit: PAGE, quantity: LISTED_QUANTITIES }, signal);
    const narrowed = filter.search || filter.state || offset;
    const empty = narrowed ? "No meter matches." : "This site has no meters yet.";
    const href = (/** @type {Meter} */ meter) => link({ ...filter, meter: meter.name });
    const list = meters.length > 0 ? draw(meters, href) : placeholder(empty);
    fill(node, list, pager(offset, PAGE, Number(total), turn));
  });
  return { node, refresh };
}

/**
 * @param {Context} context
 * @returns {View}
 */
export function metersView(context) {
  const list = meterList(context, (meters, href) => {
    const rows = meters.map((meter) => cells(context, meter, href(meter)));
    return table(["Meter", "State", "Power#", "Energy import#", "Last reading#"], rows);
  });
  /**
   * @param {string} name
   * @param {string} value
   */
  const narrow = (name, value) => {
    context.remember(name, value);
    context.remember("offset", "");
    list.refresh();
  };
  const search = searchBox(context, (text) => narrow("search", text));
  const stateOptions = ["", ...STATES].map((state) => [state, state || "any state"]);
  const states = menu("State", stateOptions, context.params.get("state") ?? "", (state) => narrow("state", state));
  const counts = h("div", { class: "badges" });
  const controls = h("div", { class: "controls" }, search, states);
  const bar = h("div", { class: "bar" }, h("h1", {}, "Meters"), counts, controls);
  return {
    title: "Meters",
    node: h("div", { class: "stack" }, bar, h("section", { class: "card", id: "meters" }, list.node)),
    refresh() {
      const { meters } = context.site;
      fill(counts, ...STATES.map((state) => meters[state] && badge(state, `${meters[state]} ${state}`)));
      return list.refresh();
    },
  };
}

/**
 * @param {Context} context
 * @param {Meter} meter
 * @param {string} href
 */
function cells({ clock }, meter, href) {
  const about = [meter.model, ...Object.values(meter.tags ?? {})].filter(Boolean).join(" · ");
  const errorWithoutHint = meter.error && { ...meter.error, hint: undefined };
  return [
    [h("a", { class: "name", href }, meter.name), aside(about)],
    [badge(meter.state), errorNote(errorWithoutHint)],
    latest(meter, "power"),
    latest(meter, "energy_import"),
    meter.add ? "–" : clock.ago(meter.lastReading),
  ];
}

/**
 * @param {Context} context
 * @param {(text: string) => void} search
 */
function searchBox({ params, closed }, search) {
  const input = h("input", {
    type: "search",
    "aria-label": "Search by name, tag, model, serial or bus",
    placeholder: "Search",
    value: params.get("search") ?? "",
  });
  let timer = 0;
  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => {
      if (!closed.aborted) search(input.value.trim());
    }, TYPING_PAUSE);
  });
  return input;
}
