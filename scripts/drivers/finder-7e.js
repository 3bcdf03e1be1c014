// Finder 7E.64, 7E.68, 7E.78 and 7E.86, over RS-485, Ethernet or the LAN gateway.
// There are two register sets. Set 0 packs values into 1, 2 or 3 registers, and
// set 1 pads them to 2 or 4. Both repeat them as floats from 0x1000 on.

/**
 * @typedef {object} Facts
 * @property {string} variant
 * @property {number} code the model code
 * @property {number} set the register set
 * @property {number} fn the function that reads it
 * @property {boolean} signBit
 * @property {boolean} tariffs
 * @property {boolean} ascii
 * @property {boolean} float
 * @property {number} ct what currents, powers and energies are to be multiplied by
 */

const THREE_PHASE_6A = 0x03;
const THREE_PHASE_80A = 0x08;
const ONE_PHASE_80A = 0x0c;
const ONE_PHASE_40A = 0x10;

/** @type {Record<number, string>} */
const MODELS = {
  [THREE_PHASE_6A]: "three-phase 6 A",
  [THREE_PHASE_80A]: "three-phase 80 A",
  [ONE_PHASE_80A]: "one-phase 80 A",
  [ONE_PHASE_40A]: "one-phase 40 A",
};

/** A name, the registers that it takes in set 0, whether it is signed, and its step.
 * @typedef {[string, number, "u" | "s", string]} Item */

/** @type {(name: string, words: number, sign: "u" | "s", step: string, tail?: string) => Item[]} */
const phases = (name, words, sign, step, tail = "") =>
  ["_l1", "_l2", "_l3", ""].map((phase) => [name + phase + tail, words, sign, step]);

/** The ten counters, in the order of every block and of the partial counters' codes. */
const COUNTERS = [
  ["energy_import", "0.1 Wh"],
  ["energy_export", "0.1 Wh"],
  ["apparent_energy_import_inductive", "0.1 VAh"],
  ["apparent_energy_export_inductive", "0.1 VAh"],
  ["apparent_energy_import_capacitive", "0.1 VAh"],
  ["apparent_energy_export_capacitive", "0.1 VAh"],
  ["reactive_energy_import_inductive", "0.1 varh"],
  ["reactive_energy_export_inductive", "0.1 varh"],
  ["reactive_energy_import_capacitive", "0.1 varh"],
  ["reactive_energy_export_capacitive", "0.1 varh"],
];
const PARTIALS = COUNTERS.map(([name]) => `${name}_partial`);

/** Each block's address, and its values, which follow one another without a gap.
 * @type {[number, Item[]][]} */
const BLOCKS = [
  [0x0000, [
    ...phases("voltage", 2, "u", "1 mV").slice(0, 3),
    ["voltage_l1_l2", 2, "u", "1 mV"],
    ["voltage_l2_l3", 2, "u", "1 mV"],
    ["voltage_l3_l1", 2, "u", "1 mV"],
    ["voltage", 2, "u", "1 mV"],
    ...phases("current", 2, "s", "1 mA").slice(0, 3),
    ["current_n", 2, "s", "1 mA"],
    ["current", 2, "s", "1 mA"],
    ...phases("power_factor", 1, "s", "0.001"),
    ...phases("power", 3, "s", "1 mW"),
    ...phases("apparent_power", 3, "s", "1 mVA"),
    ...phases("reactive_power", 3, "s", "1 mvar"),
    ["frequency", 1, "u", "1 mHz"],
    ["phase_sequence", 1, "u", "1"],
  ]],
  [0x0100, COUNTERS.flatMap(([name, step]) => phases(name, 3, "u", step))],
  [0x0200, COUNTERS.flatMap(([name, step]) => phases(name, 3, "u", step, "_t1"))],
  [0x0300, COUNTERS.flatMap(([name, step]) => phases(name, 3, "u", step, "_t2"))],
  [0x0400, [
    ...COUNTERS.map(([, step], i) => /** @type {Item} */ ([PARTIALS[i], 3, "u", step])),
    ["energy_balance", 3, "s", "0.1 Wh"],
    ["apparent_energy_balance_inductive", 3, "s", "0.1 VAh"],
    ["apparent_energy_balance_capacitive", 3, "s", "0.1 VAh"],
    ["reactive_energy_balance_inductive", 3, "s", "0.1 varh"],
    ["reactive_energy_balance_capacitive", 3, "s", "0.1 varh"],
  ]],
];

/** The address of each in set 0 and in set 1. Set 1 puts a register of zeros first. */
const AT = {
  serial: [0x0500, 0x0500],
  model: [0x0505, 0x0506],
  type: [0x0506, 0x0508],
  firmware: [0x0507, 0x050a],
  hardware: [0x0508, 0x050c],
  tariff: [0x050b, 0x0510],
  side: [0x050c, 0x0512],
  errors: [0x050d, 0x0514],
  ct: [0x050e, 0x0516],
  fullScale: [0x0511, 0x051a],
  wiring: [0x0512, 0x051c],
  address: [0x0513, 0x051e],
  protocol: [0x0514, 0x0520],
  baud: [0x0515, 0x0522],
  reset: [0x0516, 0x0524],
  partials: [0x0517, 0x0526],
  moduleSerial: [0x0518, 0x0528],
  sign: [0x051d, 0x052e],
  moduleFirmware: [0x051f, 0x0532],
  moduleHardware: [0x0520, 0x0534],
  set: [0x0523, 0x0538],
  firmware2: [0x0600, 0x0600],
  switchSet: [0x100b, 0x1010],
};
const FLOATS = 0x1000;
const SET_PROBE = 0x0538;
/** The type of a meter that is certified for billing. */
const MID = 2;
const BAUDS = [300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600];
const RESETS = ["total", "tariff_1", "tariff_2", "all"];
/** For each of RESETS. */
const CHECKED_AFTER_RESET = [
  ["energy_import"],
  ["energy_import_t1"],
  ["energy_import_t2"],
  ["energy_import", "energy_import_t*"],
];
/** @type {Record<string, Move>} */
const LINES = {
  ascii: { framing: "ascii", databits: 7, parity: "even", stopbits: 2 },
  rtu: { framing: "rtu", databits: 8, parity: "none", stopbits: 1 },
};

/** @type {(base: string, parts: string[]) => string[]} */
const highAndLow = (base, parts) => ["high", "low"].flatMap((side) => parts.map((part) => `${base}${part}_${side}`));
const unused = (/** @type {number} */ coils) => Array(coils).fill("");

/** By coil. */
const ALARMS = [
  "frequency_out_of_range",
  ...unused(7),
  ...highAndLow("current", ["", "_l1", "_l2", "_l3", "_n"]),
  ...unused(6),
  ...highAndLow("voltage", ["_l1_l2", "_l2_l3", "_l3_l1"]),
  ...unused(1),
  "infrared_link",
  ...highAndLow("voltage", ["", "_l1", "_l2", "_l3"]),
];

/** By code, from 1. */
const WIRINGS = [
  "3 phases, 4 wires, 3 currents",
  "3 phases, 3 wires, 2 currents",
  "1 phase",
  "3 phases, 3 wires, 3 currents",
];

/**
 * Reads one of AT, or gives null if this meter lacks it.
 * @type {(io: IO, facts: {set: number, fn: number}, name: keyof typeof AT, watch?: boolean) => number | null}
 */
function get(io, { set, fn }, name, watch = false) {
  const words = io.read(AT[name][set], 1 + set, { function: fn, optional: true, watch });
  return words && decode(words, set === 0 ? "u16" : "u32");
}

/** @type {(io: IO, facts: Facts, name: keyof typeof AT, value: number, moves?: Move) => void} */
function put(io, { set }, name, value, moves) {
  const address = AT[name][set];
  if (set === 0) return io.write(address, [value], { moves });
  // Over TCP a write takes one register, and the low one holds the value.
  if (io.framing === "tcp") return io.write(address + 1, [value], { moves });
  io.write(address, [0, value], { moves });
}

/** Returns the name under which a meter gives an item, or null if it leaves the item empty.
 * @type {(name: string, facts: Facts) => string | null} */
function nameOn(name, { code, tariffs }) {
  if (/_t[12]$/.test(name) && !tariffs) return null;
  if (name.includes("balance") && code === ONE_PHASE_40A) return null;
  if (code < ONE_PHASE_80A) return name;
  // One-phase meters fill the system's rows only.
  if (/_l[123]|_n$|^frequency|^phase_sequence/.test(name)) return null;
  return name === "voltage" || name === "current" ? `${name}_l1` : name;
}

/** Returns the steps of an item's integer and of its float, which is in whole units.
 * @type {(step: string, ct: number) => { integer: string, float: string }} */
function stepsOf(step, ct) {
  const followsCT = / m?(A|W|VA|var)/.test(step);
  const factor = followsCT ? ct : 1;
  return {
    integer: factor > 1 ? step.replace(/^0\.1/, `${ct}e-1`).replace(/^1 /, `${ct} `) : step,
    float: step.replace(/^[\d.]+ ?m?/, `${factor} `).trim(),
  };
}

/** Returns an item's integer and its float. The one that is not used is hidden.
 * @type {(item: Item, integerAt: number, floatAt: number, facts: Facts) => Row[]} */
function rowsOf([item, packed, sign, step], integerAt, floatAt, facts) {
  const name = nameOn(item, facts);
  if (name === null) return [];
  // The floats' code for the phase sequence is not documented.
  const useFloat = facts.float && name !== "phase_sequence";
  const steps = stepsOf(step, facts.ct);
  return [
    [useFloat ? `_${name}` : name, integerAt, sign + 16 * wordsIn(facts.set, packed), steps.integer],
    [useFloat ? name : `_${name}`, floatAt, "f32", steps.float],
  ];
}

/** @type {(set: number, packed: number) => number} */
function wordsIn(set, packed) {
  if (set === 0) return packed;
  return packed < 3 ? 2 : 4;
}

/** @param {Facts} facts @returns {Table} */
function table(facts) {
  const { set } = facts;
  /** @type {Row[]} */
  const registers = [];
  /** @type {[number, number][]} */
  const readable = [[AT.serial[set], AT.set[set] + set]];
  for (const [start, items] of BLOCKS) {
    let integerAt = start;
    let floatAt = FLOATS + start;
    for (const item of items) {
      registers.push(...rowsOf(item, integerAt, floatAt, facts));
      integerAt += wordsIn(set, item[1]);
      floatAt += 2;
    }
    readable.push([start, integerAt - 1], [FLOATS + start, floatAt - 1]);
  }
  if (facts.tariffs) registers.push(["tariff", AT.tariff[set], set ? "u32" : "u16", { values: { 1: 1, 2: 2 } }]);
  return {
    registers,
    function: facts.fn,
    signBit: facts.signBit,
    readable,
    serial: [AT.serial[set], "text", { words: 5 + set }],
    maxRead: facts.ascii ? 63 : 125,
  };
}

/** @type {(io: IO, fn: number) => number} */
function findSet(io, fn) {
  const words = io.read(SET_PROBE, 2, { function: fn, optional: true, watch: true });
  return words?.join() === "0,1" ? 1 : 0;
}

/** Returns the CT ratio of a 6 A meter that shows secondary values, and else 1.
 * @type {(io: IO, place: { set: number, fn: number }, code: number) => number} */
function secondaryRatio(io, place, code) {
  const secondary = code === THREE_PHASE_6A && get(io, place, "side", true) === 1;
  if (!secondary) return 1;
  return get(io, place, "ct", true) ?? 1;
}

/** @type {(n: number | null) => string | null} */
const release = (n) => (n ? (n / 100).toFixed(2) : null);

const START = 1;
const STOP = 2;
const CLEAR = 3;

/** @type {(operation: number) => (io: IO, args: Record<string, any>, facts: Facts) => string[] | void} */
const partial = (operation) => (io, { counter }, facts) => {
  const chosen = counter === "all" ? PARTIALS : [counter];
  const which = [...PARTIALS, "all"].indexOf(counter);
  put(io, facts, "partials", (which << 8) | operation);
  if (operation === CLEAR || io.dryRun) return chosen;
  io.sleep(200);
  const running = flags(get(io, facts, "partials") ?? 0, PARTIALS);
  const obeyed = chosen.every((name) => running.includes(name) === (operation === START));
  if (!obeyed) io.refuse(`the meter took the command, but runs ${running.join(", ") || "no partial counter"}`);
};
const COUNTER = { counter: { help: "which partial counter", values: [...PARTIALS, "all"] } };

/** @type {Record<string, { model: number, fullScale: number, wiring: number }>} */
const SIMULATED = {
  "3p-80a": { model: THREE_PHASE_80A, fullScale: 2, wiring: 1 },
  "3p-6a": { model: THREE_PHASE_6A, fullScale: 1, wiring: 1 },
  "1p-80a": { model: ONE_PHASE_80A, fullScale: 2, wiring: 3 },
  "1p-40a": { model: ONE_PHASE_40A, fullScale: 3, wiring: 3 },
};

/** A bit for each partial counter. */
const ALL_PARTIALS = 0x3ff;

/** What each of RESETS clears. */
const SIMULATED_RESETS = [
  ["*_import", "*_export", "*_l1", "*_l2", "*_l3", "*tive"].map((ending) => `*energy${ending}`),
  ["*_t1"],
  ["*_t2"],
  ["*"],
];

/** @param {SimState} state @returns {SimImage} */
function simulatedImage(state) {
  const { set } = state;
  const values = {
    ...SIMULATED[state.variant],
    type: state.mid ? MID : 1,
    firmware: 102,
    hardware: 100,
    firmware2: 200,
    tariff: state.tariffs ? 1 : 0,
    ct: 1,
    address: state.unit,
    protocol: state.framing === "rtu" ? 1 : 0,
    baud: BAUDS.indexOf(state.baud) + 1,
    partials: state.running ?? ALL_PARTIALS,
    sign: state.sign === "bit" ? 0 : 1,
    set,
  };
  const first = AT.serial[set];
  const last = AT.set[set] + set;
  /** @type {Blocks} */
  const holding = { [first]: Array(last + 1 - first).fill(0) };
  for (const [name, value] of Object.entries(values)) {
    const address = AT[/** @type {keyof typeof AT} */ (name)][set];
    holding[address] = set ? [0, value] : [value];
  }
  if (values.model === ONE_PHASE_40A) holding[SET_PROBE] = [0, set];
  return { holding, coils: { 0: Array(ALARMS.length).fill(0) }, mirror: true };
}

/** @type {(state: SimState, address: number, words: number[], fn: number) => SimEffect | void} */
function simulatedWrite(state, address, words, fn) {
  if (fn !== 16) return { refuse: 1 };
  const last = address + words.length - 1;
  const value = words[words.length - 1];
  const is = (/** @type {keyof typeof AT} */ name) => last === AT[name][state.set] + state.set;
  if (is("reset")) {
    const patterns = SIMULATED_RESETS[value];
    return state.mid || !patterns ? { refuse: 3 } : { reset: patterns };
  }
  if (is("partials")) return simulatedPartials(state, value >> 8, value & 0xff);
  const switchesSet = state.variant === "1p-40a" ? address === SET_PROBE : is("switchSet");
  if (is("address")) {
    if (value < 1 || value > 247) return { refuse: 3 };
    state.unit = value;
  } else if (is("baud")) {
    if (!BAUDS[value - 1]) return { refuse: 3 };
    state.baud = BAUDS[value - 1];
  } else if (is("protocol")) {
    if (value > 1) return { refuse: 3 };
    Object.assign(state, LINES[value ? "rtu" : "ascii"]);
  } else if (switchesSet && value <= 1) {
    state.set = value;
  } else {
    return { refuse: 2 };
  }
}

/** @type {(state: SimState, which: number, operation: number) => SimEffect} */
function simulatedPartials(state, which, operation) {
  if (which > PARTIALS.length) return { refuse: 3 };
  const bits = which === PARTIALS.length ? ALL_PARTIALS : 1 << which;
  const names = flags(bits, PARTIALS);
  const running = state.running ?? ALL_PARTIALS;
  switch (operation) {
    case START:
      state.running = running | bits;
      return { start: names };
    case STOP:
      state.running = running & ~bits;
      return { stop: names };
    case CLEAR:
      return { reset: names };
    default:
      return { refuse: 3 };
  }
}

driver({
  name: "finder-7e",
  title: "Finder 7E.64, 7E.68, 7E.78 and 7E.86",
  basis: "vendor manual; its measurement table is from Algodue's manual for the same design",
  notes: [
    "Values come from the integer registers. The option format=float takes the floats, which lose watt-hours above " +
      "16,777 kWh.",
    "How the register set is detected is inferred from the tables, and unconfirmed.",
    "Whether a register that a variant lacks reads 0 or is refused is unconfirmed. Both are handled.",
    "Whether a 6 A meter that shows secondary values also sends them is unconfirmed. " +
      "It is read only with the option secondary: multiply applies its CT ratio, and raw does not.",
    "The order of the alarm coils, and writing only the low register in set 1 over TCP, are unconfirmed.",
  ],
  bus: "baud=19200",
  options: {
    format: { help: "which registers to read", values: ["integer", "float"] },
    registerSet: { help: "the register set, if detection fails", values: [0, 1] },
    secondary: { help: "what to do with a 6 A meter's secondary values", values: ["multiply", "raw"] },
  },

  /** @returns {Facts} */
  identify(io, options) {
    const fn = io.framing === "tcp" ? 4 : 3;
    const set = options.registerSet ?? findSet(io, fn);
    const place = { set, fn };
    const code = get(io, place, "model", true) ?? io.mismatch("it has no model code");
    if (!MODELS[code]) io.mismatch(`its model code is ${code}`);
    const sign = get(io, place, "sign", true) ?? 0; // the LAN gateway has no such register
    if (sign > 1) io.mismatch(`its sign mode is ${sign}`);
    const tariffs = code !== ONE_PHASE_40A && [1, 2].includes(get(io, place, "tariff") ?? 0);
    const ratio = secondaryRatio(io, place, code);
    if (ratio > 1 && !options.secondary) {
      io.refuse(
        `the meter shows secondary values, with a CT ratio of ${ratio}; ` +
          "set it to primary, or give the option secondary=multiply",
      );
    }
    return {
      ...place,
      variant: MODELS[code],
      code,
      ct: options.secondary === "multiply" ? Math.max(ratio, 1) : 1,
      signBit: sign === 0,
      tariffs,
      ascii: io.framing === "ascii",
      float: options.format === "float",
    };
  },
  recognise(io, facts) {
    const serial = decode(io.read(AT.serial[facts.set], 5 + facts.set, { function: facts.fn }), "text");
    return serial !== "" && [1, 2, 3, 4].includes(get(io, facts, "wiring") ?? 0);
  },
  table,
  variants: [THREE_PHASE_80A, ONE_PHASE_80A, ONE_PHASE_40A].map((code) => ({
    variant: MODELS[code],
    code,
    set: 0,
    fn: 3,
    ct: 1,
    signBit: true,
    tariffs: code !== ONE_PHASE_40A,
    ascii: false,
    float: false,
  })),
  info(io, facts) {
    const value = (/** @type {keyof typeof AT} */ name) => get(io, facts, name);
    const coils = facts.code === ONE_PHASE_40A ? null : io.read(0, 40, { function: 1, optional: true });
    const moduleSerial = io.read(AT.moduleSerial[facts.set], 5 + facts.set, { function: facts.fn, optional: true });
    return {
      mid: value("type") === MID,
      firmware: release(value("firmware")),
      firmware_2: release(value("firmware2")),
      hardware: release(value("hardware")),
      module_serial: (moduleSerial && decode(moduleSerial, "text")) || null,
      module_firmware: release(value("moduleFirmware")),
      module_hardware: release(value("moduleHardware")),
      full_scale_amps: [1, 5, 80, 40][value("fullScale") ?? -1],
      wiring: WIRINGS[(value("wiring") ?? 0) - 1],
      ...(facts.code === THREE_PHASE_6A && {
        ct_ratio: value("ct"),
        values: ["primary", "secondary"][value("side") ?? -1],
      }),
      register_set: facts.set,
      sign: facts.signBit ? "sign bit" : "two's complement",
      errors: flags(value("errors") ?? 0, ["phase_sequence", "memory", "clock"]),
      alarms: coils && ALARMS.filter((name, i) => name && coils[i]),
      partials_running: flags(value("partials") ?? 0, PARTIALS),
    };
  },

  settings: {
    address: { help: "Modbus address", min: 1, max: 247 },
    baud: { help: "baud rate; the 40 A meter has 2400 to 38400", values: BAUDS },
    protocol: { help: "rtu is 8N1, ascii is 7E2", values: ["rtu", "ascii"] },
    register_set: { help: "layout of the integer registers", values: [0, 1] },
  },
  readSettings(io, facts) {
    const baud = BAUDS[(get(io, facts, "baud") ?? 0) - 1]; // Ethernet meters have none
    return {
      address: get(io, facts, "address"),
      baud,
      protocol: baud && facts.code !== ONE_PHASE_40A ? ["ascii", "rtu"][get(io, facts, "protocol") ?? -1] : null,
      register_set: facts.set,
    };
  },
  configure(io, changes, facts) {
    const { address, baud, protocol, register_set: set } = changes;
    if (facts.code === ONE_PHASE_40A && (baud < 2400 || baud > 38400)) {
      io.refuse("the 40 A meter has baud rates from 2400 to 38400");
    }
    if (address) put(io, facts, "address", address, { unit: address });
    if (baud) put(io, facts, "baud", BAUDS.indexOf(baud) + 1, { baud });
    if (protocol) put(io, facts, "protocol", protocol === "rtu" ? 1 : 0, LINES[protocol]);
    if (set === undefined) return;
    if (facts.code === ONE_PHASE_40A) io.write(SET_PROBE, [0, set]);
    else put(io, facts, "switchSet", set);
  },
  commands: {
    start_partial: { help: "start a partial counter", args: COUNTER, run: partial(START) },
    stop_partial: { help: "stop a partial counter", args: COUNTER, run: partial(STOP) },
    reset_partial: { help: "set a partial counter to 0", erases: true, args: COUNTER, run: partial(CLEAR) },
    reset_counters: {
      help: "set energy counters to 0; MID meters refuse",
      erases: true,
      args: { counters: { help: "which counters", values: RESETS } },
      run(io, { counters }, facts) {
        if (get(io, facts, "type") === MID) io.refuse("this is a MID meter, whose counters cannot be reset");
        put(io, facts, "reset", RESETS.indexOf(counters));
        return CHECKED_AFTER_RESET[RESETS.indexOf(counters)];
      },
    },
  },
  erasers: [0x0516, 0x0517, 0x0524, 0x0525, 0x0526, 0x0527],

  simulate: {
    choices: {
      variant: Object.keys(SIMULATED),
      set: [0, 1],
      sign: ["bit", "complement"],
      tariffs: [true, false],
      mid: [true, false],
    },
    image: simulatedImage,
    write: simulatedWrite,
  },
});
