// What the host is doing: polls, jobs, forwarding, buses, the store and recent errors.

import { aside, badge, card, errorNote, facts, fill, h, placeholder, table } from "./dom.js";
import { duration, size } from "./format.js";

/** @import {Run} from "./api.js" */
/** @import {Context, View} from "./app.js" */

const MAX_PROBLEMS = 100;

/**
 * @param {Context} context
 * @returns {View}
 */
export function activityView(context) {
  const node = h("div", { class: "stack", id: "activity" });
  const refresh = () => {
    const { site } = context;
    const state = badge(site.state, site.state === "stored" ? "no script" : `script ${site.state}`);
    fill(
      node,
      h("div", { class: "bar" }, h("h1", {}, "Activity"), state),
      errorNote(site.error),
      problems(context),
      runs(context, "Poll", site.polls),
      runs(context, "Job", site.jobs),
      targets(context),
      buses(context),
      store(context),
      incidents(context),
    );
  };
  return { title: "Activity", node, refresh };
}

/** @param {string} text */
const name = (text) => h("span", { class: "name" }, text);

/**
 * Gives nothing for a count of 0.
 * @param {string} count
 * @param {string} what
 */
const tally = (count, what) => count !== "0" && aside(`${count} ${what}`);

/** @param {Context} context */
function problems({ overview: { problems } }) {
  const items = problems.slice(0, MAX_PROBLEMS).map((text) => h("li", {}, text));
  const more = problems.length > MAX_PROBLEMS && aside(`and ${problems.length - MAX_PROBLEMS} more`);
  return items.length > 0 && card("Needs attention", h("ul", { class: "problems" }, ...items), more);
}

/**
 * @param {Context} context
 * @param {string} kind
 * @param {Run[]} list
 */
function runs({ clock }, kind, list) {
  const rows = list.map((run) => [
    [name(run.name), run.cron !== run.name && aside(run.cron)],
    [badge(run.state), run.running && aside("running now"), errorNote(run.error)],
    [clock.short(run.last), run.last && aside(`took ${duration(Number(run.seconds))}`)],
    clock.short(run.next),
    [run.runs, tally(run.failures, "failed"), tally(run.skipped, "skipped"), tally(run.missed, "missed")],
  ]);
  const columns = [kind, "State", "Last run#", "Next run#", "Runs#"];
  return card(`${kind}s`, rows.length > 0 ? table(columns, rows) : placeholder("None."));
}

/** @param {Context} context */
function targets({ site, clock }) {
  const rows = site.targets.map((target) => [
    name(target.name),
    [badge(target.state), errorNote(target.error)],
    clock.short(target.delivered),
    [target.backlog, target.backlog !== "0" && aside(`${duration(Number(target.lag))} behind`)],
    target.sent,
  ]);
  return rows.length > 0 && card("Forwarding", table(["Target", "State", "Last delivery#", "Waiting#", "Sent#"], rows));
}

/** @param {Context} context */
function buses({ overview, clock }) {
  const rows = overview.buses.map(({ name: bus, health, error }) => [
    [name(bus), errorNote(error)],
    clock.ago(health.lastSuccess),
    health.requests,
    health.timeouts,
    health.checksumErrors,
    Number(health.replyTime) > 0 ? duration(Number(health.replyTime)) : "–",
  ]);
  const columns = ["Bus", "Last reply", "Requests#", "Time-outs#", "Bad checksums#", "Reply time#"];
  return rows.length > 0 && card("Buses", table(columns, rows));
}

/** @param {Context} context */
function store({ overview: { store }, clock }) {
  return card(
    "Store",
    facts([
      ["Size", size(store.fileSize)],
      ["Free on disk", store.freeSpace !== "-1" && size(store.freeSpace)],
      ["Newest reading", clock.short(store.newest)],
      ["Readings since the start", store.readings],
      ["Waiting for the disk", store.held],
      ["Dropped", store.dropped],
      ["Last error", store.lastError],
    ]),
  );
}

/** @param {Context} context */
function incidents({ overview, site, clock }) {
  const own = overview.errors.filter((incident) => !incident.site || incident.site === site.name);
  const rows = own.map((incident) => [
    name(`${incident.kind} ${incident.name ?? ""}`),
    errorNote(incident.error),
    clock.short(incident.time),
    incident.count,
  ]);
  const columns = ["Source", "Error", "Last seen#", "Times#"];
  return card("Recent errors", rows.length > 0 ? table(columns, rows) : placeholder("None."));
}
