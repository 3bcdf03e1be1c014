// Eastron SDM and SMART X96. Measurements are input registers; identity and settings are holding registers.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** @type {Row[]} */
const ENERGY = [
  ["energy_import", 0x48, "f32", "kWh"],
  ["energy_export", 0x4a, "f32", "kWh"],
  ["energy_total", 0x156, "f32", "kWh"],
];

/** @type {Row[]} */
const REACTIVE_ENERGY = [
  ["reactive_energy_import", 0x4c, "f32", "kvarh"],
  ["reactive_energy_export", 0x4e, "f32", "kvarh"],
  ["reactive_energy", 0x158, "f32", "kvarh"],
];

/** @type {Row[]} */
const ONE_PHASE = [
  ["voltage_l1", 0x00, "f32", "V"],
  ["current_l1", 0x06, "f32", "A"],
  ["power", 0x0c, "f32", "W"],
  ["apparent_power", 0x12, "f32", "VA"],
  ["reactive_power", 0x18, "f32", "var"],
  ["power_factor", 0x1e, "f32"],
  ["frequency", 0x46, "f32", "Hz"],
  ...ENERGY,
  ...REACTIVE_ENERGY,
];

/** @type {Row[]} */
const THREE_PHASES = [
  ...phases("voltage", [0x00, 0x02, 0x04], "f32", "V"),
  ...phases("current", [0x06, 0x08, 0x0a], "f32", "A"),
  ...phases("power", [0x0c, 0x0e, 0x10], "f32", "W"),
  ...phases("apparent_power", [0x12, 0x14, 0x16], "f32", "VA"),
  ...phases("reactive_power", [0x18, 0x1a, 0x1c], "f32", "var"),
  ...phases("power_factor", [0x1e, 0x20, 0x22], "f32", ""),
  ["power", 0x34, "f32", "W"],
  ["apparent_power", 0x38, "f32", "VA"],
  ["reactive_power", 0x3c, "f32", "var"],
  ["power_factor", 0x3e, "f32"],
  ["frequency", 0x46, "f32", "Hz"],
  ...ENERGY,
];

/** What the SDM630, SDM54 and X96 share.
 * @type {Row[]} */
const ANALYSER = [
  ...THREE_PHASES,
  ...REACTIVE_ENERGY,
  ...phases("voltage_thd", [0xea, 0xec, 0xee], "f32", "%"),
  ...phases("energy_import", [0x15a, 0x15c, 0x15e], "f32", "kWh"),
  ...phases("energy_export", [0x160, 0x162, 0x164], "f32", "kWh"),
  ...phases("reactive_energy_import", [0x16c, 0x16e, 0x170], "f32", "kvarh"),
  ...phases("reactive_energy_export", [0x172, 0x174, 0x176], "f32", "kvarh"),
];

/** @type {Row[]} */
const SDM630 = [
  ...ANALYSER,
  ["voltage_l1_l2", 0xc8, "f32", "V"],
  ["voltage_l2_l3", 0xca, "f32", "V"],
  ["voltage_l3_l1", 0xcc, "f32", "V"],
  ["voltage_ll", 0xce, "f32", "V"],
  ["current_n", 0xe0, "f32", "A"],
  ...phases("current_thd", [0xf0, 0xf2, 0xf4], "f32", "%"),
];

const UNIT_ID = 0x14;
const SERIAL = 0xfc00;
const CODE = 0xfc02;
const ELTAKO = 13;

/** @type {Record<number, string>} */
const CODES = { 0x20: "SDM120", 0x70: "SDM630", 0x79: "SDM630MCT", 0x84: "SDM72D-M", 0x89: "SDM72D-M v2" };

/** The unit id is a whole number held as a float, so the word that is zero is the low one.
 * @param {IO} io */
function wordOrder(io) {
  const words = io.read(UNIT_ID, 2, { function: 3, watch: true, optional: true });
  return words?.[0] === 0 && decode(words, "f32", "CDAB") >= 1 ? "CDAB" : "ABCD";
}

/**
 * @typedef {object} Model
 * @property {string} name
 * @property {string} title
 * @property {string} basis
 * @property {Row[]} registers
 * @property {number} maxRead
 * @property {number[]} [codes] its meter codes, if they are known
 * @property {boolean} [reversible] whether a setting can reverse the word order
 * @property {string[]} [notes]
 * @property {string} [bus]
 * @property {number} [pause]
 */

/** @param {Model} model */
function eastron({ registers, maxRead, codes = [], reversible = false, notes = [], ...about }) {
  const onePhase = registers.includes(ONE_PHASE[0]);
  driver({
    bus: "baud=9600",
    pause: 60,
    ...about,
    notes: [
      ...notes,
      ...(codes.length ? [] : ["No meter code is known for it, so scan cannot name it."]),
      "Counters are 32-bit floats, good for seven digits.",
      "Reading across unused registers is unconfirmed. A meter that refuses is read in shorter pieces.",
    ],
    function: 4,
    identify(io) {
      const code = io.read(CODE, 1, { function: 3, optional: true })?.[0];
      // Eltako uses the same addresses for integers, and has its maker code in 32 bits here.
      const isEltako = code === 0 && io.read(CODE, 2, { function: 3, optional: true })?.[1] === ELTAKO;
      if (isEltako) io.mismatch("its maker code is Eltako's");
      const variant = CODES[code ?? 0];
      const fits = codes.length ? codes.includes(code ?? 0) : onePhase === (variant === "SDM120");
      if (variant && !fits) io.mismatch(`its meter code is that of an ${variant}`);
      return { variant: codes.length ? variant : undefined, order: reversible ? wordOrder(io) : "ABCD" };
    },
    recognise: (io, { variant }) => variant !== undefined,
    table: ({ order }) => ({
      registers,
      order,
      maxRead,
      align: 2,
      serial: [SERIAL, "u32", { function: 3, order: "ABCD" }],
      readable: [[0x00, 0x5f], [0xc8, 0xf9], [0x156, 0x17d]],
      sums: onePhase ? { power_l1: ["power"] } : undefined,
    }),
    variants: [{ variant: undefined, order: "ABCD" }],
    simulate: {
      choices: reversible ? { order: ["ABCD", "CDAB"] } : {},
      image: ({ unit, order = "ABCD" }) => ({
        holding: { [UNIT_ID]: encode(unit, "f32", order), [CODE]: codes.slice(0, 1) },
      }),
    },
  });
}

const ORDER_NOTE =
  "A reversed word order is detected from the register of the unit id. " +
  "That this register is reversed too is unconfirmed.";

eastron({
  name: "eastron-sdm120",
  title: "Eastron SDM120",
  basis: "vendor manual; confirmed by mbmd and openWB",
  registers: ONE_PHASE,
  maxRead: 60,
  codes: [0x20],
  bus: "baud=2400",
  pause: 100,
});

eastron({
  name: "eastron-sdm220",
  title: "Eastron SDM220",
  basis: "mbmd and a second open-source reader; the vendor's table was not seen",
  registers: [...ONE_PHASE, ["phase_angle", 0x24, "f32", "°"]],
  maxRead: 60,
});

eastron({
  name: "eastron-sdm230",
  title: "Eastron SDM230",
  basis:
    "vendor manual; confirmed by mbmd and openWB. The phase angle and demands are from two third-party register lists",
  notes: [ORDER_NOTE],
  registers: [
    ...ONE_PHASE,
    ["phase_angle", 0x24, "f32", "°"],
    ["power_demand", 0x54, "f32", "W"],
    ["power_demand_max", 0x56, "f32", "W"],
    ["power_import_demand", 0x58, "f32", "W"],
    ["power_import_demand_max", 0x5a, "f32", "W"],
    ["power_export_demand", 0x5c, "f32", "W"],
    ["power_export_demand_max", 0x5e, "f32", "W"],
  ],
  maxRead: 60,
  reversible: true,
});

eastron({
  name: "eastron-sdm630",
  title: "Eastron SDM630 and SDM630MCT",
  basis:
    "vendor manual; confirmed by mbmd, openWB and Tinkerforge. " +
    "Line voltages, neutral current, THD and meter codes are from Tinkerforge",
  notes: [
    "The manuals disagree on the sign of the power factor: the direction of the current in v1.8, capacitive in v2.0.",
    "Early meters give the meter code 0. They are read, but scan cannot name them.",
    ORDER_NOTE,
  ],
  registers: SDM630,
  maxRead: 80,
  codes: [0x70, 0x79],
  reversible: true,
});

eastron({
  name: "eastron-sdm72",
  title: "Eastron SDM72D-M, first version",
  basis: "vendor manual; confirmed by mbmd. The meter code is from Tinkerforge",
  notes: ["It has no values per phase. For the SDM72D-M-2, which has, use eastron-sdm72-v2."],
  registers: [["power", 0x34, "f32", "W"], ...ENERGY],
  maxRead: 60,
  codes: [0x84],
});

eastron({
  name: "eastron-sdm72-v2",
  title: "Eastron SDM72D-M-2",
  basis: "vendor manual; confirmed by mbmd and openWB",
  registers: [...THREE_PHASES, ["reactive_energy", 0x158, "f32", "kvarh"]],
  maxRead: 60,
  codes: [0x89],
});

eastron({
  name: "eastron-sdm54",
  title: "Eastron SDM54-M and SDM54-2T",
  basis: "mbmd, and IP-Symcon templates typed from the vendor manual",
  notes: ["The tariff counters are those of the SDM54-2T, and rest on one source."],
  registers: [
    ...SDM630,
    ["energy_import_t1", 0x1314, "f32", "kWh", { optional: true }],
    ["energy_import_t2", 0x1316, "f32", "kWh", { optional: true }],
    ["energy_export_t1", 0x131c, "f32", "kWh", { optional: true }],
    ["energy_export_t2", 0x131e, "f32", "kWh", { optional: true }],
  ],
  maxRead: 60,
});

eastron({
  name: "eastron-x96",
  title: "Eastron SMART X96",
  basis: "mbmd alone; the addresses are the same as on the SDM630",
  notes: ["Values are taken to include the transformer ratios that are set on the meter. Compare with its display."],
  registers: [...ANALYSER, ["phase_angle", 0x42, "f32", "°"]],
  maxRead: 60,
});
