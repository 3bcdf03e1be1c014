// The JSON API as the page sees it. Every number arrives as text, with its exact digits.

/**
 * @typedef {{code: string, message: string, hint?: string}} Problem
 * @typedef {{requests: string, retries: string, timeouts: string, checksumErrors: string, badReplies: string,
 *   exceptions: string, replyTime: string, lastSuccess?: string}} Traffic
 * @typedef {{name: string, cron: string, state: string, running: boolean, last?: string, next?: string,
 *   seconds: string, runs: string, failures: string, skipped: string, missed: string, error?: Problem}} Run
 * @typedef {{name: string, state: string, backlog: string, lag: string, sent: string, delivered?: string,
 *   error?: Problem}} Target
 * @typedef {{name: string, timezone: string, state: string, error?: Problem, meters: Record<string, string>,
 *   polls: Run[], jobs: Run[], targets: Target[]}} Site
 * @typedef {{time: string, site?: string, kind: string, name?: string, error?: Problem, count: string}} Incident
 * @typedef {{fileSize: string, freeSpace: string, readings: string, held: string, dropped: string,
 *   newest?: string, lastError?: string}} Store
 * @typedef {{version: string, time: string, running: boolean, protected: boolean, problems: string[], sites: Site[],
 *   buses: {name: string, health: Traffic, error?: Problem}[], store: Store, errors: Incident[]}} Overview
 * @typedef {{quantity: string, kind: string, value: string, unit: string, time: string, stale: boolean}} Value
 * @typedef {{name: string, model?: string, bus?: string, unit: string, serial?: string, tags?: Record<string, string>,
 *   state: string, lastReading?: string, error?: Problem, health: Traffic, multiplier?: string,
 *   add?: string[], subtract?: string[], values: Value[]}} Meter
 * @typedef {{label: string, start: string, end: string}} Period
 * @typedef {{period: Period, quantity: string, unit: string, count: string, times: string[], values: string[],
 *   gaps: [string, string][]}} Series
 * @typedef {{meter: string, quantity: string, period_start: string, start_time: ?string, start_value: ?string,
 *   end_time: ?string, end_value: ?string, multiplier: string, consumption: ?string, unit: string, quality: string,
 *   note: string, tags: Record<string, string>}} Row
 * @typedef {{period: Period, total: string, qualities: Record<string, string>, rows: Row[]}} Bill
 * @typedef {{overview: Overview, meters: {total: string, meters: Meter[]}, series: Series, billing: Bill}} Answers
 * @typedef {Record<string, string | number | string[] | null | undefined>} Query
 */

/** A little more than the host takes to refuse a slow query, in milliseconds. */
const TIMEOUT = 130_000;

/** A string or a number in JSON. */
const JSON_TOKEN = /"(?:[^"\\]|\\.)*"|-?\d[\d.eE+-]*/g;

/** An answer that is not a success. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {Problem} problem
   */
  constructor(status, problem) {
    super(describe(problem));
    this.status = status;
  }
}

/** @param {Problem} problem */
export function describe(problem) {
  return problem.hint ? `${problem.message}: ${problem.hint}` : problem.message;
}

/**
 * Encodes a query, leaving out what is empty.
 * @param {Query} query
 */
export function encode(query) {
  const params = new URLSearchParams();
  for (const [name, value] of Object.entries(query)) {
    for (const one of [value].flat()) {
      if (one) params.append(name, String(one));
    }
  }
  return params.toString();
}

/**
 * @param {string} route
 * @param {Query} query
 * @param {RequestInit} [options]
 */
export async function request(route, query, options) {
  const url = `api/v1/${route}?${encode(query)}`;
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT), ...options });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  const fromProxy = { code: "http", message: `the server answered with status ${response.status}` };
  throw new Refusal(response.status, body.error ?? fromProxy);
}

/**
 * @template {keyof Answers} R
 * @param {R} route
 * @param {Query} query
 * @param {AbortSignal} signal
 * @returns {Promise<Answers[R]>}
 */
export async function get(route, query, signal) {
  const response = await request(route, query, { signal });
  return JSON.parse(quoteNumbers(await response.text()));
}

/**
 * Turns numbers into strings, since JSON.parse would round them.
 * @param {string} json
 */
function quoteNumbers(json) {
  return json.replace(JSON_TOKEN, (token) => (token.startsWith('"') ? token : `"${token}"`));
}
