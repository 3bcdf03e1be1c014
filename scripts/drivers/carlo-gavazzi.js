// Carlo Gavazzi EM24, EM340 and ET340. Values have the low word first.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** One row for each tariff, from T1 on.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const tariffs = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_t${i + 1}`, at, type, step, extras]);

/** The same on all models.
 * @type {Row[]} */
const COMMON = [
  ...phases("voltage", [0x00, 0x02, 0x04], "s32", "0.1 V"),
  ["voltage_l1_l2", 0x06, "s32", "0.1 V"],
  ["voltage_l2_l3", 0x08, "s32", "0.1 V"],
  ["voltage_l3_l1", 0x0a, "s32", "0.1 V"],
  ...phases("current", [0x0c, 0x0e, 0x10], "s32", "mA"),
  ...phases("power", [0x12, 0x14, 0x16], "s32", "0.1 W"),
  ...phases("apparent_power", [0x18, 0x1a, 0x1c], "s32", "0.1 VA"),
  ...phases("reactive_power", [0x1e, 0x20, 0x22], "s32", "0.1 var"),
  ["power", 0x28, "s32", "0.1 W"],
  ["apparent_power", 0x2a, "s32", "0.1 VA"],
  ["reactive_power", 0x2c, "s32", "0.1 var"],
];

/** @type {Row[]} */
const EM24 = [
  ...COMMON,
  ...phases("power_factor", [0x32, 0x33, 0x34], "s16", "0.001"),
  ["power_factor", 0x35, "s16", "0.001"],
  ["frequency", 0x37, "s16", "0.1 Hz"],
  ["energy_import", 0x3e, "s32", "0.1 kWh"],
  ["reactive_energy_import", 0x40, "s32", "0.1 kvarh"],
  ["energy_import_partial", 0x42, "s32", "0.1 kWh"],
  ...phases("energy_import", [0x46, 0x48, 0x4a], "s32", "0.1 kWh"),
  ...tariffs("energy_import", [0x4c, 0x4e, 0x50, 0x52], "s32", "0.1 kWh"),
  ...tariffs("reactive_energy_import", [0x54, 0x56, 0x58, 0x5a], "s32", "0.1 kvarh"),
  ["energy_export", 0x5c, "s32", "0.1 kWh"],
  ["reactive_energy_export", 0x5e, "s32", "0.1 kvarh"],
];

/** @type {Row[]} */
const EM24_E1 = [
  ...COMMON,
  ...phases("power_factor", [0x2e, 0x2f, 0x30], "s16", "0.001"),
  ["power_factor", 0x31, "s16", "0.001"],
  ["frequency", 0x33, "s16", "0.1 Hz"],
  ["energy_import", 0x34, "s32", "0.1 kWh"],
  ["reactive_energy_import", 0x36, "s32", "0.1 kvarh"],
  ...phases("energy_import", [0x40, 0x42, 0x44], "s32", "0.1 kWh"),
  ["energy_export", 0x4e, "s32", "0.1 kWh"],
  ["reactive_energy_export", 0x50, "s32", "0.1 kvarh"],
];

const EM340 = [...EM24_E1, ...tariffs("energy_import", [0x46, 0x48], "s32", "0.1 kWh")];
const ET340 = [...EM340, ...phases("energy_export", [0x60, 0x62, 0x64], "s32", "0.1 kWh")];

// Read alone, this register is the model code. In a longer read it is half of a voltage.
const CODE = 0x0b;
// Engineering samples send the high word first.
const SAMPLES = [330, 340];

/**
 * @typedef {object} Model
 * @property {string} name
 * @property {string} title
 * @property {string} basis
 * @property {string[]} notes
 * @property {string} [bus]
 * @property {number[]} codes
 * @property {Row[]} registers
 * @property {number} serial its address
 * @property {number} maxRead
 */

/** @param {Model} model */
function gavazzi({ codes, registers, serial, maxRead, ...about }) {
  driver({
    ...about,
    identify(io) {
      const [code] = io.read(CODE, 1);
      if (!codes.includes(code)) io.mismatch(`its model code is ${code}`);
      return { code };
    },
    // Another make may hold such a number there by chance.
    recognise: (io) => decode(io.read(serial, 7), "text") !== "",
    table: ({ code }) => ({
      registers,
      order: SAMPLES.includes(code) ? "ABCD" : "CDAB",
      absent: ["0x7FFF????", "0x7FFF"], // overflow
      serial: [serial, "text", { words: 7, order: "ABCD" }],
      readable: [[0, Math.max(...registers.map(([, address]) => address))]],
      maxRead,
    }),
    variants: codes.map((code) => ({ code })),
    info: (io, { code }) => ({ model_code: code }),
    simulate: {
      choices: { code: codes },
      image: ({ code }) => ({ holding: { [CODE]: [code] }, mirror: true }),
    },
  });
}

const EM300_NOTES = [
  "A negative power factor means export.",
  "In the easy connection mode, and on PFA versions, power is positive whichever way it flows.",
];

gavazzi({
  name: "carlo-gavazzi-em24",
  title: "Carlo Gavazzi EM24 with RS-485",
  basis: "vendor manual; confirmed by Tinkerforge",
  notes: [
    "A negative power factor means capacitive.",
    "The EM24 with Ethernet has another map: use carlo-gavazzi-em24-e1.",
  ],
  codes: [71, 72, 73],
  registers: EM24,
  serial: 0x1300,
  maxRead: 11,
});

gavazzi({
  name: "carlo-gavazzi-em24-e1",
  title: "Carlo Gavazzi EM24 with Ethernet",
  basis: "Tinkerforge, mbmd and Victron; no vendor document was seen",
  notes: [
    "Line voltages and reactive and apparent values rest on one source.",
    "Its tariff counters are unconfirmed and left out.",
  ],
  bus: "tcp",
  codes: [1648, 1649, 1650, 1651, 1652, 1653],
  registers: EM24_E1,
  serial: 0x5000,
  maxRead: 125,
});

gavazzi({
  name: "carlo-gavazzi-em340",
  title: "Carlo Gavazzi EM340, EM341 and EM330",
  basis: "vendor manual; confirmed by Tinkerforge and mbmd. Some model codes are from Victron",
  notes: EM300_NOTES,
  codes: [341, 346, 331, 332, ...SAMPLES],
  registers: EM340,
  serial: 0x5000,
  maxRead: 20,
});

gavazzi({
  name: "carlo-gavazzi-et340",
  title: "Carlo Gavazzi ET340 and ET330",
  basis: "vendor manual; confirmed by Tinkerforge and mbmd. Some model codes are from Victron",
  notes: EM300_NOTES,
  codes: [345, 335, 336],
  registers: ET340,
  serial: 0x5000,
  maxRead: 20,
});
