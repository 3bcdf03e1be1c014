// Times in a site's zone, and exact sums.

// Lengths of time, in milliseconds.
export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

/**
 * Throws if the browser does not know the zone.
 * @param {string} timeZone
 */
function formatIn(timeZone) {
  return new Intl.DateTimeFormat("en-GB", {
    timeZone,
    year: "numeric",
    month: "2-digit",
    day: "2-digit",
    hour: "2-digit",
    minute: "2-digit",
    second: "2-digit",
    hourCycle: "h23",
  });
}

/** Words times in one zone. Where the browser does not know the zone, it uses UTC. */
export class Clock {
  /**
   * @param {string} zone
   * @param {string} now the host's time, which may differ from the browser's
   */
  constructor(zone, now) {
    try {
      this.format = formatIn(zone);
      this.zone = zone;
    } catch {
      this.format = formatIn("UTC");
      this.zone = "UTC";
    }
    this.now = Date.parse(now);
  }

  /**
   * Gives YYYY-MM-DD HH:MM:SS.
   * @param {string | number} time
   */
  full(time) {
    const p = Object.fromEntries(this.format.formatToParts(new Date(time)).map((part) => [part.type, part.value]));
    return `${p.year}-${p.month}-${p.day} ${p.hour}:${p.minute}:${p.second}`;
  }

  /**
   * Leaves out today's date, and seconds that are 0.
   * @param {string | number | undefined | null} time
   */
  short(time) {
    if (!time) return "–";
    const today = this.date(0);
    return this.full(time).replace(`${today} `, "").replace(/:00$/, "");
  }

  /**
   * Gives the date some days from today.
   * @param {number} days
   */
  date(days) {
    const today = Date.parse(dateOf(this.full(this.now)));
    return dateOf(new Date(today + days * DAY).toISOString());
  }

  /**
   * Gives how far the zone's clocks are ahead of UTC at a moment, in milliseconds.
   * @param {number} time
   */
  #offset(time) {
    const wall = Date.parse(`${this.full(time).replace(" ", "T")}Z`);
    return wall - Math.floor(time / SECOND) * SECOND;
  }

  /**
   * Gives the moments in a range at which the zone's clocks show a multiple of step.
   * @param {number} start
   * @param {number} end
   * @param {number} step
   */
  ticks(start, end, step) {
    /** @type {Set<number>} */
    const ticks = new Set();
    const firstWall = Math.ceil((start + this.#offset(start)) / step) * step;
    const lastWall = end + this.#offset(end);
    for (let wall = firstWall; wall <= lastWall; wall += step) {
      // The first guess may lie on the other side of a change of the clocks.
      const guess = wall - this.#offset(wall);
      ticks.add(wall - this.#offset(guess));
    }
    return [...ticks];
  }

  /** @param {string | undefined} time */
  ago(time) {
    if (!time) return "never";
    const seconds = (this.now - Date.parse(time)) / SECOND;
    if (seconds < -60) return `in ${duration(-seconds)}`;
    return seconds < 5 ? "just now" : `${duration(seconds)} ago`;
  }
}

/**
 * Gives the YYYY-MM-DD that a time starts with.
 * @param {string} time
 */
export const dateOf = (time) => time.slice(0, 10);

/**
 * Gives "14 Oct" for a text that starts with 2026-10-14.
 * @param {string} date
 */
export function dayName(date) {
  const [, month, day] = dateOf(date).split("-").map(Number);
  return `${day} ${MONTHS[month - 1]}`;
}

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 1) return `${Math.round(seconds * 1000)} ms`;
  const ms = seconds * SECOND;
  if (ms < 2 * MINUTE) return `${Math.round(seconds)} s`;
  if (ms < 2 * HOUR) return `${Math.round(ms / MINUTE)} min`;
  if (ms < 2 * DAY) return `${Math.round((10 * ms) / HOUR) / 10} h`;
  return `${Math.round(ms / DAY)} days`;
}

/** @param {string} bytes */
export function size(bytes) {
  const n = Number(bytes);
  if (n < 1e6) return `${Math.round(n / 1e3)} kB`;
  if (n < 1e9) return `${(n / 1e6).toFixed(1)} MB`;
  return `${(n / 1e9).toFixed(1)} GB`;
}

/**
 * Adds two plain decimals without rounding.
 * @param {string} a
 * @param {string} b
 */
export function add(a, b) {
  const [wholeA, fractionA = ""] = a.split(".");
  const [wholeB, fractionB = ""] = b.split(".");
  const places = Math.max(fractionA.length, fractionB.length);
  const sum = BigInt(wholeA + fractionA.padEnd(places, "0")) + BigInt(wholeB + fractionB.padEnd(places, "0"));

  const sign = sum < 0n ? "-" : "";
  const digits = String(sum)
    .slice(sign.length)
    .padStart(places + 1, "0");
  const point = digits.length - places;
  const whole = digits.slice(0, point);
  const fraction = digits.slice(point).replace(/0+$/, "");
  return fraction ? `${sign}${whole}.${fraction}` : `${sign}${whole}`;
}
