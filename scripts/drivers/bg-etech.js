// B+G E-Tech WS100 and DS100.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** One row for each tariff, from T1 on.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const tariffs = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_t${i + 1}`, at, type, step, extras]);

/** The combined counter at 0x122 is left out: a setting decides what it adds or subtracts.
 * @type {Row[]} */
const COUNTERS = [
  ["energy_import", 0x10e, "s32", "0.01 kWh"],
  ["energy_export", 0x118, "s32", "0.01 kWh"],
  ["reactive_energy_import", 0x12c, "s32", "0.01 kvarh"],
  ["reactive_energy_export", 0x136, "s32", "0.01 kvarh"],
];

/** @type {Table["serial"]} */
const SERIAL = [0x1000, "hex", { words: 3 }];
const UNNAMED = "No register is known that tells the model, so scan cannot name it.";

driver({
  name: "bg-etech-ws100",
  title: "B+G E-Tech WS100",
  basis: "mbmd, and IP-Symcon templates typed from the vendor's register list",
  notes: ["It has the map of the Orno OR-WE-525. A version without tariffs counts everything under T1.", UNNAMED],
  bus: "baud=9600",
  table: {
    registers: [
      ["voltage_l1", 0x100, "s32", "0.001 V"],
      ["current_l1", 0x102, "s32", "0.001 A"],
      ["power", 0x104, "s32", "W"],
      ["apparent_power", 0x106, "s32", "VA"],
      ["reactive_power", 0x108, "s32", "var"],
      ["frequency", 0x10a, "s16", "0.1 Hz"],
      ["power_factor", 0x10b, "s16", "0.001"],
      ...COUNTERS,
      ...tariffs("energy_import", [0x110, 0x112, 0x114, 0x116], "s32", "0.01 kWh"),
      ...tariffs("energy_export", [0x11a, 0x11c, 0x11e, 0x120], "s32", "0.01 kWh"),
    ],
    sums: { power_l1: ["power"] },
    serial: SERIAL,
    readable: [[0x10e, 0x137]],
  },
});

driver({
  name: "bg-etech-ds100",
  title: "B+G E-Tech DS100",
  basis:
    "mbmd; confirmed by Tinkerforge's driver for the YTL DEM4A, which has the same map. " +
    "The vendor's table was not seen",
  notes: [
    "Energy per phase rests on one source. Its tariff counters are unconfirmed and left out.",
    "The serial number is taken from where the WS100 keeps it.",
    UNNAMED,
  ],
  bus: "baud=9600",
  table: {
    registers: [
      ...COUNTERS,
      ...phases("voltage", [0x400, 0x402, 0x404], "s32", "mV"),
      ["voltage_l1_l2", 0x406, "s32", "mV"],
      ["voltage_l2_l3", 0x408, "s32", "mV"],
      ["voltage_l3_l1", 0x40a, "s32", "mV"],
      ...phases("current", [0x410, 0x412, 0x414], "s32", "mA"),
      ["current_n", 0x416, "s32", "mA"],
      ...phases("power", [0x41a, 0x41c, 0x41e], "s32", "W"),
      ["power", 0x420, "s32", "W"],
      ...phases("apparent_power", [0x422, 0x424, 0x426], "s32", "VA"),
      ["apparent_power", 0x428, "s32", "VA"],
      ...phases("reactive_power", [0x42a, 0x42c, 0x42e], "s32", "var"),
      ["reactive_power", 0x430, "s32", "var"],
      ["frequency", 0x435, "s16", "0.1 Hz"],
      ...phases("power_factor", [0x436, 0x437, 0x438], "s16", "0.001"),
      ["power_factor", 0x439, "s16", "0.001"],
      ...phases("energy_import", [0x50a, 0x56e, 0x5d2], "s32", "0.01 kWh"),
      ...phases("energy_export", [0x514, 0x578, 0x5dc], "s32", "0.01 kWh"),
    ],
    serial: SERIAL,
    readable: [[0x10e, 0x137], [0x400, 0x439], [0x50a, 0x515], [0x56e, 0x579], [0x5d2, 0x5dd]],
  },
});
