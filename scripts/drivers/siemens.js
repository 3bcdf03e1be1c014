// Siemens SENTRON PAC2200 and PAC3200. The manual's offset is the wire address.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** One row for each tariff, from T1 on.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const tariffs = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_t${i + 1}`, at, type, step, extras]);

/** @type {Row[]} */
const COMMON = [
  ...phases("voltage", [1, 3, 5], "f32", "V"),
  ["voltage_l1_l2", 7, "f32", "V"],
  ["voltage_l2_l3", 9, "f32", "V"],
  ["voltage_l3_l1", 11, "f32", "V"],
  ...phases("current", [13, 15, 17], "f32", "A"),
  ...phases("apparent_power", [19, 21, 23], "f32", "VA"),
  ...phases("power", [25, 27, 29], "f32", "W"),
  ...phases("reactive_power", [31, 33, 35], "f32", "var"),
  ...phases("power_factor", [37, 39, 41], "f32", ""),
  ["frequency", 55, "f32", "Hz"],
  ["apparent_power", 63, "f32", "VA"],
  ["power", 65, "f32", "W"],
  ["reactive_power", 67, "f32", "var"],
  ["power_factor", 69, "f32"],
  ...tariffs("energy_import", [801, 805], "f64", "Wh"),
  ...tariffs("energy_export", [809, 813], "f64", "Wh"),
  ...tariffs("reactive_energy_import", [817, 821], "f64", "varh"),
  ...tariffs("reactive_energy_export", [825, 829], "f64", "varh"),
];

// The maker's id, then 10 words of order number and 8 of serial number. It must be read whole.
const IDENTITY = 64001;
const IDENTITY_LENGTH = 27;
const SIEMENS = 42;

/** The start of each model's order numbers. */
const ORDER_NUMBERS = { PAC2200: "7KM2200", PAC3200: "7KM211" };

/** @type {(model: keyof typeof ORDER_NUMBERS, example: string, registers: Row[]) => void} */
function pac(model, example, registers) {
  const own = ORDER_NUMBERS[model];
  driver({
    name: `siemens-${model.toLowerCase()}`,
    title: `Siemens SENTRON ${model}`,
    basis:
      "excerpts of the vendor's manuals for the PAC2200, PAC3200 and PAC4220; confirmed by Tinkerforge and mbmd. " +
      "The order of the THD registers is from third-party lists",
    notes: [
      "The meter has no total counters. Each total is the sum of its two tariffs.",
      "The addresses of tariff 2 are from the PAC4220's manual.",
    ],
    bus: "tcp",
    identify(io) {
      const words = io.read(IDENTITY, IDENTITY_LENGTH, { whole: true, optional: true });
      const variant = words?.[0] === SIEMENS ? decode(words.slice(1, 11), "text") : "";
      const other = Object.entries(ORDER_NUMBERS).find(([, start]) => start !== own && variant.startsWith(start));
      if (other) io.mismatch(`its order number ${variant} is that of a ${other[0]}`);
      return { variant };
    },
    recognise: (io, { variant }) => variant.startsWith(own),
    table: {
      registers,
      sums: {
        reactive_energy_import: ["reactive_energy_import_t1", "reactive_energy_import_t2"],
        reactive_energy_export: ["reactive_energy_export_t1", "reactive_energy_export_t2"],
      },
      serial: [64012, "text", { words: 8, block: [IDENTITY, IDENTITY_LENGTH] }],
      readable: [[55, 70]],
    },
    simulate: {
      image: () => ({
        holding: { [IDENTITY]: [SIEMENS, ...encode(example, "text", IDENTITY_LENGTH - 1)] },
        mirror: true,
      }),
    },
  });
}

pac("PAC2200", "7KM2200-2EA30-1EA1", COMMON);

pac("PAC3200", "7KM2112-0BA00-3AA0", [
  ...COMMON,
  ...phases("voltage_thd", [43, 45, 47], "f32", "%"),
  ...phases("current_thd", [49, 51, 53], "f32", "%"),
]);
