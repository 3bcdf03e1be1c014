// Chint DTSU666 and DSSU666. The registers hold secondary values, in floats that still have a step.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/**
 * @typedef {object} Facts
 * @property {string} variant
 * @property {number} ct
 * @property {number} vt the voltage ratio in tenths
 */

const WIRING = 0x03;
const RATIOS = 0x06;
const THREE_WIRES = "three wires";
const FOUR_WIRES = "four wires";

/** @param {Facts} facts @returns {Table} */
function table({ variant, ct, vt }) {
  const volts = `${vt / 100} V`;
  const power = (ct * vt) / 100;
  const energy = `${(ct * vt) / 10} kWh`;
  /** @type {Row[]} */
  const registers = [
    ["energy_import", 0x101e, "f32", energy],
    ["energy_export", 0x1028, "f32", energy],
    ["voltage_l1_l2", 0x2000, "f32", volts],
    ["voltage_l2_l3", 0x2002, "f32", volts],
    ["voltage_l3_l1", 0x2004, "f32", volts],
    ...phases("current", [0x200c, 0x200e, 0x2010], "f32", `${ct} mA`),
    ["power", 0x2012, "f32", `${power} W`],
    ["reactive_power", 0x201a, "f32", `${power} var`],
    ["power_factor", 0x202a, "f32", "0.001"],
    ["frequency", 0x2044, "f32", "0.01 Hz"],
  ];
  const withNeutral = [
    ...phases("voltage", [0x2006, 0x2008, 0x200a], "f32", volts),
    ...phases("power", [0x2014, 0x2016, 0x2018], "f32", `${power} W`),
    ...phases("reactive_power", [0x201c, 0x201e, 0x2020], "f32", `${power} var`),
    ...phases("power_factor", [0x202c, 0x202e, 0x2030], "f32", "0.001"),
  ];
  return {
    registers: variant === THREE_WIRES ? registers : [...registers, ...withNeutral],
    readable: [[WIRING, RATIOS + 1], [0x101e, 0x1029], [0x2000, 0x2045]],
  };
}

driver({
  name: "chint-dtsu666",
  title: "Chint DTSU666 and DSSU666",
  basis:
    "an excerpt of the vendor manual for the settings; " +
    "third-party tables typed from it, and mbmd, for the measurements",
  notes: [
    "All values are multiplied by the transformer ratios set on the meter. " +
      "For energy, that rests on formulas quoted by other readers, so compare with the display.",
    "Huawei's DTSU666-H, the DTSU666-G and meters with energy at 0x401E have other maps.",
    "A negative power factor means capacitive.",
    "No register is known that tells the model or the serial number. Scan cannot name it; record an exchange yourself.",
  ],
  bus: "baud=9600",

  /** @returns {Facts} */
  identify(io) {
    const wiring = io.read(WIRING, 1, { watch: true, optional: true })?.[0];
    const [ct, vt] = io.read(RATIOS, 2, { watch: true, optional: true }) ?? [0, 0];
    const impossible = ct > 9999 || vt > 9999 || (vt > 0 && vt < 10);
    if (impossible) io.mismatch(`its transformer ratios are ${ct} and ${vt / 10}`);
    // A ratio cannot be set to 0, so a meter that gives 0 has none.
    return { variant: wiring === 1 ? THREE_WIRES : FOUR_WIRES, ct: ct || 1, vt: vt || 10 };
  },
  recognise: () => false,
  table,
  variants: [FOUR_WIRES, THREE_WIRES].map((variant) => ({ variant, ct: 1, vt: 10 })),
  info: (io, { ct, vt }) => ({ ct_ratio: ct, vt_ratio: vt / 10 }),
  simulate: {
    choices: { ct: [1, 40], wires: [4, 3] },
    image: ({ ct, wires }) => ({ holding: { [WIRING]: [wires === 3 ? 1 : 0], [RATIOS]: [ct, 10] } }),
  },
});
