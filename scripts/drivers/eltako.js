// Eltako DSZ15DZMOD, DSZ16 and WSZ16. The addresses resemble Eastron's, but hold integers.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** One row for each tariff, from T1 on.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const tariffs = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_t${i + 1}`, at, type, step, extras]);

const FORMAT = 0x1e;
const MAKER = 0xfc02;
const MODE = 0xfc0c;
const ELTAKO = 13;

/** By the code in MODE. A Z after the D counts export too, and a W before it takes current transformers. */
const VARIANTS = ["", "DSZ15DZMOD", "DSZ16D", "DSZ16DZ", "DSZ16WD", "DSZ16WDZ", "WSZ16D", "WSZ16DZ"];

/** @type {Row[]} */
const DSZ15 = [
  ...phases("voltage", [0x00, 0x02, 0x04], "u32", "0.01 V"),
  ...phases("current", [0x06, 0x08, 0x0a], "s32", "0.01 A"),
  ...phases("power", [0x0c, 0x0e, 0x10], "s32", "W"),
  ...phases("power_factor", [0x1e, 0x20, 0x22], "s32", "0.001"),
  ["power", 0x34, "s32", "W"],
  ["power_factor", 0x3e, "s32", "0.001"],
];

/** @param {string} variant @returns {Row[]} */
function rowsOf(variant) {
  const step = variant.includes("WD") ? 0.1 : 0.01;
  const kWh = `${step} kWh`;
  /** @type {Row[]} */
  const basic = [...DSZ15, ["energy_import", 0x48, "u32", kWh], ["energy_export", 0x4a, "u32", kWh]];
  if (!variant.includes("16")) return basic;
  /** @type {Row[]} */
  const rows = [
    ...basic,
    ...phases("apparent_power", [0x12, 0x14, 0x16], "s32", "VA"),
    ...phases("reactive_power", [0x18, 0x1a, 0x1c], "s32", "var"),
    ["apparent_power", 0x36, "s32", "VA"],
    ["reactive_power", 0x38, "s32", "var"],
    ["frequency", 0x46, "u32", "0.01 Hz"],
    ["current_n", 0x50, "u32", "0.01 A"],
    ["reactive_energy_import", 0x52, "u32", `${step} kvarh`],
    ["reactive_energy_export", 0x54, "u32", `${step} kvarh`],
    ["voltage_l1_l2", 0x56, "u32", "0.01 V"],
    ["voltage_l2_l3", 0x58, "u32", "0.01 V"],
    ["voltage_l3_l1", 0x5a, "u32", "0.01 V"],
    ["energy_import_partial", 0x60, "u32", kWh],
    ["energy_export_partial", 0x62, "u32", kWh],
    ...tariffs("energy_import", [0x64, 0x6c, 0x74, 0x84], "u32", kWh),
    ...tariffs("energy_export", [0x68, 0x70, 0x78, 0x88], "u32", kWh),
    ...phases("energy_import", [0x8c, 0x8e, 0x90], "u32", kWh),
    ...phases("energy_export", [0x92, 0x94, 0x96], "u32", kWh),
    ["tariff", 0x98, "u32"],
  ];
  return rows
    .filter(([name]) => variant.endsWith("DZ") || !name.includes("export"))
    .filter(([name]) => variant.startsWith("DSZ") || !/_l[23]|_n$|_t[34]|energy.*_l1/.test(name));
}

/** @type {(io: IO, address: number, watch?: boolean) => number | null} */
function setting(io, address, watch = false) {
  const words = io.read(address, 2, { function: 3, optional: true, watch });
  return words && decode(words, "u32");
}

/** @param {{ name: string, title: string, basis: string, notes: string[], variants: string[] }} model */
function eltako({ variants, ...about }) {
  driver({
    ...about,
    bus: "baud=9600",
    function: 4,
    identify(io) {
      const maker = setting(io, MAKER);
      const mode = setting(io, MODE);
      if (maker && maker !== ELTAKO) io.mismatch(`its maker code is ${maker}`);
      // Only the DSZ15DZMOD is older than the register of the mode.
      const variant = VARIANTS[mode || 1];
      if (!variants.includes(variant)) io.mismatch(`its model is ${variant ?? mode}`);
      if (variant.includes("16") && setting(io, FORMAT, true)) {
        io.refuse("the meter is set to send floats; set its data format, register 0x1E, to 0");
      }
      return { variant };
    },
    recognise: (io) => setting(io, MAKER) === ELTAKO,
    table: ({ variant }) => ({
      registers: rowsOf(variant),
      serial: [0xfc00, "hex", { function: 3, words: 2 }],
      readable: [[0x00, 0x99]],
      align: 2,
    }),
    variants: variants.map((variant) => ({ variant })),
    simulate: {
      choices: { variant: variants },
      image: ({ variant }) => ({
        holding: { [FORMAT]: [0, 0], [MAKER]: [0, ELTAKO], [MODE]: [0, VARIANTS.indexOf(variant)] },
      }),
    },
  });
}

const TYPED = "the eltako-modbus library, typed from the vendor's specification";
const INTEGERS = "It must be set to send integers, as it is when delivered.";

eltako({
  name: "eltako-dsz15",
  title: "Eltako DSZ15DZMOD",
  basis: `Tinkerforge; confirmed by ${TYPED}`,
  notes: ["Version 1.6 of the specification gives power in kW. It is in W, as later versions say."],
  variants: ["DSZ15DZMOD"],
});

eltako({
  name: "eltako-dsz16",
  title: "Eltako DSZ16D, DSZ16DZ, DSZ16WD and DSZ16WDZ",
  basis: `${TYPED}; the main values are confirmed by Tinkerforge`,
  notes: [
    INTEGERS,
    "On the DSZ16WD and DSZ16WDZ, values are taken to include the CT ratio that is set on the meter. " +
      "Compare with its display.",
  ],
  variants: ["DSZ16DZ", "DSZ16D", "DSZ16WD", "DSZ16WDZ"],
});

eltako({
  name: "eltako-wsz16",
  title: "Eltako WSZ16D and WSZ16DZ",
  basis: `${TYPED}; no second source`,
  notes: [INTEGERS],
  variants: ["WSZ16DZ", "WSZ16D"],
});
