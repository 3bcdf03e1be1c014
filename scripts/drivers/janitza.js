// Janitza UMG 96RM, UMG 604 and the B-series.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** One row for each tariff, from T1 on.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const tariffs = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_t${i + 1}`, at, type, step, extras]);

/** The part of the block at 19000 that the B-series has too.
 * @type {Row[]} */
const BASIC = [
  ...phases("voltage", [19000, 19002, 19004], "f32", "V"),
  ...phases("current", [19012, 19014, 19016], "f32", "A"),
  ...phases("power", [19020, 19022, 19024], "f32", "W"),
  ...phases("cos_phi", [19044, 19046, 19048], "f32", ""),
  ...phases("energy_import", [19062, 19064, 19066], "f32", "Wh"),
  ...phases("energy_export", [19070, 19072, 19074], "f32", "Wh"),
];

/** @type {Row[]} */
const UMG = [
  ...BASIC,
  ["voltage_l1_l2", 19006, "f32", "V"],
  ["voltage_l2_l3", 19008, "f32", "V"],
  ["voltage_l3_l1", 19010, "f32", "V"],
  ["power", 19026, "f32", "W"],
  ...phases("apparent_power", [19028, 19030, 19032], "f32", "VA"),
  ["apparent_power", 19034, "f32", "VA"],
  ...phases("reactive_power", [19036, 19038, 19040], "f32", "var"),
  ["reactive_power", 19042, "f32", "var"],
  ["frequency", 19050, "f32", "Hz"],
  ...phases("reactive_energy_inductive", [19094, 19096, 19098], "f32", "varh"),
  ["reactive_energy_inductive", 19100, "f32", "varh"],
  ...phases("reactive_energy_capacitive", [19102, 19104, 19106], "f32", "varh"),
  ["reactive_energy_capacitive", 19108, "f32", "varh"],
];

/** On a UMG, the vendor's lists call these tariff 1.
 * @type {(prefix: string) => Row[]} */
const blockTotals = (prefix) => [
  [`${prefix}energy_import`, 19068, "f32", "Wh"],
  [`${prefix}energy_export`, 19076, "f32", "Wh"],
];

const NO_TARIFFS = "without tariff counters";
const FLOATS = "Counters are 32-bit floats, good for seven digits.";

/** @type {(name: string, title: string, serial: number, counters: Row[], more: Row[]) => void} */
function umg(name, title, serial, counters, more) {
  const total = counters[0][1];
  driver({
    name,
    title,
    basis: "vendor's address list; the block at 19000 is confirmed by Tinkerforge and mbmd",
    notes: [
      `energy_import is the counter at ${total}, which runs in every tariff, and not the one at 19068, which the ` +
        `vendor calls tariff 1. A meter that refuses ${total} is read at 19068, and its variant says so.`,
      "Reactive power and cos_phi are those of the fundamental.",
      FLOATS,
      "No register is known that tells the model, so scan cannot name it.",
    ],
    identify: (io) => (io.read(total, 2, { optional: true }) ? {} : { variant: NO_TARIFFS }),
    recognise: () => false,
    table: ({ variant }) => ({
      registers: [...UMG, ...more, ...(variant ? blockTotals("") : [...blockTotals("_"), ...counters])],
      serial: [serial, "u32"],
      readable: [[19000, 19109], [total, Math.max(...counters.map(([, address]) => address))]],
    }),
    variants: [{}, { variant: NO_TARIFFS }],
    simulate: { image: () => ({ holding: { [total]: [0, 0] }, mirror: true }) },
  });
}

umg("janitza-umg96rm", "Janitza UMG 96RM", 754, [
  ["energy_import", 5352, "f32", "Wh"],
  ...tariffs("energy_import", [5354, 5356, 5358, 5360], "f32", "Wh", { optional: true }),
  ["energy_export", 5368, "f32", "Wh"],
  ...tariffs("energy_export", [5370, 5372, 5374, 5376], "f32", "Wh", { optional: true }),
], [
  ...phases("power_factor", [828, 830, 832], "f32", "", { optional: true }),
  ["power_factor", 834, "f32", { optional: true }],
]);

// T1 is the high tariff and T2 the low one.
umg("janitza-umg604", "Janitza UMG 604", 10176, [
  ["energy_import", 9851, "f32", "Wh"],
  ["energy_export", 9863, "f32", "Wh"],
  ...tariffs("energy_import", [9875, 9887], "f32", "Wh", { optional: true }),
  ...tariffs("energy_export", [9899, 9911], "f32", "Wh", { optional: true }),
], []);

const TYPE = 0x8960;

driver({
  name: "janitza-b23",
  title: "Janitza B23 and B24",
  basis: "mbmd, partly confirmed by Tasmota; the vendor's table was not seen",
  notes: [
    FLOATS,
    "The meter also has ABB's integer registers. abb-b23 reads those, with more values and exact counters; " +
      "abb-b21 does so for the B21.",
    "The serial number and the type are taken from where ABB has them, which is unconfirmed.",
  ],
  recognise: (io) => /^B2[34].*J$/.test(decode(io.read(TYPE, 6), "text")),
  table: { registers: [...BASIC, ...blockTotals("")], serial: [0x8900, "u32"], readable: [[19000, 19077]] },
  simulate: { image: () => ({ holding: { [TYPE]: encode("B23 312-10J", "text", 6) } }) },
});
