// Orno OR-WE-504, 514 to 517, 525 and 526: four unrelated maps.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** One row for each tariff, from T1 on.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const tariffs = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_t${i + 1}`, at, type, step, extras]);

const UNNAMED = "No register is known that tells the model, so scan cannot name it.";
const ONE_COUNTER =
  "energy_import is its only active counter. What that does with energy fed in is unconfirmed, so use it on loads " +
  "only.";
const NO_SERIAL = "No serial number is read, so record an exchange yourself.";
const ONE_PHASE = { power_l1: ["power"] };

driver({
  name: "orno-we-504",
  title: "Orno OR-WE-504",
  basis: "mbmd and a second open-source reader; the vendor's table was not seen",
  notes: [ONE_COUNTER, NO_SERIAL, UNNAMED],
  bus: "baud=9600",
  table: {
    registers: [
      ["voltage_l1", 0, "u16", "0.1 V"],
      ["current_l1", 1, "u16", "0.1 A"],
      ["frequency", 2, "u16", "0.1 Hz"],
      ["power", 3, "u16", "W"],
      ["reactive_power", 4, "u16", "var"],
      ["apparent_power", 5, "u16", "VA"],
      ["power_factor", 6, "u16", "0.001"],
      ["energy_import", 7, "u32", "Wh"],
      ["reactive_energy", 9, "u32", "varh"],
    ],
    sums: ONE_PHASE,
  },
});

driver({
  name: "orno-we-514",
  title: "Orno OR-WE-514 and OR-WE-515",
  basis: "mbmd and a second open-source reader; the vendor's table was not seen",
  notes: [ONE_COUNTER, "Tariffs are counted by the OR-WE-515.", NO_SERIAL, UNNAMED],
  bus: "baud=9600&parity=even",
  table: {
    registers: [
      ["frequency", 0x130, "u16", "0.01 Hz"],
      ["voltage_l1", 0x131, "u16", "0.01 V"],
      ["current_l1", 0x139, "u32", "mA"],
      ["power", 0x140, "s32", "W"],
      ["reactive_power", 0x148, "s32", "var"],
      ["apparent_power", 0x150, "s32", "VA"],
      ["power_factor", 0x158, "s16", "0.001"],
      ["energy_import", 0xa000, "u32", "0.01 kWh"],
      ...tariffs("energy_import", [0xa002, 0xa004, 0xa006, 0xa008], "u32", "0.01 kWh", { optional: true }),
      ["reactive_energy", 0xa01e, "u32", "0.01 kvarh"],
    ],
    sums: ONE_PHASE,
    readable: [[0x130, 0x158]],
  },
});

driver({
  name: "orno-we-516",
  title: "Orno OR-WE-516 and OR-WE-517",
  basis: "mbmd; voltages, currents and powers are confirmed by ESPHome. The vendor's table was not seen",
  notes: [
    "The counters rest on one source. They are 32-bit floats, good for seven digits.",
    "Tariffs are counted by the OR-WE-517.",
    "The serial number is taken from where the B+G DRT428M, which has the same map, keeps it.",
    UNNAMED,
  ],
  bus: "baud=9600&parity=even",
  table: {
    registers: [
      ...phases("voltage", [0x0e, 0x10, 0x12], "f32", "V"),
      ["frequency", 0x14, "f32", "Hz"],
      ...phases("current", [0x16, 0x18, 0x1a], "f32", "A"),
      ["power", 0x1c, "f32", "kW"],
      ...phases("power", [0x1e, 0x20, 0x22], "f32", "kW"),
      ["reactive_power", 0x24, "f32", "kvar"],
      ...phases("reactive_power", [0x26, 0x28, 0x2a], "f32", "kvar"),
      ["apparent_power", 0x2c, "f32", "kVA"],
      ...phases("apparent_power", [0x2e, 0x30, 0x32], "f32", "kVA"),
      ["power_factor", 0x34, "f32"],
      ...phases("power_factor", [0x36, 0x38, 0x3a], "f32", ""),
      ["energy_import", 0x108, "f32", "kWh"],
      ...phases("energy_import", [0x10a, 0x10c, 0x10e], "f32", "kWh"),
      ["energy_export", 0x110, "f32", "kWh"],
      ...phases("energy_export", [0x112, 0x114, 0x116], "f32", "kWh"),
      ["reactive_energy_import", 0x120, "f32", "kvarh"],
      ...phases("reactive_energy_import", [0x122, 0x124, 0x126], "f32", "kvarh"),
      ["reactive_energy_export", 0x128, "f32", "kvarh"],
      ...phases("reactive_energy_export", [0x12a, 0x12c, 0x12e], "f32", "kvarh"),
      ...tariffs("energy_import", [0x132, 0x13e, 0x14a, 0x156], "f32", "kWh", { optional: true }),
      ...tariffs("energy_export", [0x134, 0x140, 0x14c, 0x158], "f32", "kWh", { optional: true }),
    ],
    serial: [0x00, "hex", { words: 2 }],
    readable: [[0x100, 0x159]],
  },
});

driver({
  name: "orno-we-525",
  title: "Orno OR-WE-525 and OR-WE-526",
  basis: "a third-party table typed from the vendor's register list; confirmed by mbmd",
  notes: ["A version without tariffs counts everything under T1.", UNNAMED],
  bus: "baud=9600",
  table: {
    registers: [
      ["voltage_l1", 0x100, "s32", "mV"],
      ["current_l1", 0x102, "s32", "mA"],
      ["power", 0x104, "s32", "W"],
      ["apparent_power", 0x106, "s32", "VA"],
      ["reactive_power", 0x108, "s32", "var"],
      ["frequency", 0x10a, "s16", "0.1 Hz"],
      ["power_factor", 0x10b, "s16", "0.001"],
      ["energy_import", 0x10e, "s32", "0.01 kWh"],
      ...tariffs("energy_import", [0x110, 0x112, 0x114, 0x116], "s32", "0.01 kWh"),
      ["energy_export", 0x118, "s32", "0.01 kWh"],
      ...tariffs("energy_export", [0x11a, 0x11c, 0x11e, 0x120], "s32", "0.01 kWh"),
      ["reactive_energy_import", 0x12c, "s32", "0.01 kvarh"],
      ["reactive_energy_export", 0x136, "s32", "0.01 kvarh"],
      ["power_import_demand", 0x176, "s32", "0.1 W"],
      ["power_import_demand_max", 0x178, "s32", "0.1 W"],
      ["power_export_demand", 0x17a, "s32", "0.1 W"],
      ["power_export_demand_max", 0x17c, "s32", "0.1 W"],
    ],
    sums: ONE_PHASE,
    serial: [0x1000, "hex", { words: 3 }],
    readable: [[0x10e, 0x17d]],
  },
});
