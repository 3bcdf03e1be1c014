// SunSpec meters: models 201 to 204 (integers with scale factors) and 211 to 214 (floats).
// A device has a marker and then a chain of blocks, each with an id, a length and a body.

/**
 * @typedef {object} Facts
 * @property {string} variant
 * @property {number} id the meter's SunSpec model
 * @property {number} at the address of that id
 * @property {number} [common] the address of the common block that describes the meter
 * @property {boolean} percent whether the power factor is in percent
 * @property {boolean} reversed whether active power is positive when feeding in
 * @property {boolean} signedCounters whether the maker sends counters as signed numbers
 */

const BASES = [40000, 0, 50000];
const MARKER = [0x5375, 0x6e53]; // "SunS"
const COMMON = 1;
const END = 0xffff;
const MAX_BLOCKS = 200;
const METERS = [213, 211, 212, 214, 201, 202, 203, 204];
const MAKER = 2;
const MODEL = 18;
const VERSION = 42;
const SERIAL = 50;

/** Offsets count from the block's id. Each names the total, which L1, L2 and L3 follow.
 * [name, unit, offset in 201-204, its scale factor's, offset in 211-214]
 * @type {[string, string, number, number, number][]} */
const POINTS = [
  ["current", "A", 2, 6, 2],
  ["voltage", "V", 7, 15, 10],
  ["voltage_ll", "V", 11, 15, 18],
  ["frequency", "Hz", 16, 17, 26],
  ["power", "W", 18, 22, 28],
  ["apparent_power", "VA", 23, 27, 36],
  ["reactive_power", "var", 28, 32, 44],
  ["power_factor", "", 33, 37, 52],
  ["energy_export", "Wh", 38, 54, 60],
  ["energy_import", "Wh", 46, 54, 68],
  ["_reactive_energy_import_inductive", "varh", 72, 104, 92], // quadrant 1
  ["_reactive_energy_import_capacitive", "varh", 80, 104, 100], // 2
  ["_reactive_energy_export_inductive", "varh", 88, 104, 108], // 3
  ["_reactive_energy_export_capacitive", "varh", 96, 104, 116], // 4
];

/** By the last digit of the id: the wiring, its phases, and its pairs of phases.
 * @type {Record<number, [string, number, number]>} */
const WIRINGS = { 1: ["one phase", 1, 0], 2: ["split phase", 2, 1], 3: ["wye", 3, 3], 4: ["delta", 3, 3] };

const isFloat = (/** @type {number} */ id) => id > 210;
const bodyLength = (/** @type {number} */ id) => (isFloat(id) ? 124 : 105);
const variantOf = (/** @type {number} */ id) => `model ${id}, ${WIRINGS[id % 10][0]}`;

/** A point's total, followed by those of its phases that the wiring has.
 * @type {(name: string, id: number) => string[]} */
function namesOf(name, id) {
  const [, phases, pairs] = WIRINGS[id % 10];
  if (name === "voltage_ll") {
    return pairs ? [name, ...["voltage_l1_l2", "voltage_l2_l3", "voltage_l3_l1"].slice(0, pairs)] : [];
  }
  if (name === "frequency" || name.startsWith("_")) return [name];
  return [name, ...["_l1", "_l2", "_l3"].slice(0, phases).map((phase) => name + phase)];
}

const TOP_BIT_SET = [..."89ABCDEF"].map((digit) => `0x${digit}???????`);

/** @param {Facts} facts @returns {Table} */
function table({ id, at, common, percent, reversed, signedCounters }) {
  /** @type {Record<string, string>} */
  const steps = { power: reversed ? "-1 W" : "W", power_factor: percent ? "%" : "" };
  const absentCounter = signedCounters ? [0, ...TOP_BIT_SET] : [0];
  const registers = POINTS.flatMap(([point, unit, integer, scale, float]) =>
    namesOf(point, id).map(/** @returns {Row} */ (name, i) => {
      const step = steps[point] ?? unit;
      const scaleAt = at + scale;
      if (isFloat(id)) return [name, at + float + 2 * i, "f32", step];
      if (!unit.endsWith("h")) return [name, at + integer + i, "s16", step, { scaleAt, absent: ["min"] }];
      return [name, at + integer + 2 * i, "u32", step, { scaleAt, absent: absentCounter }];
    }));
  return {
    registers,
    sums: {
      reactive_energy_import: ["_reactive_energy_import_inductive", "_reactive_energy_import_capacitive"],
      reactive_energy_export: ["_reactive_energy_export_inductive", "_reactive_energy_export_capacitive"],
    },
    serial: common === undefined ? undefined : [common + SERIAL, "text", { words: 16 }],
    readable: [[at, at + 1 + bodyLength(id)]],
  };
}

/** Walks the chain to its nth meter, noting the common blocks on the way.
 * @param {IO} io @param {number} nth */
function findMeter(io, nth) {
  const base = BASES.find((address) => String(io.read(address, 2, { optional: true })) === String(MARKER));
  if (base === undefined) io.mismatch(`there is no SunSpec marker at ${BASES.join(", ")}`);
  const commons = [];
  const ids = [];
  let meters = 0;
  let at = base + MARKER.length;
  while (at < END && ids.length < MAX_BLOCKS) {
    const [id, length] = io.read(at, 2, { optional: true }) ?? [END, 0];
    if (id === END || id === 0) break;
    if (id === COMMON) commons.push(at);
    if (METERS.includes(id)) meters++;
    if (meters === nth) {
      if (length < bodyLength(id)) io.mismatch(`its model ${id} has ${length} registers, not ${bodyLength(id)}`);
      // A switch between integers and floats changes the id, or moves the block.
      if (io.read(at, 2, { watch: true })[0] !== id) io.mismatch("its chain changed while it was read");
      return { id, at, commons };
    }
    ids.push(id);
    at += 2 + length;
  }
  io.mismatch(`its chain has the models ${ids.join(", ")}, and so no meter number ${nth}`);
}

/** @type {(io: IO, address: number, words: number) => string} */
const text = (io, address, words) => decode(io.read(address, words), "text");

/** @type {(id: number, body: number[]) => number[]} */
const block = (id, body) => [id, body.length, ...body];

/** @type {(model: string) => number[]} */
const commonBlock = (model) =>
  block(COMMON, [...encode("meterhost", "text", 16), ...encode(model, "text", 24), ...encode("1.0", "text", 26)]);

/** The simulated meter's scale factors, by offset.
 * @type {Record<number, number>} */
const SCALES = { 6: -2, 15: -1, 17: -2, 37: -1 };

driver({
  name: "sunspec-meter",
  title: "Any SunSpec meter, models 201 to 204 and 211 to 214",
  basis: "the SunSpec Alliance's model definitions and pysunspec2. Makers' departures from them are from Tinkerforge",
  notes: [
    "Scale factors are read in the same request as their values, so they may change at any time.",
    "In models 201 to 204 a counter of 0 means that there is none, so a counter is absent until it has counted. " +
      "Reactive energy needs both of its quadrants.",
    "Active power is negated for WattNode and SolarEdge. " +
      "A Fronius meter placed at a load needs the option sign=reversed.",
    "KOSTAL and TQ-Systems give the power factor as a ratio. " +
      "Some of their firmware sends counters as signed numbers; a negative one is absent.",
  ],
  bus: "tcp",
  options: {
    meter: { help: "which meter of the chain to read; the default is the first", min: 1, max: 16 },
    sign: {
      help: "reversed if active power is positive when feeding in; the default goes by the maker",
      values: ["normal", "reversed"],
    },
    power_factor: {
      help: "how the power factor is sent; the default goes by the model and the maker",
      values: ["percent", "ratio"],
    },
  },

  /** @returns {Facts} */
  identify(io, options) {
    const { id, at, commons } = findMeter(io, options.meter ?? 1);
    const common = commons.at(-1);
    // The first common block is that of the device that answers, such as an inverter.
    const firstAndOwn = commons.filter((address, i) => i === 0 || address === common);
    const makers = firstAndOwn.map((address) => text(io, address + MAKER, 16)).join();
    const kostal = /KOSTAL|TQ-Systems/i.test(makers);
    return {
      variant: variantOf(id),
      id,
      at,
      common,
      percent: options.power_factor ? options.power_factor === "percent" : !isFloat(id) && !kostal,
      reversed: options.sign ? options.sign === "reversed" : /WattNode|SolarEdge/i.test(makers),
      signedCounters: kostal,
    };
  },
  table,
  // The integer models have the same points as these float ones.
  variants: [213, 211, 212].map((id) => ({
    variant: variantOf(id),
    id,
    at: BASES[0] + MARKER.length,
    percent: false,
    reversed: false,
    signedCounters: false,
  })),
  info: (io, { id, at, common }) => ({
    events: decode(io.read(at + bodyLength(id), 2), "u32"),
    ...(common !== undefined && {
      maker: text(io, common + MAKER, 16),
      product: text(io, common + MODEL, 16),
      firmware: text(io, common + VERSION, 8),
    }),
  }),

  simulate: {
    choices: { id: METERS, base: BASES, chain: ["meter", "inverter"] },
    image({ id, base, chain }) {
      const scales = isFloat(id) ? {} : SCALES;
      const body = Array.from({ length: bodyLength(id) }, (_, i) => (scales[i + 2] ?? 0) & 0xffff);
      const inverter = chain === "inverter" ? [...commonBlock("inverter"), ...block(103, Array(50).fill(0))] : [];
      return { holding: { [base]: [...MARKER, ...inverter, ...commonBlock("meter"), ...block(id, body), END, 0] } };
    },
  },
});
