// DZG DVH4013.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

driver({
  name: "dzg-dvh4013",
  title: "DZG DVH4013",
  basis: "mbmd; INOA confirms the addresses of power and total energy. No vendor document was seen",
  notes: [
    "The steps rest on one source, so compare with the display.",
    "Each value is read by itself, as both sources do.",
    "No register is known that tells the model or the serial number. Scan cannot name it; record an exchange yourself.",
  ],
  table: {
    registers: [
      ["power_import", 0x0000, "u32", "0.1 W"],
      ["power_export", 0x0002, "u32", "0.1 W"],
      ...phases("voltage", [0x0004, 0x0006, 0x0008], "u32", "0.01 V"),
      ...phases("current", [0x000a, 0x000c, 0x000e], "u32", "mA"),
      ["power_factor", 0x0010, "s32", "0.001"],
      ["frequency", 0x0012, "u32", "0.001 Hz"],
      ["energy_import", 0x4000, "u32", "Wh"],
      ...phases("energy_import", [0x4020, 0x4040, 0x4060], "u32", "Wh"),
      ["energy_export", 0x4100, "u32", "Wh"],
      ...phases("energy_export", [0x4120, 0x4140, 0x4160], "u32", "Wh"),
    ],
    sums: { power: ["power_import", "-power_export"] },
    maxRead: 2,
  },
});
