// Inepro PRO380-Mod, PRO1-Mod and PRO2-Mod, with the map that starts at 0x4000.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** The combined counters at 0x6000 and 0x6024 are left out: a setting decides what they add or subtract.
 * @type {Row[]} */
const TOTALS = [
  ["frequency", 0x5008, "f32", "Hz"],
  ["power", 0x5012, "f32", "kW"],
  ["reactive_power", 0x501a, "f32", "kvar"],
  ["apparent_power", 0x5022, "f32", "kVA"],
  ["power_factor", 0x502a, "f32"],
  ["energy_import", 0x600c, "f32", "kWh"],
  ["energy_import_t1", 0x600e, "f32", "kWh"],
  ["energy_import_t2", 0x6010, "f32", "kWh"],
  ["energy_export", 0x6018, "f32", "kWh"],
  ["energy_export_t1", 0x601a, "f32", "kWh"],
  ["energy_export_t2", 0x601c, "f32", "kWh"],
  ["reactive_energy_import", 0x6030, "f32", "kvarh"],
  ["reactive_energy_import_t1", 0x6032, "f32", "kvarh"],
  ["reactive_energy_import_t2", 0x6034, "f32", "kvarh"],
  ["reactive_energy_export", 0x603c, "f32", "kvarh"],
  ["reactive_energy_export_t1", 0x603e, "f32", "kvarh"],
  ["reactive_energy_export_t2", 0x6040, "f32", "kvarh"],
  ["tariff", 0x6048, "u16"],
];

/** @param {{ name: string, title: string, basis: string } & Pick<Table, "registers" | "sums">} model */
function inepro({ name, title, basis, ...own }) {
  driver({
    name,
    title,
    basis,
    notes: [
      "Older meters have another map, with the serial number at 0x1000. This driver does not read them.",
      "Counters are 32-bit floats, good for seven digits.",
      "Its meter codes are unconfirmed, so scan cannot name it.",
    ],
    bus: "baud=9600&parity=even",
    table: { ...own, serial: [0x4000, "hex", { words: 2 }], readable: [[0x5000, 0x5031], [0x6000, 0x6048]] },
  });
}

inepro({
  name: "inepro-pro380",
  title: "Inepro PRO380-Mod",
  basis: "mbmd; the main values are confirmed by a Home Assistant template. The vendor's table was not seen",
  registers: [
    ...TOTALS,
    ...phases("voltage", [0x5002, 0x5004, 0x5006], "f32", "V"),
    ...phases("current", [0x500c, 0x500e, 0x5010], "f32", "A"),
    ...phases("power", [0x5014, 0x5016, 0x5018], "f32", "kW"),
    ...phases("reactive_power", [0x501c, 0x501e, 0x5020], "f32", "kvar"),
    ...phases("apparent_power", [0x5024, 0x5026, 0x5028], "f32", "kVA"),
    ...phases("power_factor", [0x502c, 0x502e, 0x5030], "f32", ""),
    ...phases("energy_import", [0x6012, 0x6014, 0x6016], "f32", "kWh"),
    ...phases("energy_export", [0x601e, 0x6020, 0x6022], "f32", "kWh"),
    ...phases("reactive_energy_import", [0x6036, 0x6038, 0x603a], "f32", "kvarh"),
    ...phases("reactive_energy_export", [0x6042, 0x6044, 0x6046], "f32", "kvarh"),
  ],
});

inepro({
  name: "inepro-pro1",
  title: "Inepro PRO1-Mod and PRO2-Mod",
  basis:
    "mbmd's PRO380 map, cut down by an open-source PRO2 emulator's list, and a PRO1 reader. " +
    "The vendor's table was not seen",
  registers: [...TOTALS, ["voltage_l1", 0x5000, "f32", "V"], ["current_l1", 0x500c, "f32", "A"]],
  sums: { power_l1: ["power"] },
});
