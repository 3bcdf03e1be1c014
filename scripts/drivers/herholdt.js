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

const DEVICE_TYPE = 4099, FIRMWARE = 4100, ALARMS = 4101, TARIFF = 4102, PRODUCT = 4104;
const PROTOCOL = 4111, BAUD = 4112, PARITY = 4113, STOP_BITS = 4114, ADDRESS = 4115, RESTART = 4116;
// The interface's manual once gives 4118 for the format. Writing 1 there erases the counters.
const FORMAT = 4117, RESET = 4118;

const BAUDS = [1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200];
const PARITIES = ["none", "even", "odd"], FORMATS = ["float", "integer"], PROTOCOLS = ["rtu", "ascii"];
const RESETS = ["active", "reactive", "all"];
/** By the interface's device type, from 1. */
const VARIANTS = [["TA", "3TQA"], ["TE", "3TQ"], ["SA", "TQA"], ["SE", "TQ"]];

/** @type {(word: number, order: string) => number} */
const ordered = (word, order) => (order === "little" ? decode([word], "u16", "BADC") : word);
/** @type {(io: IO, address: number, facts: Facts) => number} */
const readWord = (io, address, facts) => ordered(io.read(address, 1)[0], facts.order);
/** @type {(io: IO, address: number, count: number) => boolean} */
const filled = (io, address, count) => (io.read(address, count, { optional: true }) ?? []).some(Boolean);

/**
 * The order is fixed at the factory. It shows in the address, whose other byte is 0.
 * @param {IO} io
 * @param {Record<string, any>} options
 */
function coding(io, options) {
  const [address, , format] = io.read(ADDRESS, 3, { watch: true });
  /** @type {"big" | "little"} */
  const order = options.order ?? (address > 0xff ? "little" : "big");
  if (!options.order && (ordered(address, order) < 1 || ordered(address, order) > 247)) io.mismatch(`register ${ADDRESS} holds no address`);
  if (format !== 0 && format !== 1 && format !== 0x100) io.mismatch(`register ${FORMAT} holds no number format`);
  return { order, floatOrder: order === "big" ? "ABCD" : "DCBA", float: format === 0 };
}

/**
 * The interface's float order is not documented. It is the one in which the most
 * values make sense and, among equals, are round.
 * @param {IO} io
 * @param {string} usual
 */
function floatOrder(io, usual) {
  const FIRST = 4119, ACTIVE = 74;
  const active = io.read(FIRST, ACTIVE, { optional: true }) ?? [];
  const words = [...active, ...(active.length ? io.read(FIRST + ACTIVE, 74) : []), ...(active.length ? io.read(4267, 38) : [])];
  const floats = MAP.map(([, address, , unit]) => ({ unit, pair: words.slice(address - FIRST, address - FIRST + 2) })).filter(({ pair }) => pair.some(Boolean));
  if (floats.length === 0) {
    io.read(FIRST, ACTIVE, { optional: true, watch: true }); // a new counter: look again once it has counted
    return usual;
  }
  /** @type {Record<string, number[]>} */
  const ranges = { Hz: [40, 70], V: [1, 1000], kWh: [1e-4, 1e10], kvarh: [1e-4, 1e10] };
  const scores = ["ABCD", "DCBA", "BADC", "CDAB"].map((order) => {
    const sensible = floats.map(({ unit, pair }) => {
      const value = decode(pair, "f32", order), [low, high] = ranges[unit] ?? [-1e7, 1e7];
      return value >= low && value <= high && Math.abs(value) >= 1e-4 ? value : null;
    }).filter((value) => value !== null);
    return { order, score: 1000 * sensible.length + sensible.filter((value) => /^-?\d{1,7}(\.\d{1,4})?$/.test(String(value))).length };
  }).sort((a, b) => b.score - a.score);
  if (scores[0].score === scores[1].score || scores[0].score < 500 * floats.length) {
    io.refuse("the byte order of the interface's floats cannot be told from its values; give the option floatOrder, and then set format=integer");
  }
  return scores[0].order;
}

/** @param {Facts} facts @returns {Table} */
function table(facts) {
  const { has, float } = facts;
  /** @type {Row[]} */
  const registers = MAP.filter((row) => [...row[4]].every((mark) => has.includes(mark))).map(([name, address, width, unit]) => {
    // The manual's two tables disagree on whether THD is filled, so 0 counts as absent.
    const absent = name.includes("thd") ? [0] : [];
    // Without its link the interface gives zeros, so what is billed comes with the link's state.
    const extras = { absent, with: facts.variant && unit === "kWh" ? DEVICE_TYPE : undefined };
    if (float) return [name, address, "f32", unit, { ...extras, order: facts.floatOrder }];
    return [name, address, { U4: "u32", S4: "s32", U8: "pair", S8: "pair" }[width], `0.0001 ${unit}`.trim(), { ...extras, base: 1e9 }];
  });
  if (has.includes("T")) registers.push(["tariff", TARIFF, "u16", { values: { 0: 1, 1: 2 } }]);

  const names = registers.map((row) => row[0]);
  /** @type {Record<string, string[]>} */
  const sums = {};
  /** @type {(name: string, parts: string[]) => void} */
  const sum = (name, parts) => {
    parts = parts.filter((part) => names.includes(part));
    if (parts.length > 0 && !names.includes(name)) sums[name] = parts;
  };
  const whole = has.includes("3") ? "" : "_l1";
  for (const base of ["energy_import", "energy_export", "reactive_energy_import", "reactive_energy_export"]) {
    sum(base, [`${base}${whole}_t1`, `${base}${whole}_t2`]);
    if (has.includes("T")) for (const t of ["_t1", "_t2"]) sum(base + t, [base + whole + t]);
    if (has.includes("3")) for (const l of ["_l1", "_l2", "_l3"]) sum(base + l, [`${base}${l}_t1`, `${base}${l}_t2`]);
  }
  for (const base of ["power", "reactive_power", "apparent_power", "power_factor"]) sum(base, [`${base}_l1`, `${base}_l2`, `${base}_l3`]);
  return { registers, sums, order: facts.order === "big" ? "ABCD" : "BADC", maxRead: 100, readable: [[FIRMWARE, has.includes("X") ? 4342 : 4304]] };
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

/**
 * The meters apply each line setting at once. The interface keeps them until it restarts.
 * @param {boolean} isInterface
 * @returns {Omit<Driver<Facts>, "name" | "title">}
 */
function family(isInterface) {
  const settings = Object.entries(SETTINGS).filter(([name]) => isInterface || name !== "protocol");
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
    readSettings: (io, facts) => Object.fromEntries(settings.map(([name, [address, codes]]) => {
      const words = io.read(address, 1, { optional: true }); // many meters lack parity and stop bits
      const code = words && ordered(words[0], facts.order);
      return [name, code === null ? null : codes ? codes[code] : name === "baud" ? BAUDS.find((baud) => (baud & 0xffff) === code) : code];
    })),
    configure(io, changes) {
      /** @type {Move} */
      const pending = {};
      for (const [name, [address, codes, part]] of settings.filter(([name]) => name in changes)) {
        const moves = part ? { [part]: changes[name] } : undefined;
        const code = codes ? codes.indexOf(changes[name]) : changes[name] & 0xffff;
        io.write(address, [code], { function: 6, moves: isInterface ? undefined : moves });
        Object.assign(pending, moves);
      }
      if (isInterface && Object.keys(pending).length > 0) io.write(RESTART, [1], { function: 6, moves: pending });
    },
    commands: {
      reset_counters: {
        help: "set energy counters to 0; MID meters refuse",
        erases: true,
        args: { counters: { help: "which counters", values: RESETS } },
        run(io, { counters }) {
          io.write(RESET, [RESETS.indexOf(counters) + 1], { function: 6 });
          return ["energy_import", "reactive_energy_import"].filter((_, i) => counters !== RESETS[1 - i]);
        },
      },
    },
    erasers: [RESET],
    simulate: {
      choices: {
        format: isInterface ? FORMATS : ["integer", "float"],
        order: isInterface ? ["little", "big"] : ["big", "little"],
        mid: [!isInterface, isInterface],
        ...(isInterface && { variant: VARIANTS.map(([name]) => name) }),
      },
      image(state) {
        const now = { ...state, address: state.unit, protocol: state.framing, ...state.pending };
        /** @type {Blocks} */
        const holding = { [FIRMWARE]: [isInterface ? 104 : 0xff21, 0], [PROTOCOL]: Array(8).fill(0) };
        for (const [name, [address, codes]] of settings) holding[PROTOCOL][address - PROTOCOL] = codes ? codes.indexOf(now[name]) : now[name] & 0xffff;
        if (isInterface) holding[DEVICE_TYPE] = [VARIANTS.findIndex(([name]) => name === state.variant) + 1];
        for (const words of Object.values(holding)) words.forEach((word, i) => (words[i] = ordered(word, state.order)));
        return { holding: { ...holding, [PRODUCT]: encode("SIMULATED", "text", 7) } };
      },
      write(state, address, [code], fn) {
        if (fn !== 6) return { refuse: 1 };
        if (address === RESET) {
          return state.mid || code < 1 || code > 3 ? { refuse: 3 } : { reset: [["energy_*"], ["reactive_energy_*"], ["*"]][code - 1] };
        }
        const [name, [, codes, part] = SETTINGS.format] = settings.find(([, [at]]) => at === address) ?? [];
        if (name) {
          const value = codes ? codes[code] : name === "baud" ? BAUDS.find((baud) => (baud & 0xffff) === code) : code;
          if (!value || (name === "address" && code > 247) || (name === "stopbits" && code > 2)) return { refuse: 3 };
          if (!part) state[name] = value;
          else state.pending = { ...state.pending, [name]: value };
        } else if (!isInterface || address !== RESTART) return { refuse: 2 };
        if (isInterface && (address !== RESTART || code !== 1)) return;
        for (const [key, value] of Object.entries(state.pending ?? {})) state[SETTINGS[key][2] ?? key] = value;
        delete state.pending;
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
const SUMMED = "How a negative total power is coded as an integer is unconfirmed, so power and reactive_power are sums of the phases.";

driver({
  ...family(true),
  name: "herholdt-interface",
  title: "Herholdt Modbus interface for one- and three-phase counters",
  basis: "vendor manual",
  notes: [
    ...NOTES, SUMMED,
    "The byte order of its floats is unconfirmed. It is detected from the values; the option floatOrder overrides that.",
    "115200 baud does not fit a register. Its low 16 bits are written, which is unconfirmed.",
  ],
  options: { ...family(true).options, floatOrder: { help: "byte order of floats, if detection fails", values: ["ABCD", "DCBA", "BADC", "CDAB"] } },
  identify(io, options) {
    const found = coding(io, options);
    const type = ordered(io.read(DEVICE_TYPE, 1, { watch: true })[0], found.order);
    if (type === 0) io.offline("the interface has no link to its counter; check that their infrared ports face each other");
    const [variant, has] = VARIANTS[type - 1] ?? io.mismatch(`device type ${type}`);
    return { ...found, variant, has, floatOrder: options.floatOrder ?? (found.float ? floatOrder(io, found.floatOrder) : found.floatOrder) };
  },
  variants: VARIANTS.map(([variant, has]) => ({ ...INTEGERS, variant, has })),
  recognise: (io, facts) => BAUDS.some((baud) => (baud & 0xffff) === readWord(io, BAUD, facts)),
});

/**
 * The meters have no model code. They differ in the registers that they fill.
 * @param {string} name
 * @param {string} title
 * @param {string} has
 * @param {string[]} notes
 */
function inbuilt(name, title, has, notes) {
  const threePhase = (/** @type {IO} */ io) => filled(io, 4131, 4) || filled(io, 4147, 4) || filled(io, 4269, 4);
  driver({
    ...family(false),
    name, title, basis: "vendor manual", notes: [...NOTES, ...notes],
    identify(io, options) {
      const found = coding(io, options);
      // With the wrong one of these models, one phase or tariff would pass for the total.
      if (!has.includes("3") && threePhase(io)) io.mismatch("it has three phases");
      if (!has.includes("T") && (filled(io, 4319, 4) || io.read(4135, 4, { optional: true, watch: true })?.some(Boolean))) io.mismatch("it has a second tariff");
      if (has.includes("3") && filled(io, 4119, 4) && !threePhase(io)) io.mismatch("it has one phase");
      return { ...found, variant: "", has };
    },
    variants: [{ ...INTEGERS, variant: "", has }],
    recognise: (io, facts) =>
      BAUDS.includes(readWord(io, BAUD, facts)) && readWord(io, FIRMWARE, facts) >> 8 === 0xff && !filled(io, DEVICE_TYPE, 1) &&
      threePhase(io) === has.includes("3") && (io.read(4305, 2, { optional: true }) !== null) === has.includes("X"),
  });
}

inbuilt("herholdt-m1pro-40a", "Herholdt M1PRO 40 A, one phase", "A", []);
inbuilt("herholdt-m1pro-80a", "Herholdt M1PRO 80 A and 125 A, one phase", "TQAX", []);
inbuilt("herholdt-m3pro", "Herholdt M3PRO, three phases", "3TQAX", [SUMMED, "Whether it measures THD is unconfirmed, so a THD of 0 is left out."]);
