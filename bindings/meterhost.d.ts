// The API of meterhost's site scripts. Calls wait for their result.

/** A meter, or its name. */
type MeterRef = Meter | string;
/** A quantity such as "power", or a pattern such as "voltage_*"; or a list of them. */
type Quantities = string | string[];
/** A Date, or text such as "2026-10-14 10:30" in the site's zone. */
type Time = Date | string;
/** Milliseconds, or text such as "2s". */
type Duration = number | string;
type NumberType = "u16" | "s16" | "u32" | "s32" | "u48" | "s48" | "u64" | "s64" | "f32" | "f64";
/** The order of bytes on the wire, where A is the highest. */
type ByteOrder = "ABCD" | "BADC" | "CDAB" | "DCBA";

/** What the API throws. */
interface MeterhostError extends Error {
  /** Such as "timeout", "offline", "exception" or "invalid". */
  code: string;
  hint?: string;
}

interface Reading {
  site: string;
  meter: string;
  time: Date;
  /** Empty if the meter has none. */
  serial: string;
  /** What the meter lacks, or marks as absent, is left out. */
  values: Record<string, number>;
  units: Record<string, string>;
  /** Why a wanted quantity is not among the values. */
  errors: Record<string, string>;
  /** From readAll: why nothing could be read. */
  error?: MeterhostError;
}

interface MeterOptions {
  /** Such as "tcp://192.0.2.20", "rtu:///dev/ttyUSB0?baud=19200" or "sim://". */
  bus?: string;
  /** The Modbus address. The default is 1. */
  unit?: number;
  /** A built-in model, or the path of a driver. Without one the meter has raw access only. */
  model?: string;
  options?: Record<string, string | number | boolean>;
  /** Each becomes a column in bills. */
  tags?: Record<string, string>;
  /** Scales consumption in bills, as for a CT that the meter does not know of. */
  multiplier?: number;
  /** Where the counters restart from 0. */
  rollover?: number;
  /** In W. A rise that needs more makes a bill's row suspect. */
  maxPower?: number;
  /** The same for a volume, in m³/h. */
  maxFlow?: number;
  /** Make a virtual meter, for bills. */
  add?: Part[];
  subtract?: Part[];
  /** Other terms from a time on. */
  changes?: Change[];
  /** Earlier names, whose readings are this meter's in bills. */
  formerly?: string[];
  /** It has no rows after this time. */
  until?: string | Date;
}

/** With a quantity, that counter counts towards the virtual meter's energy_import. */
type Part = MeterRef | { meter: MeterRef; quantity: string };

interface Change {
  /** A date or time in the site's zone. */
  from: string | Date;
  multiplier?: number;
  /** Merged into the earlier ones. */
  tags?: Record<string, string>;
  add?: Part[];
  subtract?: Part[];
}

interface Outcome {
  changes: { name: string; before: unknown; after: unknown }[];
  frames: { hex: string; meaning: string }[];
  /** Where the meter is afterwards. */
  bus: string;
  unit: number;
  moved?: boolean;
  dryRun?: boolean;
  note?: string;
}

interface Meter {
  readonly name: string;
  readonly bus?: string;
  readonly unit?: number;
  readonly model?: string;
  readonly tags: Record<string, string>;
  /** Reads all quantities by default. Throws if it got none. */
  read(quantities?: Quantities): Reading;
  /** The newest stored reading. */
  latest(): Reading | null;
  /** Identity, alarms and errors by name. */
  info(): Record<string, any>;
  settings(): Record<string, any>;
  /** Writes settings and reads them back. Needs --allow-writes. */
  configure(settings: Record<string, string | number | boolean>, options?: { dryRun?: boolean }): Outcome;
  /** Needs --allow-writes, and confirm: true if it erases data. */
  command(
    name: string,
    args?: Record<string, string | number | boolean>,
    options?: { confirm?: boolean; dryRun?: boolean },
  ): Outcome;
  /** Records that the meter was replaced, and returns the correction's number. */
  exchange(options: {
    at: Time;
    /** The old meter's last values, by quantity. */
    final?: Record<string, number>;
    /** The new meter's first values. */
    first?: Record<string, number>;
    oldSerial?: string;
    newSerial?: string;
    reason?: string;
  }): number;
  /** Keeps readings out of bills, and returns the correction's number. */
  exclude(options: { at?: Time; from?: Time; to?: Time; quantities?: string[]; reason: string }): number;
  readHolding(address: number, count?: number): number[];
  readInput(address: number, count?: number): number[];
  readCoils(address: number, count?: number): boolean[];
  readDiscrete(address: number, count?: number): boolean[];
  writeRegister(address: number, value: number, options?: { confirm?: boolean }): void;
  writeRegisters(address: number, values: number[], options?: { confirm?: boolean }): void;
  writeCoil(address: number, value: boolean): void;
  writeCoils(address: number, values: boolean[]): void;
  /** In JSON a meter is its name. */
  toJSON(): string;
}

interface Period {
  /** Safe in a file name. */
  label: string;
  start: Date;
  /** Not included. */
  end: Date;
}

interface Query {
  /** The default is the script's own. */
  site?: string;
  meters?: MeterRef | MeterRef[];
  quantities?: Quantities;
  period?: Period | string;
  startDay?: number;
  from?: Time;
  /** Not included. */
  to?: Time;
  timezone?: string;
}

interface BillQuery extends Query {
  /** Such as "15m", "hour", "day" or "month". */
  every?: string;
  /** How far from a boundary a reading may be to stand for it. The default is "5m". */
  tolerance?: string;
  /** The longest gap to interpolate across. */
  maxGap?: string;
  peak?: boolean;
  demandWindow?: string;
  explain?: boolean;
  /** Throws unless every row is measured. */
  strict?: boolean;
  /** Records the rows under this name, or returns them as they were recorded. */
  issue?: string;
  /** Replaces the issued bill, and keeps the earlier version. */
  reissue?: boolean;
  /** Returns that version of the issued bill, in place of the latest. */
  issueVersion?: number;
  /** Splits each tenant's use into a solar and a grid row: in proportion to use, or by fixed fractions. */
  solar?: { plant: MeterRef; quantity?: string; among?: MeterRef[]; keys?: Record<string, number> };
}

interface ReadingRow {
  time: Date;
  site: string;
  meter: string;
  quantity: string;
  value: number;
  unit: string;
  serial: string;
}

interface BillRow {
  site: string;
  meter: string;
  serial: string;
  quantity: string;
  period_start: Date;
  period_end: Date;
  start_time: Date | null;
  start_value: number | null;
  end_time: Date | null;
  end_value: number | null;
  multiplier: number;
  /** Null if the quality is "missing". */
  consumption: number | null;
  unit: string;
  quality: "measured" | "estimated" | "partial" | "suspect" | "missing";
  note: string;
  peak_demand?: number | null;
  peak_unit?: string;
  peak_time?: Date | null;
  tags: Record<string, string>;
  explain?: { role: string; meter: string; serial: string; time: Date; value: number; reason: string }[];
}

interface ExportOptions {
  preset?: "excel" | "excel-comma";
  /** Chooses and orders the columns. "meter=Flat" renames one. */
  columns?: string[];
  delimiter?: string;
  decimal?: string;
  bom?: boolean;
  crlf?: boolean;
  /** "rfc3339", "unix", or a pattern such as "DD.MM.YYYY HH:mm". */
  dateFormat?: string;
  layout?: "long" | "wide";
  /** Drops an earlier file that differs, which is otherwise kept. */
  overwrite?: boolean;
}

interface PublishOptions {
  meters?: MeterRef[];
  quantities?: string[];
  from?: Time;
  label?: string;
  username?: string;
  password?: string;
  /** Paths of PEM files. */
  ca?: string;
  cert?: string;
  key?: string;
  topic?: string;
  clientId?: string;
  /** Announces sensors to Home Assistant. */
  discovery?: boolean;
  discoveryPrefix?: string;
  source?: string;
  schema?: string;
  table?: string;
  measurement?: string;
  retentionPolicy?: string;
  token?: string;
  org?: string;
}

interface Alarm {
  site: string;
  kind: "meter" | "job" | "script" | "store" | "poll" | "clock" | "bus";
  name: string;
  time: Date;
}

interface HttpOptions {
  headers?: Record<string, string>;
  /** The default is 10 s. */
  timeout?: Duration;
}

interface HttpResponse {
  status: number;
  ok: boolean;
  /** Names are in small letters. */
  headers: Record<string, string>;
  body: string;
  json(): any;
}

/** Names the site and its zone. The defaults are the file's name and the machine's zone. */
declare function site(options: {
  name?: string;
  timezone?: string;
  /** Thins or drops old gauges, with times such as "90d". Counters are always kept. */
  retention?: { thinAfter?: string; thinTo?: string; dropGaugesAfter?: string };
}): { name: string };
/** Declares a meter. With a name alone, returns one already declared. */
declare function meter(name: string, options?: MeterOptions): Meter;
/** All meters declared so far. */
declare function meters(): Meter[];
/** Reads and stores on a schedule. No script can delay it. */
declare function poll(cron: string, meters: MeterRef | MeterRef[], options?: { quantities?: Quantities }): void;
/** Runs a job, after any poll that is due at the same time. */
declare function schedule(name: string, cron: string, fn: (run: { name: string; due: Date }) => unknown): void;
declare function schedule(name: string, cron: string, options: {
  /** Runs each missed occurrence once, in order, and tries a failed one again. */
  catchUp?: boolean;
  timeout?: string;
}, fn: (run: { name: string; due: Date }) => unknown): void;
/** Forwards stored readings to mqtt://, postgres:// or influx://. */
declare function publish(url: string, options?: PublishOptions): void;
/** Called once when a trouble begins, such as a silent meter or a failing job. */
declare function onError(fn: (alarm: Alarm & { code: string; message: string }) => unknown): void;
/** Called once when what onError was told of works again. A reload has no such call. */
declare function onRecover(fn: (alarm: Alarm) => unknown): void;

/** Reads buses in parallel. A meter that fails has an error, and nothing is thrown. */
declare function readAll(meters: MeterRef[], quantities?: Quantities): Reading[];
declare function decode(words: number[], type: "text", order?: ByteOrder): string;
declare function decode(words: number[], type: "time", order?: ByteOrder): Date;
/** A NaN or an infinity gives null. */
declare function decode(words: number[], type: NumberType, order?: ByteOrder): number | null;
declare function encode(value: string, type: "text", words: number): number[];
declare function encode(value: number, type: NumberType, order?: ByteOrder): number[];

/** Stores readings, skipping failed ones, and returns how many. */
declare function record(reading: Reading | Reading[]): number;
/** Stores computed values under a meter's name. */
declare function record(name: MeterRef, values: Record<string, number | bigint | null | undefined>, options?: {
  units?: Record<string, string>;
  kinds?: Record<string, "counter" | "gauge">;
  time?: Time;
  serial?: string;
}): number;
/** Stored values, up to 100,000. */
declare function readings(query?: Query): ReadingRow[];
declare function billing(query: BillQuery): BillRow[];
/** A bill cut into intervals, of 15 minutes by default. */
declare function intervals(query: BillQuery): BillRow[];
/** Such as "2026-10", "last-month" or "yesterday", as seen from a time. */
declare function period(spec: string, at?: Time, options?: { startDay?: number }): Period;
/** Consumption × price in exact decimals, rounded half up to 2 by default. Null stays null. */
declare function amount(consumption: number | null, price: number, decimals?: number): number | null;
/** Writes rows below the export folder, atomically, and returns the file's path. */
declare function exportCSV(path: string, rows: object[] | Reading, options?: ExportOptions): string;
/** These write a query of any size straight to a file. */
declare function exportReadings(path: string, query?: Query, options?: ExportOptions): string;
declare function exportBilling(path: string, query: BillQuery, options?: ExportOptions): string;

declare function sleep(time: Duration): void;
/** An environment variable. */
declare function env(name: string): string | undefined;
declare function env(name: string, fallback: string): string;

/** Values that outlast a restart. They are kept as JSON: at most 1 MB each, nested at most 1,000 deep. */
declare const state: {
  get(key: string, fallback?: any): any;
  set(key: string, value: unknown): void;
  delete(key: string): void;
};

/** A status other than 2xx is no error: look at ok. */
declare const http: {
  get(url: string, options?: HttpOptions): HttpResponse;
  /** Sends text as it is, and anything else as JSON. */
  post(url: string, body?: unknown, options?: HttpOptions): HttpResponse;
};

/** log prints to standard output. The others go to the host's log. */
declare const console: {
  log(...values: unknown[]): void;
  debug(...values: unknown[]): void;
  info(...values: unknown[]): void;
  warn(...values: unknown[]): void;
  error(...values: unknown[]): void;
};
