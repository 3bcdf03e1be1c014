// The API of driver files. docs/drivers.md explains it.

type NumberType = "u16" | "s16" | "u32" | "s32" | "u48" | "s48" | "u64" | "s64" | "f32" | "f64";
/** The order of bytes on the wire, where A is the highest. */
type ByteOrder = "ABCD" | "BADC" | "CDAB" | "DCBA";

/** What a table states for all its rows, and a row for itself. */
interface RowStyle {
  /** 3 for holding registers, 4 for input registers. */
  function?: number;
  order?: string;
  /** Signed integers are a sign bit and a magnitude, not two's complement. */
  signBit?: boolean;
  /** What means "no value": "min", "max", a number, or hex such as "0x7FFF????". */
  absent?: (string | number)[];
  /** A refusal, or silence from a meter that answers other reads, means that it lacks the register. */
  optional?: boolean;
  /** Each register has 4 bytes, as in Enron Modbus. A 32-bit value then takes one address. */
  wide?: boolean;
}

interface RowExtras extends RowStyle {
  /** Needed for a name outside the vocabulary. */
  kind?: "counter" | "gauge";
  /** For such a name: the unit to report, if not the register's. */
  unit?: string;
  /** Picks a bit field. */
  mask?: number;
  /** For the type "pair": the worth of one count of the high half. */
  base?: number;
  lowFirst?: boolean;
  /** A register that holds 0 for positive and 1 for negative. */
  signAt?: number;
  /** A register that holds a power of ten, as s16. */
  scaleAt?: number;
  /** Another register that must come in the same request, such as a watched one. */
  with?: number;
  /** Added after scaling. */
  offset?: number;
  /** The value of each code. Any other code is an error. */
  values?: Record<number, number>;
  /** A power factor from -2 to 2, mirrored beyond ±1. */
  fold?: boolean;
  /** Where a counter restarts from 0, in the quantity's unit. */
  rollover?: number;
  /** The length of a serial number of the type "text" or "hex". */
  words?: number;
  /** [address, count] of a block that must be read whole and alone. */
  block?: [number, number];
}

/** [name, wire address, type, step, extras]. A name that starts with _ is not reported. */
type Row = [string, number, string, (string | RowExtras)?, RowExtras?];

interface Table extends RowStyle {
  registers: Row[];
  /** Quantities made of rows. A part that starts with - is subtracted. */
  sums?: Record<string, string[]>;
  /** [wire address, type, extras] */
  serial?: [number, string, RowExtras?];
  /** [first, last] of ranges that may be read although no row names them. */
  readable?: [number, number][];
  maxRead?: number;
  /** What a read's address and count must be multiples of. */
  align?: number;
}

/** Where a write takes the meter. */
interface Move {
  unit?: number;
  baud?: number;
  databits?: number;
  parity?: string;
  stopbits?: number;
  framing?: string;
  host?: string;
  port?: number;
}

interface ReadOptions {
  /** 1 to 4. Coils come as 0 and 1. */
  function?: number;
  /** In identify: read these again with every reading, and identify anew if they change. */
  watch?: boolean;
  /** Never read in pieces. */
  whole?: boolean;
}

interface IO {
  readonly framing: "tcp" | "rtu" | "ascii";
  readonly dryRun: boolean;
  /** With optional, a refusal gives null. */
  read(address: number, count: number, options: ReadOptions & { optional: true }): number[] | null;
  read(address: number, count: number, options?: ReadOptions): number[];
  /** Only in configure and commands. The function is 16 unless it is given as 6. */
  write(address: number, words: number[], options?: { function?: number; moves?: Move }): void;
  /** Holds the bus. A step may wait 30 s in all, and configure or a command 2 minutes. */
  sleep(milliseconds: number): void;
  /** The meter is not of this model. */
  mismatch(why: string): never;
  /** An interface answers, but cannot reach its meter. */
  offline(why: string): never;
  /** This meter cannot do what was asked, or cannot be read as it is set. */
  refuse(why: string): never;
}

/** One of values, or an IPv4 address, or a whole number from min to max. */
interface Parameter {
  help: string;
  values?: (string | number | boolean)[];
  ip?: boolean;
  min?: number;
  max?: number;
}

/** A simulated meter's place, serial number, choices, and whatever write adds. */
interface SimState {
  unit: number;
  baud: number;
  databits: number;
  parity: string;
  stopbits: number;
  framing: string;
  serial: number;
  /** Unix seconds when the simulation began. */
  now: number;
  [key: string]: any;
}

/** Runs of registers, by the address of the first. */
type Blocks = Record<number, number[]>;

interface SimImage {
  holding?: Blocks;
  input?: Blocks;
  coils?: Blocks;
  discrete?: Blocks;
  /** Functions 3 and 4 give the same. */
  mirror?: boolean;
}

/** An exception to answer with, or patterns of counters to act on. */
interface SimEffect {
  refuse?: number;
  reset?: string[];
  stop?: string[];
  start?: string[];
}

interface Driver<Facts> {
  name: string;
  title: string;
  /** What the table rests on. */
  basis?: string;
  /** What users should know, unconfirmed points above all. */
  notes?: string[];
  /** As delivered: "tcp", or line options such as "baud=19200&parity=even". */
  bus?: string;
  /** The meter answers to every unit id. */
  anyUnit?: boolean;
  /** The function of reads that name none. The default is 3. */
  function?: number;
  /** Silence that the meter needs before a request, in milliseconds. */
  pause?: number;
  options?: Record<string, Parameter>;
  /** Reads what the table depends on. Without it, the facts are the options. */
  identify?(io: IO, options: Record<string, any>): Facts;
  /** For scan: is it sure to be this model? The default is yes if there is an identify step. */
  recognise?(io: IO, facts: Facts): boolean;
  table: Table | ((facts: Facts) => Table);
  /**
   * The facts of each variant, as identify returns them. Their tables are the model's quantities.
   * Without it, the variants are those of the simulated meter.
   */
  variants?: NoInfer<Facts>[];
  info?(io: IO, facts: Facts): Record<string, unknown>;
  settings?: Record<string, Parameter>;
  readSettings?(io: IO, facts: Facts): Record<string, unknown>;
  /** Gets checked values that differ from the present ones. */
  configure?(io: IO, changes: Record<string, any>, facts: Facts): void;
  commands?: Record<string, {
    help: string;
    erases?: boolean;
    args?: Record<string, Parameter>;
    /** May return patterns of the quantities that it has set to 0, to have them read back. */
    run(io: IO, args: Record<string, any>, facts: Facts): string[] | void;
  }>;
  /** Registers that erase data when written, so that a raw write needs confirming. */
  erasers?: number[];
  simulate?: {
    /** Variants and codings. Each first value is the default. */
    choices?: Record<string, (string | number | boolean)[]>;
    /** The registers that identify, info and readSettings read. */
    image?(state: SimState): SimImage;
    /** Changes the state as the meter would. */
    write?(state: SimState, address: number, words: number[], fn: number): SimEffect | void;
  };
}

declare function driver<Facts = Record<string, any>>(definition: Driver<Facts>): void;
declare namespace driver {
  /** Chooses among several drivers in a user's file. */
  function use(name: string): void;
}

declare function decode(words: number[], type: "text", order?: string): string;
declare function decode(words: number[], type: "time", order?: string): Date;
/** A NaN or an infinity gives null. */
declare function decode(words: number[], type: NumberType, order?: string): number;
declare function encode(value: string, type: "text", words: number): number[];
declare function encode(value: number, type: NumberType, order?: string): number[];
/** The names of the bits that are set, lowest first. An empty name is skipped. */
declare function flags(bits: number, names: string[]): string[];
