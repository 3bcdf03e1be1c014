// A period's bill, and its download.

import { get, request } from "./api.js";
import { QUALITIES } from "./daily.js";
import { amount, aside, badge, errorNote, fill, h, link, loader, menu, pager, placeholder, table } from "./dom.js";

/** @import {Bill, Query, Row} from "./api.js" */
/** @import {Context, View} from "./app.js" */

const PAGE = 200;
const PERIODS = [
  "last-month",
  "this-month",
  "yesterday",
  "today",
  "last-week",
  "last-quarter",
  "this-year",
  "last-year",
];
const FORMATS = [
  ["", "Standard CSV"],
  ["excel", "For Excel, 1.5"],
  ["excel-comma", "For Excel, 1,5"],
];
/** How long the browser has to save a download, in milliseconds. */
const SAVE_TIME = 60_000;

/**
 * @param {Context} context
 * @returns {View}
 */
export function billView(context) {
  const { params } = context;
  const meter = params.get("meter");
  const query = () => ({ site: context.site.name, meter, period: params.get("period") ?? PERIODS[0] });
  const body = h("div", {}, placeholder("Working out the bill…"));
  const trouble = h("div", { role: "alert" });
  let offset = 0;
  let preset = "";

  /** @param {number} to */
  const turn = (to) => {
    offset = to;
    load();
  };
  const load = loader(body, context.closed, async (signal) => {
    fill(trouble);
    body.classList.add("waiting");
    const bill = await get("billing", { ...query(), offset, limit: PAGE }, signal).finally(() => {
      if (!signal.aborted) body.classList.remove("waiting");
    });
    fill(
      body,
      billHeading(context, bill),
      bill.rows.length > 0 ? rowTable(context, bill.rows) : placeholder("No meter has readings in this period."),
      pager(offset, PAGE, Number(bill.total), turn),
    );
  });

  const picker = periodPicker((period) => {
    context.remember("period", period);
    turn(0);
  });
  /** @param {Event} event */
  const submit = (event) => {
    event.preventDefault();
    picker.choose(picker.entered());
  };
  const save = () => {
    // What is typed but not yet shown would otherwise download the period before it.
    if (picker.entered() !== query().period) picker.choose(picker.entered());
    download({ ...query(), preset }).catch((error) => fill(trouble, errorNote(error)));
  };
  const formats = menu("Format", FORMATS, "", (chosen) => {
    preset = chosen;
  });
  const saveButton = h("button", { type: "button", class: "primary", id: "download", click: save }, "Download CSV");
  const form = h("form", { class: "bar", submit }, picker.node, h("div", { class: "controls" }, formats, saveButton));
  const all = meter && h("a", { href: link({ site: context.site.name, view: "bill" }) }, "All meters");
  const bar = h("div", { class: "bar" }, h("h1", {}, meter ? `Bill for ${meter}` : "Bill"), all);
  picker.choose(query().period);
  return {
    title: "Bill",
    node: h("div", { class: "stack" }, bar, form, trouble, h("section", { class: "card", id: "bill" }, body)),
    refresh() {}, // a bill is costly, and is worked out only when asked for
  };
}

/**
 * A menu of the common periods, and a field for any other.
 * @param {(period: string) => void} show
 */
function periodPicker(show) {
  const other = h("input", {
    type: "text",
    id: "period",
    "aria-label": "Another period",
    title: "Such as 2026-10, 2026-Q4 or 2026-10-01..2026-10-15",
    placeholder: "2026-10",
    spellcheck: "false",
  });
  /** @param {string} period */
  const choose = (period) => {
    const isCommon = PERIODS.includes(period);
    common.value = isCommon ? period : "";
    other.value = isCommon ? "" : period;
    show(period);
  };
  const options = [...PERIODS, ""].map((period) => [period, period.replace("-", " ") || "other"]);
  const common = menu("Common periods", options, "", (period) => {
    if (period) choose(period);
    else other.select();
  });
  return {
    node: h("div", { class: "group" }, common, other, h("button", {}, "Show")),
    choose,
    entered: () => other.value.trim() || common.value || PERIODS[0],
  };
}

/**
 * @param {Context} context
 * @param {Bill} bill
 */
function billHeading({ clock }, { period, qualities }) {
  const withoutZeros = (/** @type {string} */ time) => clock.full(time).replace(/( 00:00)?:00$/, "");
  const counts = QUALITIES.map((quality) => qualities[quality] && badge(quality, `${qualities[quality]} ${quality}`));
  return h(
    "div",
    { class: "bar" },
    h("h2", {}, period.label),
    aside(`from ${withoutZeros(period.start)} until ${withoutZeros(period.end)}`),
    h("div", { class: "controls badges" }, ...counts),
  );
}

/**
 * @param {Context} context
 * @param {Row[]} rows
 */
function rowTable({ site, clock }, rows) {
  /**
   * @param {?string} value
   * @param {?string} time
   */
  const end = (value, time) => [amount(value ?? undefined), time && aside(clock.full(time).replace(/:00$/, ""))];
  const cells = rows.map((row) => {
    const name = h("a", { class: "name", href: link({ site: site.name, meter: row.meter }) }, row.meter);
    const consumption = h("strong", {}, amount(row.consumption ?? undefined, row.unit));
    return [
      [name, aside(Object.values(row.tags).join(" · "))],
      row.quantity,
      end(row.start_value, row.start_time),
      end(row.end_value, row.end_time),
      [consumption, row.multiplier !== "1" && aside(`multiplier ${row.multiplier}`)],
      [badge(row.quality), row.note && aside(row.note)],
    ];
  });
  return table(["Meter", "Quantity", "Start#", "End#", "Consumption#", "Quality"], cells);
}

/**
 * Fetches before it saves, so that a refusal is shown and not saved as a bill.
 * @param {Query} query
 */
async function download(query) {
  const response = await request("billing.csv", query);
  const href = URL.createObjectURL(await response.blob());
  h("a", { href, download: fileName(response) }).click();
  setTimeout(() => URL.revokeObjectURL(href), SAVE_TIME);
}

/** @param {Response} response */
function fileName(response) {
  const disposition = response.headers.get("Content-Disposition") ?? "";
  const found = /filename(?:\*=utf-8''|=)"?([^";]+)/.exec(disposition);
  return found ? decodeURIComponent(found[1]) : "bill.csv";
}
