// Herholdt Controls: the M1PRO and M3PRO meters, and the Modbus interface that
// reads other counters through their infrared port. All share one register map.

/**
 * @typedef {object} Facts
 * @property {string} variant
 * @property {string} has the marks of the rows that this meter fills
 * @property {"big" | "little"} order
 * @property {string} floatOrder
 * @property {boolean} float
 */

// A row's marks say what a meter must have to fill it: 3 three phases, T a second
// tariff, Q reactive and apparent values, A an analyser, X the registers from 4305.
// The width is in bytes; S is signed.
/** @type {[string, number, "U4" | "S4" | "U8" | "S8", string, string][]} */
const MAP = [
  ["energy_import_l1_t1", 4119, "U8", "kWh", ""],
  ["energy_import_l2_t1", 4123, "U8", "kWh", "3"],
  ["energy_import_l3_t1", 4127, "U8", "kWh", "3"],
  ["energy_import_t1", 4131, "U8", "kWh", "3"],
  ["energy_import_l1_t2", 4135, "U8", "kWh", "T"],
  ["energy_import_l2_t2", 4139, "U8", "kWh", "3"],
  ["energy_import_l3_t2", 4143, "U8", "kWh", "3"],
  ["energy_import_t2", 4147, "U8", "kWh", "3"],
  ["power_l1", 4151, "S4", "kW", ""],
  ["power_l2", 4153, "S4", "kW", "3"],
  ["power_l3", 4155, "S4", "kW", "3"],
  ["_power", 4157, "S8", "kW", "3"], // its negative integers are unconfirmed, so the phases are summed
  ["energy_export_l1_t1", 4161, "U8", "kWh", ""],
  ["energy_export_l2_t1", 4165, "U8", "kWh", "3"],
  ["energy_export_l3_t1", 4169, "U8", "kWh", "3"],
  ["energy_export_t1", 4173, "U8", "kWh", "3"],
  ["energy_export_l1_t2", 4177, "U8", "kWh", "T"],
  ["energy_export_l2_t2", 4181, "U8", "kWh", "3"],
  ["energy_export_l3_t2", 4185, "U8", "kWh", "3"],
  ["energy_export_t2", 4189, "U8", "kWh", "3"],
  ["reactive_energy_import_l1_t1", 4193, "U8", "kvarh", "Q"],
  ["reactive_energy_import_l2_t1", 4197, "U8", "kvarh", "3"],
  ["reactive_energy_import_l3_t1", 4201, "U8", "kvarh", "3"],
  ["reactive_energy_import_t1", 4205, "U8", "kvarh", "3"],
  ["reactive_energy_import_l1_t2", 4209, "U8", "kvarh", "Q"],
  ["reactive_energy_import_l2_t2", 4213, "U8", "kvarh", "3"],
  ["reactive_energy_import_l3_t2", 4217, "U8", "kvarh", "3"],
  ["reactive_energy_import_t2", 4221, "U8", "kvarh", "3"],
  ["reactive_energy_export_l1_t1", 4225, "U8", "kvarh", "Q"],
  ["reactive_energy_export_l2_t1", 4229, "U8", "kvarh", "3"],
  ["reactive_energy_export_l3_t1", 4233, "U8", "kvarh", "3"],
  ["reactive_energy_export_t1", 4237, "U8", "kvarh", "3"],
  ["reactive_energy_export_l1_t2", 4241, "U8", "kvarh", "Q"],
  ["reactive_energy_export_l2_t2", 4245, "U8", "kvarh", "3"],
  ["reactive_energy_export_l3_t2", 4249, "U8", "kvarh", "3"],
  ["reactive_energy_export_t2", 4253, "U8", "kvarh", "3"],
  ["reactive_power_l1", 4257, "S4", "kvar", "Q"],
  ["reactive_power_l2", 4259, "S4", "kvar", "3"],
  ["reactive_power_l3", 4261, "S4", "kvar", "3"],
  ["_reactive_power", 4263, "S8", "kvar", "3"], // as 4157
  ["voltage_l1", 4267, "U4", "V", "A"],
  ["voltage_l2", 4269, "U4", "V", "3A"],
  ["voltage_l3", 4271, "U4", "V", "3A"],
  ["voltage_l1_l2", 4273, "U4", "V", "3A"],
  ["voltage_l2_l3", 4275, "U4", "V", "3A"],
  ["voltage_l3_l1", 4277, "U4", "V", "3A"],
  ["current_l1", 4279, "U4", "A", "A"],
  ["current_l2", 4281, "U4", "A", "3A"],
  ["current_l3", 4283, "U4", "A", "3A"],
  ["apparent_power_l1", 4285, "U4", "kVA", "QA"],
  ["apparent_power_l2", 4287, "U4", "kVA", "3A"],
  ["apparent_power_l3", 4289, "U4", "kVA", "3A"],
  ["apparent_power", 4291, "U8", "kVA", "3A"],
  ["power_factor_l1", 4295, "S4", "", "A"],
  ["power_factor_l2", 4297, "S4", "", "3A"],
  ["power_factor_l3", 4299, "S4", "", "3A"],
  ["power_factor", 4301, "S4", "", "3A"],
  ["frequency", 4303, "U4", "Hz", "A"],
  ["voltage_thd_l1", 4305, "U4", "%", "3X"],
  ["voltage_thd_l2", 4307, "U4", "%", "3X"],
  ["voltage_thd_l3", 4309, "U4", "%", "3X"],
  ["current_thd_l1", 4311, "U4", "%", "3X"],
  ["current_thd_l2", 4313, "U4", "%", "3X"],
  ["current_thd_l3", 4315, "U4", "%", "3X"],
  ["current_residual", 4317, "U4", "A", "3X"],
  ["energy_import", 4319, "U8", "kWh", "X"],
  ["energy_export", 4323, "U8", "kWh", "X"],
  ["energy_import_partial_t1", 4327, "U8", "kWh", "X"],
  ["energy_import_partial_t2", 4331, "U8", "kWh", "X"],
  ["energy_export_partial_t1", 4335, "U8", "kWh", "X"],
  ["energy_export_partial_t2", 4339, "U8", "kWh", "X"],
];

const DEVICE_TYPE = 4099;
const FIRMWARE = 4100;
const ALARMS = 4101;
const TARIFF = 4102;
const PRODUCT = 4104;
const PROTOCOL = 4111;
const BAUD = 4112;
const PARITY = 4113;
const STOP_BITS = 4114;
const ADDRESS = 4115;
const RESTART = 4116;
// The interface's manual once gives 4118 for the format. Writing 1 there erases the counters.
const FORMAT = 4117;
const RESET = 4118;

const BAUDS = [1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200];
const PARITIES = ["none", "even", "odd"];
const FORMATS = ["float", "integer"];
const PROTOCOLS = ["rtu", "ascii"];
const FLOAT_ORDERS = ["ABCD", "DCBA", "BADC", "CDAB"];
const RESETS = ["active", "reactive", "all"];
/** By the interface's device type, from 1. */
const VARIANTS = [["TA", "3TQA"], ["TE", "3TQ"], ["SA", "TQA"], ["SE", "TQ"]];

/** @type {(word: number, order: string) => number} */
const ordered = (word, order) => (order === "little" ? decode([word], "u16", "BADC") : word);
/** @type {(io: IO, address: number, facts: Facts) => number} */
const readWord = (io, address, facts) => ordered(io.read(address, 1)[0], facts.order);
/** @type {(io: IO, address: number, count: number) => boolean} */
const filled = (io, address, count) => (io.read(address, count, { optional: true }) ?? []).some(Boolean);

/** 115200 does not fit a register, which then has its low 16 bits. */
const baudOf = (/** @type {number} */ code) => BAUDS.find((baud) => (baud & 0xffff) === code);

/**
 * The order is fixed at the factory. It shows in the address, whose other byte is 0.
 * @param {IO} io
 * @param {Record<string, any>} options
 */
function coding(io, options) {
  const [address, , format] = io.read(ADDRESS, 3, { watch: true });
  /** @type {"big" | "little"} */
  const order = options.order ?? (address > 0xff ? "little" : "big");
  const unit = ordered(address, order);
  if (!options.order && (unit < 1 || unit > 247)) io.mismatch(`register ${ADDRESS} holds no address`);
  if (![0, 1, 0x100].includes(format)) io.mismatch(`register ${FORMAT} holds no number format`);
  return { order, floatOrder: order === "big" ? "ABCD" : "DCBA", float: format === 0 };
}

const FIRST_VALUE = 4119;
/** The registers of active energy and power, from FIRST_VALUE on. */
const ACTIVE_LENGTH = 74;

/** @typedef {{ unit: string, words: number[] }} Float */

/** Returns the interface's floats that are not 0.
 * @param {IO} io @returns {Float[]} */
function readFloats(io) {
  const active = io.read(FIRST_VALUE, ACTIVE_LENGTH, { optional: true });
  if (!active) return [];
  const reactive = io.read(4193, 74);
  const analyser = io.read(4267, 38);
  const all = [...active, ...reactive, ...analyser];
  return MAP
    .map(([, address, , unit]) => ({ unit, words: all.slice(address - FIRST_VALUE, address - FIRST_VALUE + 2) }))
    .filter(({ words }) => words.some(Boolean));
}

/** @type {Record<string, number[]>} */
const SENSIBLE_RANGES = { Hz: [40, 70], V: [1, 1000], kWh: [1e-4, 1e10], kvarh: [1e-4, 1e10] };
/** The score of a value that makes sense. A round one gets 1 more. */
const SENSIBLE = 1000;

/** @type {(floats: Float[], order: string) => number} */
function scoreOf(floats, order) {
  let score = 0;
  for (const { unit, words } of floats) {
    const value = decode(words, "f32", order);
    const [low, high] = SENSIBLE_RANGES[unit] ?? [-1e7, 1e7];
    const sensible = value >= low && value <= high && Math.abs(value) >= 1e-4;
    if (!sensible) continue;
    const round = /^-?\d{1,7}(\.\d{1,4})?$/.test(String(value));
    score += round ? SENSIBLE + 1 : SENSIBLE;
  }
  return score;
}

/**
 * The interface's float order is not documented. It is the one in which the most
 * values make sense and, among equals, are round.
 * @param {IO} io
 * @param {string} usual
 */
function floatOrder(io, usual) {
  const floats = readFloats(io);
  if (floats.length === 0) {
    // It is a new counter. Look again once it has counted.
    io.read(FIRST_VALUE, ACTIVE_LENGTH, { optional: true, watch: true });
    return usual;
  }
  const scores = FLOAT_ORDERS.map((order) => ({ order, score: scoreOf(floats, order) }));
  const [best, second] = scores.sort((a, b) => b.score - a.score);
  const halfMakeSense = best.score >= (SENSIBLE * floats.length) / 2;
  if (best.score === second.score || !halfMakeSense) {
    io.refuse(
      "the byte order of the interface's floats cannot be told from its values; " +
        "give the option floatOrder, and then set format=integer",
    );
  }
  return best.order;
}

const INTEGER_TYPES = { U4: "u32", S4: "s32", U8: "pair", S8: "pair" };

/** @type {(entry: (typeof MAP)[number], facts: Facts) => Row} */
function rowOf([name, address, width, unit], facts) {
  const extras = {
    // The manual's two tables disagree on whether THD is filled, so 0 counts as absent.
    absent: name.includes("thd") ? [0] : [],
    // Without its link the interface gives zeros, so what is billed comes with the link's state.
    with: facts.variant && unit === "kWh" ? DEVICE_TYPE : undefined,
  };
  if (facts.float) return [name, address, "f32", unit, { ...extras, order: facts.floatOrder }];
  return [name, address, INTEGER_TYPES[width], `0.0001 ${unit}`.trim(), { ...extras, base: 1e9 }];
}

/** Returns the totals that a meter lacks, made of the rows that it has.
 * @type {(names: string[], has: string) => Record<string, string[]>} */
function sumsOf(names, has) {
  /** @type {Record<string, string[]>} */
  const sums = {};
  /** @type {(name: string, parts: string[]) => void} */
  const sum = (name, parts) => {
    const present = parts.filter((part) => names.includes(part));
    if (present.length > 0 && !names.includes(name)) sums[name] = present;
  };
  const phases = has.includes("3") ? ["_l1", "_l2", "_l3"] : [];
  const tariffs = has.includes("T") ? ["_t1", "_t2"] : [];
  const whole = has.includes("3") ? "" : "_l1";
  for (const base of ["energy_import", "energy_export", "reactive_energy_import", "reactive_energy_export"]) {
    sum(base, [`${base}${whole}_t1`, `${base}${whole}_t2`]);
    for (const tariff of tariffs) sum(base + tariff, [base + whole + tariff]);
    for (const phase of phases) sum(base + phase, [`${base}${phase}_t1`, `${base}${phase}_t2`]);
  }
  for (const base of ["power", "reactive_power", "apparent_power", "power_factor"]) {
    sum(base, [`${base}_l1`, `${base}_l2`, `${base}_l3`]);
  }
  return sums;
}

/** @param {Facts} facts @returns {Table} */
function table(facts) {
  const { has } = facts;
  const entries = MAP.filter(([, , , , marks]) => [...marks].every((mark) => has.includes(mark)));
  const registers = entries.map((entry) => rowOf(entry, facts));
  if (has.includes("T")) registers.push(["tariff", TARIFF, "u16", { values: { 0: 1, 1: 2 } }]);
  return {
    registers,
    sums: sumsOf(registers.map(([name]) => name), has),
    order: facts.order === "big" ? "ABCD" : "BADC",
    maxRead: 100,
    readable: [[FIRMWARE, has.includes("X") ? 4342 : 4304]],
  };
}

/** @param {IO} io @param {Facts} facts */
function info(io, facts) {
  const firmware = readWord(io, FIRMWARE, facts);
  const overflows = ["l1", "l2", "l3"].flatMap((phase) => [`current_${phase}_overflow`, `voltage_${phase}_overflow`]);
  return {
    product: decode(io.read(PRODUCT, 7), "text"),
    firmware: firmware >> 8 === 0xff ? `${(firmware >> 4) & 15}.${firmware & 15}` : String(firmware),
    alarms: facts.has.includes("T") ? flags(readWord(io, ALARMS, facts), overflows) : undefined,
    order: facts.order,
    format: FORMATS[facts.float ? 0 : 1],
  };
}

/** Each setting's register, its values by code if it has codes, and the part of the line that it moves.
 * @type {Record<string, [number, string[] | null, keyof Move | null]>} */
const SETTINGS = {
  format: [FORMAT, FORMATS, null],
  address: [ADDRESS, null, "unit"],
  parity: [PARITY, PARITIES, "parity"],
  stopbits: [STOP_BITS, null, "stopbits"],
  baud: [BAUD, null, "baud"],
  protocol: [PROTOCOL, PROTOCOLS, "framing"],
};

const settingsOf = (/** @type {boolean} */ isInterface) =>
  Object.keys(SETTINGS).filter((name) => isInterface || name !== "protocol");

/** @type {(name: string, code: number) => string | number | undefined} */
function decodeSetting(name, code) {
  const [, codes] = SETTINGS[name];
  if (codes) return codes[code];
  return name === "baud" ? baudOf(code) : code;
}

/** @type {(name: string, value: any) => number} */
function encodeSetting(name, value) {
  const [, codes] = SETTINGS[name];
  return codes ? codes.indexOf(value) : value & 0xffff;
}

/** @type {(io: IO, name: string, facts: Facts) => string | number | null | undefined} */
function readSetting(io, name, facts) {
  const [address] = SETTINGS[name];
  const words = io.read(address, 1, { optional: true }); // many meters lack parity and stop bits
  return words && decodeSetting(name, ordered(words[0], facts.order));
}

/** The meters apply each line setting at once. The interface keeps them until it restarts.
 * @type {(io: IO, changes: Record<string, any>, isInterface: boolean) => void} */
function configure(io, changes, isInterface) {
  /** @type {Move} */
  const pending = {};
  for (const name of settingsOf(isInterface)) {
    if (!(name in changes)) continue;
    const [address, , part] = SETTINGS[name];
    const moves = part ? { [part]: changes[name] } : undefined;
    io.write(address, [encodeSetting(name, changes[name])], { function: 6, moves: isInterface ? undefined : moves });
    Object.assign(pending, moves);
  }
  if (isInterface && Object.keys(pending).length > 0) io.write(RESTART, [1], { function: 6, moves: pending });
}

/** @type {(state: SimState, isInterface: boolean) => SimImage} */
function simulatedImage(state, isInterface) {
  const values = { ...state, address: state.unit, protocol: state.framing, ...state.pending };
  const settings = Array(8).fill(0);
  for (const name of settingsOf(isInterface)) {
    const [address] = SETTINGS[name];
    settings[address - PROTOCOL] = encodeSetting(name, values[name]);
  }
  const inOrder = (/** @type {number[]} */ words) => words.map((word) => ordered(word, state.order));
  /** @type {Blocks} */
  const holding = {
    [FIRMWARE]: inOrder([isInterface ? 104 : 0xff21, 0]),
    [PRODUCT]: encode("SIMULATED", "text", 7),
    [PROTOCOL]: inOrder(settings),
  };
  if (isInterface) holding[DEVICE_TYPE] = inOrder([VARIANTS.findIndex(([name]) => name === state.variant) + 1]);
  return { holding };
}

/** @type {(state: SimState, address: number, code: number, isInterface: boolean) => SimEffect | void} */
function simulatedWrite(state, address, code, isInterface) {
  if (address === RESET) {
    const patterns = [["energy_*"], ["reactive_energy_*"], ["*"]][code - 1];
    return state.mid || !patterns ? { refuse: 3 } : { reset: patterns };
  }
  if (isInterface && address === RESTART) {
    if (code === 1) applyPending(state);
    return;
  }
  const name = settingsOf(isInterface).find((name) => SETTINGS[name][0] === address);
  if (!name) return { refuse: 2 };
  const value = decodeSetting(name, code);
  const tooHigh = (name === "address" && code > 247) || (name === "stopbits" && code > 2);
  if (!value || tooHigh) return { refuse: 3 };
  const [, , part] = SETTINGS[name];
  if (part) state.pending = { ...state.pending, [name]: value };
  else state[name] = value;
  if (!isInterface) applyPending(state);
}

/** @param {SimState} state */
function applyPending(state) {
  for (const [name, value] of Object.entries(state.pending ?? {})) {
    const [, , part] = SETTINGS[name];
    state[part ?? name] = value;
  }
  delete state.pending;
}

/**
 * Returns what the drivers of the meters and of the interface share.
 * @param {boolean} isInterface
 * @returns {Omit<Driver<Facts>, "name" | "title">}
 */
function family(isInterface) {
  return {
    bus: "baud=19200",
    options: { order: { help: "byte order, if detection fails", values: ["big", "little"] } },
    table,
    info,
    settings: {
      address: { help: "Modbus address", min: 1, max: 247 },
      baud: { help: "baud rate", values: isInterface ? BAUDS : BAUDS.slice(0, 6) },
      parity: { help: "parity", values: PARITIES },
      stopbits: { help: "stop bits", values: [1, 2] },
      format: { help: "number format; integers keep every digit", values: FORMATS },
      ...(isInterface && { protocol: { help: "framing", values: PROTOCOLS } }),
    },
    readSettings: (io, facts) =>
      Object.fromEntries(settingsOf(isInterface).map((name) => [name, readSetting(io, name, facts)])),
    configure: (io, changes) => configure(io, changes, isInterface),
    commands: {
      reset_counters: {
        help: "set energy counters to 0; MID meters refuse",
        erases: true,
        args: { counters: { help: "which counters", values: RESETS } },
        run(io, { counters }) {
          io.write(RESET, [RESETS.indexOf(counters) + 1], { function: 6 });
          if (counters === "active") return ["energy_import"];
          if (counters === "reactive") return ["reactive_energy_import"];
          return ["energy_import", "reactive_energy_import"];
        },
      },
    },
    erasers: [RESET],
    simulate: {
      choices: {
        format: isInterface ? FORMATS : ["integer", "float"],
        order: isInterface ? ["little", "big"] : ["big", "little"],
        mid: isInterface ? [false, true] : [true, false],
        ...(isInterface && { variant: VARIANTS.map(([name]) => name) }),
      },
      image: (state) => simulatedImage(state, isInterface),
      write(state, address, [code], fn) {
        if (fn !== 6) return { refuse: 1 };
        return simulatedWrite(state, address, code, isInterface);
      },
    },
  };
}

/** One coding stands for all in the lists of variants, since each gives the same quantities.
 * @type {Pick<Facts, "order" | "floatOrder" | "float">} */
const INTEGERS = { order: "big", floatOrder: "ABCD", float: false };

const NOTES = [
  "It has no serial number, so record an exchange yourself.",
  "In float format a counter has about 7 digits. Set format=integer for billing.",
];
const SUMMED =
  "How a negative total power is coded as an integer is unconfirmed, so power and reactive_power are sums of the " +
  "phases.";

driver({
  ...family(true),
  name: "herholdt-interface",
  title: "Herholdt Modbus interface for one- and three-phase counters",
  basis: "vendor manual",
  notes: [
    ...NOTES,
    SUMMED,
    "The byte order of its floats is unconfirmed. It is detected from the values; " +
      "the option floatOrder overrides that.",
    "115200 baud does not fit a register. Its low 16 bits are written, which is unconfirmed.",
  ],
  options: {
    ...family(true).options,
    floatOrder: { help: "byte order of floats, if detection fails", values: FLOAT_ORDERS },
  },
  identify(io, options) {
    const found = coding(io, options);
    const type = ordered(io.read(DEVICE_TYPE, 1, { watch: true })[0], found.order);
    if (type === 0) {
      io.offline("the interface has no link to its counter; check that their infrared ports face each other");
    }
    const [variant, has] = VARIANTS[type - 1] ?? io.mismatch(`device type ${type}`);
    if (options.floatOrder) found.floatOrder = options.floatOrder;
    else if (found.float) found.floatOrder = floatOrder(io, found.floatOrder);
    return { ...found, variant, has };
  },
  variants: VARIANTS.map(([variant, has]) => ({ ...INTEGERS, variant, has })),
  recognise: (io, facts) => BAUDS.some((baud) => (baud & 0xffff) === readWord(io, BAUD, facts)),
});

/** Looks at the total import in each tariff, and the voltages of L2 and L3. */
const threePhase = (/** @type {IO} */ io) => filled(io, 4131, 4) || filled(io, 4147, 4) || filled(io, 4269, 4);

/** Looks at the total of both tariffs, and watches tariff 2 in case it has not counted yet.
 * @param {IO} io */
function hasSecondTariff(io) {
  return filled(io, 4319, 4) || io.read(4135, 4, { optional: true, watch: true })?.some(Boolean);
}

/**
 * The meters have no model code. They differ in the registers that they fill.
 * @param {string} name
 * @param {string} title
 * @param {string} has
 * @param {string[]} notes
 */
function inbuilt(name, title, has, notes) {
  driver({
    ...family(false),
    name,
    title,
    basis: "vendor manual",
    notes: [...NOTES, ...notes],
    identify(io, options) {
      const found = coding(io, options);
      // With the wrong one of these models, one phase or tariff would pass for the total.
      if (!has.includes("3") && threePhase(io)) io.mismatch("it has three phases");
      if (!has.includes("T") && hasSecondTariff(io)) io.mismatch("it has a second tariff");
      if (has.includes("3") && filled(io, 4119, 4) && !threePhase(io)) io.mismatch("it has one phase");
      return { ...found, variant: "", has };
    },
    variants: [{ ...INTEGERS, variant: "", has }],
    recognise(io, facts) {
      if (!BAUDS.includes(readWord(io, BAUD, facts))) return false;
      if (readWord(io, FIRMWARE, facts) >> 8 !== 0xff) return false;
      if (filled(io, DEVICE_TYPE, 1)) return false; // it is the interface
      if (threePhase(io) !== has.includes("3")) return false;
      const hasLaterRegisters = io.read(4305, 2, { optional: true }) !== null;
      return hasLaterRegisters === has.includes("X");
    },
  });
}

inbuilt("herholdt-m1pro-40a", "Herholdt M1PRO 40 A, one phase", "A", []);
inbuilt("herholdt-m1pro-80a", "Herholdt M1PRO 80 A and 125 A, one phase", "TQAX", []);
inbuilt("herholdt-m3pro", "Herholdt M3PRO, three phases", "3TQAX", [
  SUMMED,
  "Whether it measures THD is unconfirmed, so a THD of 0 is left out.",
]);
