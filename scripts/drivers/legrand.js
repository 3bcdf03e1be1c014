// Legrand EMDX3 multifunction meter, identifier 0x1116.

/**
 * @typedef {object} Facts
 * @property {string} variant
 * @property {number} ct
 * @property {boolean} scaled whether to take energy from the registers that step with the CT ratio
 */

const IDENTIFIER = 0x1116;
const IDENTIFIER_COPY = 0x300;
const CT = 0x1200;
const WRITE_CT = 0x100;
const SETUP = 0x2000;
const PULSE = 0x2200;
const RESET = 0x2400;
const SAVE = 0x2600;
const UNLOCK = 0x2700;
const DEFAULTS = 0x2800;
const KEY = 0x5aa5;
/** What is written to SAVE and to DEFAULTS. */
const DO_SAVE = 0x000a;
const DO_DEFAULTS = 0x000b;
const LENGTHS = { [SETUP]: 16, [PULSE]: 24 };

/** @param {Facts} facts @returns {Table} */
function table({ ct, variant, scaled }) {
  // The steps of power and of the coarse counters grow with the CT ratio.
  const p = ct < 5000 ? 0.01 : 1;
  const wh = 10 ** String(ct).length;
  // Of the two sets of counters, the one that is not used is hidden.
  const coarse = scaled ? "" : "_";
  const fine = scaled ? "_" : "";
  const wraps = { rollover: 1e5 * wh }; // 10⁸ steps, in kWh
  const pair = { base: 1e6, lowFirst: true };
  /** @type {Row[]} */
  const registers = [
    ["voltage_l1", 0x1000, "u32", "mV"],
    ["voltage_l2", 0x1002, "u32", "mV"],
    ["voltage_l3", 0x1004, "u32", "mV"],
    ["current_l1", 0x1006, "u32", "mA"],
    ["current_l2", 0x1008, "u32", "mA"],
    ["current_l3", 0x100a, "u32", "mA"],
    ["current_n", 0x100c, "u32", "mA"],
    ["voltage_l1_l2", 0x100e, "u32", "mV"],
    ["voltage_l2_l3", 0x1010, "u32", "mV"],
    ["voltage_l3_l1", 0x1012, "u32", "mV"],
    ["power", 0x1014, "u32", `${p} W`, { signAt: 0x101a }],
    ["reactive_power", 0x1016, "u32", `${p} var`, { signAt: 0x101b }],
    ["apparent_power", 0x1018, "u32", `${p} VA`],
    [`${coarse}energy_import`, 0x101c, "u32", `${wh} Wh`, wraps],
    [`${coarse}reactive_energy_import`, 0x101e, "u32", `${wh} varh`, wraps],
    [`${coarse}energy_export`, 0x1020, "u32", `${wh} Wh`, wraps],
    [`${coarse}reactive_energy_export`, 0x1022, "u32", `${wh} varh`, wraps],
    ["power_factor", 0x1024, "s16", "0.01"],
    ["power_factor_sector", 0x1025, "u16"],
    ["frequency", 0x1026, "u16", "0.1 Hz"],
    ["_power_demand", 0x1027, "u32", `${p} W`], // as 0x1070
    ["_power_demand_max", 0x1029, "u32", `${p} W`], // as 0x1076
    ["demand_elapsed", 0x102b, "u16", "min"],
    ["power_l1", 0x102c, "u32", `${p} W`, { signAt: 0x1032 }],
    ["power_l2", 0x102e, "u32", `${p} W`, { signAt: 0x1033 }],
    ["power_l3", 0x1030, "u32", `${p} W`, { signAt: 0x1034 }],
    ["reactive_power_l1", 0x1035, "u32", `${p} var`, { signAt: 0x103b }],
    ["reactive_power_l2", 0x1037, "u32", `${p} var`, { signAt: 0x103c }],
    ["reactive_power_l3", 0x1039, "u32", `${p} var`, { signAt: 0x103d }],
    ["apparent_power_l1", 0x103e, "u32", `${p} VA`],
    ["apparent_power_l2", 0x1040, "u32", `${p} VA`],
    ["apparent_power_l3", 0x1042, "u32", `${p} VA`],
    ["power_factor_l1", 0x1044, "s16", "0.01"],
    ["power_factor_l2", 0x1045, "s16", "0.01"],
    ["power_factor_l3", 0x1046, "s16", "0.01"],
    ["power_factor_sector_l1", 0x1047, "u16"],
    ["power_factor_sector_l2", 0x1048, "u16"],
    ["power_factor_sector_l3", 0x1049, "u16"],
    ["voltage_thd_l1", 0x104a, "u16", "0.1 %"],
    ["voltage_thd_l2", 0x104b, "u16", "0.1 %"],
    ["voltage_thd_l3", 0x104c, "u16", "0.1 %"],
    ["current_thd_l1", 0x104d, "u16", "0.1 %"],
    ["current_thd_l2", 0x104e, "u16", "0.1 %"],
    ["current_thd_l3", 0x104f, "u16", "0.1 %"],
    ["current_demand_l1", 0x1050, "u32", "mA"],
    ["current_demand_l2", 0x1052, "u32", "mA"],
    ["current_demand_l3", 0x1054, "u32", "mA"],
    ["current_demand_max_l1", 0x1056, "u32", "mA"],
    ["current_demand_max_l2", 0x1058, "u32", "mA"],
    ["current_demand_max_l3", 0x105a, "u32", "mA"],
    ["current_average", 0x105c, "u32", "mA"],
    ["voltage_min_l1", 0x105e, "u32", "mV"],
    ["voltage_min_l2", 0x1060, "u32", "mV"],
    ["voltage_min_l3", 0x1062, "u32", "mV"],
    ["voltage_max_l1", 0x1064, "u32", "mV"],
    ["voltage_max_l2", 0x1066, "u32", "mV"],
    ["voltage_max_l3", 0x1068, "u32", "mV"],
    ["operating_time", 0x106e, "u16", "h", { rollover: 65536 }],
    ["power_demand", 0x1070, "u32", `${p} W`],
    ["reactive_power_demand", 0x1072, "u32", `${p} var`],
    ["apparent_power_demand", 0x1074, "u32", `${p} VA`],
    ["power_demand_max", 0x1076, "u32", `${p} W`],
    ["reactive_power_demand_max", 0x1078, "u32", `${p} var`],
    ["apparent_power_demand_max", 0x107a, "u32", `${p} VA`],

    [`${fine}energy_import`, 0x1500, "pair", "Wh", pair],
    [`${fine}reactive_energy_import`, 0x1504, "pair", "varh", pair],
    [`${fine}energy_export`, 0x1508, "pair", "Wh", pair],
    [`${fine}reactive_energy_export`, 0x150c, "pair", "varh", pair],
    [`${fine}energy_import_partial`, 0x1510, "pair", "Wh", pair],
    [`${fine}reactive_energy_import_partial`, 0x1514, "pair", "varh", pair],
    // From here on are copies of the above, on whose scales sources disagree.
    ["_power", 0x1518, "s32", "W"],
    ["_reactive_power", 0x151a, "s32", "var"],
    ["_power_l1", 0x151c, "s32", "W"],
    ["_power_l2", 0x151e, "s32", "W"],
    ["_power_l3", 0x1520, "s32", "W"],
    ["_reactive_power_l1", 0x1522, "s32", "var"],
    ["_reactive_power_l2", 0x1524, "s32", "var"],
    ["_reactive_power_l3", 0x1526, "s32", "var"],
    ["_power_factor", 0x1528, "s32", "0.001"],
    ["_power_factor_l1", 0x152a, "s32", "0.001"],
    ["_power_factor_l2", 0x152c, "s32", "0.001"],
    ["_power_factor_l3", 0x152e, "s32", "0.001"],
    ["_apparent_power", 0x1530, "u32", "VA"],
    ["_power_demand", 0x1532, "u32", "0.01 W"],
    ["_reactive_power_demand", 0x1534, "u32", "0.01 var"],
    ["_apparent_power_demand", 0x1536, "u32", "0.01 VA"],
    ["_power_demand_max", 0x1538, "u32", "0.01 W"],
    ["_reactive_power_demand_max", 0x153a, "u32", "0.01 var"],
    ["_apparent_power_demand_max", 0x153c, "u32", "0.01 VA"],
  ];
  return {
    registers: registers.filter(([name]) => variant === "3N3E" || !/_l[23]|_n$|_average/.test(name)),
    readable: [[0x1000, 0x107b], [CT, 0x1205], [0x1500, 0x1543]],
    maxRead: 120,
  };
}

/** The lines of the display's custom page, by code. */
const POWERS = ["power", "reactive_power", "apparent_power"];
const powersOf = (/** @type {string} */ phase) => POWERS.map((name) => `${name}_${phase}`);
const LINE_1 = ["voltage_l1", "voltage_l1_l2", "current_l1", "current_n", ...POWERS, ...powersOf("l1")];
const LINE_2 = ["voltage_l2", "voltage_l2_l3", "current_l2", ...POWERS, ...powersOf("l2"), "frequency"];
const LINE_3 = ["voltage_l3", "voltage_l3_l1", "current_l3", ...POWERS, ...powersOf("l3"), "power_l1"];

/** The word of the setup block that has the wiring, and its code for one phase. */
const WIRING = 11;
const ONE_PHASE = 3;

/** Each setting's block, its word in it, what it is, and its values by code.
 * @type {Record<string, [0x2000 | 0x2200, number, string, (string | number | null)[]]>} */
const SETTINGS = {
  run_hours_on: [SETUP, 5, "what makes the hour meter count", ["voltage", "power"]],
  demand_minutes: [SETUP, 10, "window of demands", [5, 8, 10, 15, 20, 30, 60]],
  wiring: [SETUP, WIRING, "three phases with neutral, or one phase", ["3N3E", null, null, "1N1E"]],
  display_line_3: [SETUP, 12, "custom page, line 3", LINE_3],
  display_line_2: [SETUP, 13, "custom page, line 2", LINE_2],
  display_line_1: [SETUP, 14, "custom page, line 1", LINE_1],
  pulse_ms: [PULSE, 21, "length of a pulse", [50, 100, 200, 300]],
  pulse_weight: [PULSE, 22, "kWh or kvarh per pulse", [0.01, 0.1, 1, 10, 100, 1000, 10000]],
  pulse_energy: [PULSE, 23, "what the pulses count", ["active", "reactive"]],
};

/** Returns an object with a value for each of SETTINGS.
 * @type {<T>(valueOf: (setting: (typeof SETTINGS)[string]) => T) => Record<string, T>} */
const mapSettings = (valueOf) =>
  Object.fromEntries(Object.entries(SETTINGS).map(([name, setting]) => [name, valueOf(setting)]));

/** By bit of the reset register, with the quantities that each clears.
 * @type {[string, string[]][]} */
const RESETS = [
  ["run_hours", ["operating_time"]],
  ["max_powers", ["*power_demand_max"]],
  ["max_voltages", ["voltage_max_*"]],
  ["max_currents", ["current_demand_max_*"]],
  ["min_voltages", ["voltage_min_*"]],
];

/** @type {(io: IO, address: number, words: number[]) => void} */
function unlocked(io, address, words) {
  io.write(UNLOCK, [KEY]);
  io.write(address, words);
}

/** @type {(io: IO, block: 0x2000 | 0x2200) => number[]} */
const readBlock = (io, block) => io.read(block, LENGTHS[block], { whole: true });

const FACTORY = {
  [SETUP]: [0, 5, 0, 3, 10, 0, 0, 0, 1, 1, 0, 0, 3, 2, 1, 0],
  [PULSE]: [...Array(23).fill(0), 1],
};

driver({
  name: "legrand-emdx3",
  title: "Legrand EMDX3 multifunction meter, identifier 0x1116",
  basis: "vendor manual",
  notes: [
    "Energy comes from the Wh and MWh pairs at 0x1500, which neither depend on the CT ratio nor roll over. " +
      "The option energy=scaled takes the coarser registers at 0x101C.",
    "The copies of power and power factor from 0x1518 on are not used, because their scales are unconfirmed.",
    "power_factor_sector is 0 at unity, 1 inductive and 2 capacitive.",
    "It has no serial number, so record an exchange yourself.",
    "Its manual gives no registers for the line settings, and no bits for resetting the partial counters. " +
      "Use the keys.",
  ],
  bus: "baud=19200&parity=even",
  pause: 20,
  options: { energy: { help: "which energy registers to use", values: ["pairs", "scaled"] } },

  /** @returns {Facts} */
  identify(io, options) {
    const [ct] = io.read(CT, 1, { watch: true });
    const [identifier, sequence] = io.read(0x1204, 2, { watch: true });
    const identified = identifier === IDENTIFIER || io.read(IDENTIFIER_COPY, 1)[0] === IDENTIFIER;
    if (!identified) io.mismatch(`its identifier is 0x${identifier.toString(16)}`);
    if (ct === 0) io.mismatch("its CT ratio is 0");
    const onePhase = sequence === 0 && io.read(SETUP, 16, { whole: true, optional: true })?.[WIRING] === ONE_PHASE;
    return { ct, variant: onePhase ? "1N1E" : "3N3E", scaled: options.energy === "scaled" };
  },
  table,
  variants: ["3N3E", "1N1E"].map((variant) => ({ variant, ct: 1, scaled: false })),
  info(io, { ct }) {
    const wraps = io.read(0x1540, 4, { optional: true });
    const counters = ["energy_import", "reactive_energy_import", "energy_export", "reactive_energy_export"];
    return {
      ct_ratio: ct,
      errors: io.read(0x1205, 1)[0] === 2 ? ["phase_sequence"] : [],
      ...(wraps && Object.fromEntries(counters.map((name, i) => [`${name}_wraps`, wraps[i]]))),
    };
  },

  settings: {
    ct_ratio: { help: "primary over secondary current: 100 for 500/5 A", min: 1, max: 9999 },
    ...mapSettings(([, , help, values]) => ({ help, values: values.filter((value) => value !== null) })),
  },
  readSettings(io, { ct }) {
    const blocks = { [SETUP]: readBlock(io, SETUP), [PULSE]: readBlock(io, PULSE) };
    return { ct_ratio: ct, ...mapSettings(([block, word, , values]) => values[blocks[block][word]] ?? "unknown") };
  },
  configure(io, changes) {
    /** @type {Blocks} */
    const writes = "ct_ratio" in changes ? { [WRITE_CT]: [changes.ct_ratio] } : {};
    for (const [name, [block, word, , values]] of Object.entries(SETTINGS)) {
      if (!(name in changes)) continue;
      writes[block] ??= readBlock(io, block);
      writes[block][word] = values.indexOf(changes[name]);
    }
    for (const [address, words] of Object.entries(writes)) unlocked(io, Number(address), words);
    unlocked(io, SAVE, [DO_SAVE]);
  },
  commands: {
    reset: {
      help: "clear the hour meter, or recorded extremes",
      erases: true,
      args: { what: { help: "what to clear", values: [...RESETS.map(([name]) => name), "all"] } },
      run(io, { what }) {
        const bits = what === "all" ? 0x1f : 1 << RESETS.findIndex(([name]) => name === what);
        unlocked(io, RESET, [bits]);
        // Extremes start again from the present value, so only the hours can be read back.
        if (what === "all" || what === "run_hours") return ["operating_time"];
      },
    },
    factory_defaults: {
      help: "restore the factory's settings",
      erases: true,
      run: (io) => unlocked(io, DEFAULTS, [DO_DEFAULTS]),
    },
  },
  erasers: [RESET, DEFAULTS],

  simulate: {
    choices: { ct: [1, 20, 100, 1000, 5000], wiring: ["3N3E", "1N1E"] },
    image(state) {
      const setup = FACTORY[SETUP].with(WIRING, state.wiring === "1N1E" ? ONE_PHASE : 0);
      /** @type {Blocks} */
      const blocks = { ...FACTORY, [SETUP]: setup, [WRITE_CT]: [state.ct], ...state.saved };
      const sequence = blocks[SETUP][WIRING] === ONE_PHASE ? 0 : 1;
      const settings = [blocks[WRITE_CT][0], 0x000a, 0x2d62, 0x2d41, IDENTIFIER, sequence];
      return { holding: { ...blocks, [IDENTIFIER_COPY]: [IDENTIFIER], [CT]: settings } };
    },
    // The key unlocks the next write alone, and settings wait until they are saved.
    write(state, address, words, fn) {
      if (fn !== 16) return { refuse: 1 };
      const [value] = words;
      const wasUnlocked = state.unlocked;
      state.unlocked = address === UNLOCK && value === KEY;
      if (state.unlocked) return;
      if (!wasUnlocked) return { refuse: 3 };
      if (address === RESET) return { reset: RESETS.flatMap(([, names], bit) => (value & (1 << bit) ? names : [])) };
      if (address === WRITE_CT && (value < 1 || value > 9999)) return { refuse: 3 };
      if (address === SAVE && value === DO_SAVE) {
        state.saved = { ...state.saved, ...state.pending };
        state.pending = {};
      } else if (address === DEFAULTS && value === DO_DEFAULTS) {
        state.saved = { ...FACTORY, [WRITE_CT]: [1] };
        state.pending = {};
      } else if (words.length === { ...LENGTHS, [WRITE_CT]: 1 }[address]) {
        state.pending = { ...state.pending, [address]: words };
      } else {
        return { refuse: 2 };
      }
    },
  },
});
