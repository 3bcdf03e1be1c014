// The frame of the page: routing, refreshing and signing in.

import { activityView } from "./activity.js";
import { get, Refusal, request } from "./api.js";
import { billView } from "./bill.js";
import { card, errorNote, fill, h, link, nameMenu, placeholder } from "./dom.js";
import { Clock } from "./format.js";
import { meterView } from "./meter.js";
import { metersView } from "./meters.js";

/** @import {Overview, Site} from "./api.js" */

/**
 * What a view gets. Overview, site and clock are renewed before each refresh.
 * @typedef {object} Context
 * @property {Overview} overview
 * @property {Site} site
 * @property {Clock} clock
 * @property {URLSearchParams} params those of the address
 * @property {(name: string, value: string) => void} remember keeps a choice in the address
 * @property {AbortSignal} closed ends when another view is shown
 */

/** @typedef {{title: string, node: HTMLElement, refresh: () => unknown}} View */

const REFRESH = 10_000;
const TABS = { "": "Meters", bill: "Bill", activity: "Activity" };
const NO_ANSWER = "The host does not answer.";

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));
const siteSlot = byId("site");
const nav = byId("nav");
const alerts = byId("alerts");
const main = byId("view");
const footer = byId("footer");

let showing = new AbortController();

/** Shows the view that the address names, and keeps it fresh until the next. */
async function show() {
  showing.abort();
  showing = new AbortController();
  const closed = showing.signal;
  const page = new Page(closed);
  while (!closed.aborted) {
    try {
      await page.refresh();
    } catch (error) {
      if (closed.aborted) return;
      if (error instanceof Refusal && error.status === 401) return signIn();
      showOffline(error, page.shown?.context.clock);
    }
    await pause(closed);
  }
}

/** What one address shows. */
class Page {
  params = new URLSearchParams(location.hash.slice(1));
  /** @type {{context: Context, view: View} | undefined} */
  shown;

  /** @param {AbortSignal} closed */
  constructor(closed) {
    this.closed = closed;
  }

  /** @type {Context["remember"]} */
  remember = (name, value) => {
    if (value) this.params.set(name, value);
    else this.params.delete(name);
    history.replaceState(null, "", `#${this.params}`);
  };

  async refresh() {
    const { params, remember, closed } = this;
    const overview = await withTimeout(REFRESH, closed, (signal) => get("overview", {}, signal));
    const site = overview.sites.find((s) => s.name === params.get("site")) ?? overview.sites.at(0);
    const clock = new Clock(site?.timezone ?? "", overview.time);
    const tab = params.get("view") ?? "";
    document.body.classList.remove("offline");
    showHeader(overview, site, tab);
    showAlerts(overview, site, tab);
    showFooter(overview, clock);
    if (!site) {
      this.shown = undefined;
      fill(
        main,
        card("No sites yet", placeholder("Run a site script or import readings, and its meters appear here.")),
      );
      return;
    }
    if (this.shown?.context.site.name !== site.name) {
      const context = { overview, site, clock, params, remember, closed };
      const view = viewFor(params)(context);
      this.shown = { context, view };
      document.title = `${view.title} · ${site.name} · meterhost`;
      main.replaceChildren(view.node);
    }
    Object.assign(this.shown.context, { overview, site, clock });
    await withTimeout(3 * REFRESH, closed, this.shown.view.refresh);
  }
}

/** @param {URLSearchParams} params */
function viewFor(params) {
  if (params.get("view") === "bill") return billView;
  if (params.get("view") === "activity") return activityView;
  return params.has("meter") ? meterView : metersView;
}

/**
 * Gives up on work that takes too long, as when a cable is pulled.
 * @template T
 * @param {number} limit in milliseconds
 * @param {AbortSignal} closed
 * @param {(signal: AbortSignal) => T} work
 * @returns {Promise<Awaited<T>>}
 */
async function withTimeout(limit, closed, work) {
  const attempt = new AbortController();
  /** @type {Promise<never>} */
  const late = new Promise((_, reject) => attempt.signal.addEventListener("abort", reject));
  const timer = setTimeout(() => attempt.abort(), limit);
  try {
    const result = await Promise.race([work(attempt.signal), late]);
    closed.throwIfAborted();
    return result;
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Waits for the next refresh. A hidden page asks nothing.
 * @param {AbortSignal} closed
 * @returns {Promise<void>}
 */
function pause(closed) {
  return new Promise((resolve) => {
    const wake = () => {
      if (document.hidden && !closed.aborted) return;
      clearInterval(timer);
      document.removeEventListener("visibilitychange", wake);
      resolve();
    };
    const timer = setInterval(wake, REFRESH);
    document.addEventListener("visibilitychange", wake);
  });
}

/**
 * @param {Overview} overview
 * @param {Site | undefined} site
 * @param {string} tab
 */
function showHeader({ sites }, site, tab) {
  /** @param {string} name */
  const choose = (name) => {
    location.hash = link({ site: name, view: tab });
  };
  const names = sites.map((s) => s.name);
  fill(siteSlot, sites.length > 1 ? nameMenu("Site", names, site?.name ?? "", choose) : site?.name);
  const tabs = Object.entries(TABS).map(([view, text]) => {
    return site && h("a", { href: link({ site: site.name, view }), "aria-current": view === tab && "page" }, text);
  });
  fill(nav, ...tabs);
}

/**
 * @param {Overview} overview
 * @param {Site | undefined} site
 * @param {string} tab
 */
function showAlerts(overview, site, tab) {
  const [first, ...others] = overview.problems;
  const activity = link({ site: site?.name, view: "activity" });
  const more = others.length > 0 && h("a", { href: activity }, `and ${others.length} more`);
  fill(
    alerts,
    !overview.running && h("p", { class: "alert degraded" }, "No host is running. This is what the store has."),
    first && tab !== "activity" && h("p", { class: "alert degraded" }, first, " ", more),
  );
}

/**
 * @param {Overview} overview
 * @param {Clock} clock
 */
function showFooter(overview, clock) {
  const signOut = () => request("session", {}, { method: "DELETE" }).finally(show);
  fill(
    footer,
    h("span", {}, `As of ${clock.full(clock.now)} · times in ${clock.zone} · meterhost ${overview.version}`),
    overview.protected && h("button", { type: "button", id: "sign-out", click: signOut }, "Sign out"),
  );
}

/**
 * @param {unknown} error
 * @param {Clock | undefined} clock that of the view that is still shown
 */
function showOffline(error, clock) {
  const cause = error instanceof Refusal ? `The host refuses: ${error.message}.` : NO_ANSWER;
  const since = clock ? ` What you see is from ${clock.full(clock.now)}.` : "";
  document.body.classList.add("offline");
  fill(alerts, h("p", { class: "alert failing" }, `${cause}${since} Trying again.`));
}

function signIn() {
  showing.abort();
  const token = h("input", {
    type: "password",
    id: "token",
    name: "token",
    autocomplete: "current-password",
    required: true,
  });
  const verdict = h("div", { role: "alert" });
  /** @param {Event} event */
  const submit = async (event) => {
    event.preventDefault();
    try {
      // Fetch throws on some characters in a header. A space only makes the token wrong.
      const text = token.value.trim().replace(/[^!-~]/g, " ");
      await request("session", {}, { method: "POST", headers: { Authorization: `Bearer ${text}` } });
      show();
    } catch (error) {
      const message = error instanceof Refusal ? "That is not this host’s token." : NO_ANSWER;
      fill(verdict, errorNote(new Error(message)));
    }
  };
  document.title = "Sign in · meterhost";
  document.body.classList.remove("offline");
  for (const part of [siteSlot, nav, alerts, footer]) fill(part);
  const title = h("h1", {}, "Sign in");
  const label = h("label", { for: "token" }, "Token");
  const button = h("button", { class: "primary" }, "Sign in");
  main.replaceChildren(h("form", { class: "card sign-in", submit }, title, label, token, button, verdict));
  token.focus();
}

addEventListener("hashchange", () => {
  scrollTo(0, 0);
  main.focus({ preventScroll: true });
  show();
});
show();
