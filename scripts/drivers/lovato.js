// Lovato DMG610. The table has the manual's addresses, which are 1 more than those on the wire.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** Not 0 when the transformers allow more than 5 MW on a phase, which makes all powers coarser. */
const RESOLUTION = 0x2f70 - 1;

/** @param {{ step: number }} facts @returns {Table} */
function table({ step }) {
  /** @type {Row[]} */
  const rows = [
    ...phases("voltage", [0x02, 0x04, 0x06], "u32", "0.01 V"),
    ...phases("current", [0x08, 0x0a, 0x0c], "u32", "0.0001 A"),
    ["voltage_l1_l2", 0x0e, "u32", "0.01 V"],
    ["voltage_l2_l3", 0x10, "u32", "0.01 V"],
    ["voltage_l3_l1", 0x12, "u32", "0.01 V"],
    ...phases("power", [0x14, 0x16, 0x18], "s32", `${step} W`),
    ...phases("reactive_power", [0x1a, 0x1c, 0x1e], "s32", `${step} var`),
    ...phases("apparent_power", [0x20, 0x22, 0x24], "u32", `${step} VA`),
    ...phases("power_factor", [0x26, 0x28, 0x2a], "s32", "0.0001"),
    ["frequency", 0x32, "u32", "0.001 Hz"],
    ["power", 0x3a, "s32", `${step} W`],
    ["reactive_power", 0x3c, "s32", `${step} var`],
    ["apparent_power", 0x3e, "u32", `${step} VA`],
    ["power_factor", 0x40, "s32", "0.0001"],
    ["current_n", 0x48, "u32", "0.0001 A"],
    ...phases("voltage_thd", [0x54, 0x56, 0x58], "u32", "0.01 %"),
    ["energy_import", 0x1b20, "u64", "0.01 kWh"],
    ["energy_export", 0x1b24, "u64", "0.01 kWh"],
    ["reactive_energy_import", 0x1b28, "u64", "0.01 kvarh"],
    ["reactive_energy_export", 0x1b2c, "u64", "0.01 kvarh"],
    ...phases("energy_import", [0x1e20, 0x1e48, 0x1e70], "u64", "0.01 kWh", { optional: true }),
    ...phases("energy_export", [0x1e24, 0x1e4c, 0x1e74], "u64", "0.01 kWh", { optional: true }),
  ];
  return {
    registers: rows.map(([name, address, ...rest]) => [name, address - 1, ...rest]),
    readable: [[0x01, 0x58]],
    maxRead: 80,
  };
}

driver({
  name: "lovato-dmg610",
  title: "Lovato DMG610",
  basis: "mbmd, and two third-party accounts of the vendor manual",
  notes: [
    "The addresses of the counters rest on mbmd alone, so compare with the display.",
    "No register is known that tells the model or the serial number. Scan cannot name it; record an exchange yourself.",
  ],
  bus: "baud=9600",
  function: 4,
  identify: (io) => ({ step: io.read(RESOLUTION, 1, { watch: true, optional: true })?.[0] ? 0.1 : 0.01 }),
  recognise: () => false,
  table,
  variants: [{ step: 0.01 }],
  simulate: {
    choices: { coarse: [false, true] },
    image: ({ coarse }) => ({ input: { [RESOLUTION]: [coarse ? 1 : 0] }, mirror: true }),
  },
});
