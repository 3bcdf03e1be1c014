// WAGO 879-30x0. Its measurements lie where the Inepro PRO380 has them.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

const CODE = 0x4002;
const DATA_TYPE = 0x4026;
const INTEGERS = 2;

/** @type {Record<number, string>} */
const VARIANTS = { 0x1111: "4PU", 0x1112: "4PS", 0x1113: "2PU CT" };

driver({
  name: "wago-879",
  title: "WAGO 879-3000, 879-3020 and 879-3040",
  basis:
    "vendor manual for identity and settings, mbmd for the measurements. " +
    "Powers are in kW as on the Inepro PRO380, which SmartEVSE's users report to be the same",
  notes: [
    "It must be set to the standard data type, floats. The steps of its integer type are unconfirmed.",
    "Its tariff counters and reactive energy are unconfirmed and left out.",
    "Counters are 32-bit floats, good for seven digits.",
  ],
  bus: "baud=9600&parity=even",
  identify(io) {
    const variant = VARIANTS[io.read(CODE, 1, { optional: true })?.[0] ?? 0];
    if (io.read(DATA_TYPE, 1, { watch: true, optional: true })?.[0] === INTEGERS) {
      io.refuse("the meter is set to send integers; set its data type, register 0x4026, to 1");
    }
    return { variant };
  },
  recognise: (io, { variant }) => variant !== undefined,
  table: {
    registers: [
      ...phases("voltage", [0x5002, 0x5004, 0x5006], "f32", "V"),
      ["frequency", 0x5008, "f32", "Hz"],
      ...phases("current", [0x500c, 0x500e, 0x5010], "f32", "A"),
      ["power", 0x5012, "f32", "kW"],
      ...phases("power", [0x5014, 0x5016, 0x5018], "f32", "kW"),
      ["reactive_power", 0x501a, "f32", "kvar"],
      ["apparent_power", 0x5022, "f32", "kVA"],
      ["power_factor", 0x502a, "f32"],
      ...phases("power_factor", [0x502c, 0x502e, 0x5030], "f32", ""),
      ["energy_import", 0x600c, "f32", "kWh"],
      ...phases("energy_import", [0x6012, 0x6014, 0x6016], "f32", "kWh"),
      ["energy_export", 0x6018, "f32", "kWh"],
      ...phases("energy_export", [0x601e, 0x6020, 0x6022], "f32", "kWh"),
    ],
    serial: [0x4000, "hex", { words: 2 }],
    readable: [[0x5000, 0x5031], [0x6000, 0x6023]],
  },
  simulate: { image: () => ({ holding: { [CODE]: [0x1111], [DATA_TYPE]: [1] } }) },
});
