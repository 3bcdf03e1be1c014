// ABB B21, B23 and B24, and the A43 and A44, which share their map.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** One row for each tariff, from T1 on.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const tariffs = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_t${i + 1}`, at, type, step, extras]);

// Sources differ on whether apparent power is signed, so the marker of either type counts.
const EITHER = { absent: ["max", "0xFFFFFFFF"] };

/** @type {Row[]} */
const TOTALS = [
  ["energy_import", 0x5000, "u64", "0.01 kWh"],
  ["energy_export", 0x5004, "u64", "0.01 kWh"],
  ["reactive_energy_import", 0x500c, "u64", "0.01 kvarh"],
  ["reactive_energy_export", 0x5010, "u64", "0.01 kvarh"],
  ...tariffs("energy_import", [0x5170, 0x5174, 0x5178, 0x517c], "u64", "0.01 kWh", { optional: true }),
  ...tariffs("energy_export", [0x5190, 0x5194, 0x5198, 0x519c], "u64", "0.01 kWh", { optional: true }),
  ...tariffs("reactive_energy_import", [0x51b0, 0x51b4, 0x51b8, 0x51bc], "u64", "0.01 kvarh", { optional: true }),
  ...tariffs("reactive_energy_export", [0x51d0, 0x51d4, 0x51d8, 0x51dc], "u64", "0.01 kvarh", { optional: true }),
  ["power", 0x5b14, "s32", "0.01 W"],
  ["reactive_power", 0x5b1c, "s32", "0.01 var"],
  ["apparent_power", 0x5b24, "s32", "0.01 VA", EITHER],
  ["frequency", 0x5b2c, "u16", "0.01 Hz"],
  ["power_factor", 0x5b3a, "s16", "0.001"],
  // A meter without tariffs may give 0.
  ["tariff", 0x8a07, "u16", { optional: true, absent: ["max", 0] }],
];

/** @type {Row[]} */
const PHASES = [
  ...phases("energy_import", [0x5460, 0x5464, 0x5468], "u64", "0.01 kWh"),
  ...phases("energy_export", [0x546c, 0x5470, 0x5474], "u64", "0.01 kWh"),
  ...phases("reactive_energy_import", [0x5484, 0x5488, 0x548c], "u64", "0.01 kvarh"),
  ...phases("reactive_energy_export", [0x5490, 0x5494, 0x5498], "u64", "0.01 kvarh"),
  ...phases("voltage", [0x5b00, 0x5b02, 0x5b04], "u32", "0.1 V"),
  ["voltage_l1_l2", 0x5b06, "u32", "0.1 V"],
  ["voltage_l2_l3", 0x5b08, "u32", "0.1 V"],
  ["voltage_l3_l1", 0x5b0a, "u32", "0.1 V"],
  ...phases("current", [0x5b0c, 0x5b0e, 0x5b10], "u32", "0.01 A"),
  ...phases("power", [0x5b16, 0x5b18, 0x5b1a], "s32", "0.01 W"),
  ...phases("reactive_power", [0x5b1e, 0x5b20, 0x5b22], "s32", "0.01 var"),
  ...phases("apparent_power", [0x5b26, 0x5b28, 0x5b2a], "s32", "0.01 VA", EITHER),
  ...phases("power_factor", [0x5b3b, 0x5b3c, 0x5b3d], "s16", "0.001"),
];

const TYPE = 0x8960;

/** @type {(name: string, title: string, types: string[], own: Pick<Table, "registers" | "sums">) => void} */
function abb(name, title, types, own) {
  driver({
    name,
    title,
    basis:
      "excerpts of the vendor's manuals; confirmed by mbmd, openWB and Victron. " +
      "Reactive, apparent and tariff values rest on other open-source readers",
    notes: [
      "Cheaper versions lack export, reactive energy, tariffs or the power factor. Those values are absent.",
      "Of the tariff counters, only import in T1 and T2 has a second source.",
    ],
    identify(io) {
      const variant = decode(io.read(TYPE, 6), "text");
      if (!types.includes(variant.slice(0, 3))) io.mismatch(`its type is "${variant}"`);
      return { variant };
    },
    // Janitza sells the same design, with a type that ends in J.
    recognise: (io, { variant }) => !variant.endsWith("J"),
    table: {
      ...own,
      absent: ["max"],
      serial: [0x8900, "u32"],
      readable: [[0x5000, 0x5013], [0x5170, 0x51df], [0x5460, 0x549b], [0x5b00, 0x5b3d]],
    },
    simulate: { image: () => ({ holding: { [TYPE]: encode(`${types[0]} 312-100`, "text", 6) } }) },
  });
}

abb("abb-b21", "ABB B21", ["B21"], {
  registers: [...TOTALS, ["voltage_l1", 0x5b00, "u32", "0.1 V"], ["current_l1", 0x5b0c, "u32", "0.01 A"]],
  sums: { power_l1: ["power"] },
});

abb("abb-b23", "ABB B23, B24, A43 and A44", ["B23", "B24", "A43", "A44"], { registers: [...TOTALS, ...PHASES] });
