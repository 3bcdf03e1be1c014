// Schneider Electric iEM3000. An address here is the manual's register number less 1.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** @type {Row[]} */
const BASIC = [
  ...phases("current", [2999, 3001, 3003], "f32", "A"),
  ["voltage_l1_l2", 3019, "f32", "V"],
  ["voltage_l2_l3", 3021, "f32", "V"],
  ["voltage_l3_l1", 3023, "f32", "V"],
  ...phases("voltage", [3027, 3029, 3031], "f32", "V"),
  ...phases("power", [3053, 3055, 3057], "f32", "kW"),
  ["power", 3059, "f32", "kW"],
  ["power_factor", 3083, "f32", { fold: true }],
  ["frequency", 3109, "f32", "Hz"],
  ["energy_import", 3203, "s64", "Wh"],
  ...phases("energy_import", [3517, 3521, 3525], "s64", "Wh", { optional: true }),
];

/** @type {Row[]} */
const FOUR_QUADRANTS = [
  ["reactive_power", 3067, "f32", "kvar"],
  ["apparent_power", 3075, "f32", "kVA"],
  ["energy_export", 3207, "s64", "Wh"],
  ["reactive_energy_import", 3219, "s64", "varh"],
  ["reactive_energy_export", 3223, "s64", "varh"],
  // With tariffs turned off there is none in use.
  ["tariff", 4190, "u16", { optional: true, absent: [0, "max"] }],
  ["energy_import_t1", 4195, "s64", "Wh", { optional: true }],
  ["energy_import_t2", 4199, "s64", "Wh", { optional: true }],
  ["energy_import_t3", 4203, "s64", "Wh", { optional: true }],
  ["energy_import_t4", 4207, "s64", "Wh", { optional: true }],
];

const MODEL = 49;

/** @type {(ending: string, registers: Row[], notes: string[]) => void} */
function iem(ending, registers, notes) {
  const own = new RegExp(`iEM ?3[123]${ending}`, "i");
  driver({
    name: `schneider-iem31${ending}`,
    title: `Schneider Electric iEM31${ending}, iEM32${ending} and iEM33${ending}`,
    basis: "excerpts of the vendor manual; confirmed by mbmd and other published register lists",
    notes: [...notes, "The longest read and the marker for an absent value are unconfirmed."],
    identify(io) {
      const variant = decode(io.read(MODEL, 20, { optional: true }) ?? [0], "text");
      if (/iEM ?\d{4}/i.test(variant) && !own.test(variant)) io.mismatch(`its model is "${variant}"`);
      return { variant };
    },
    recognise: (io, { variant }) => own.test(variant),
    table: { registers, absent: ["min"], serial: [129, "u32"], readable: [[2999, 3110], [3203, 3226], [4190, 4210]] },
    simulate: { image: () => ({ holding: { [MODEL]: encode(`iEM31${ending}`, "text", 20) } }) },
  });
}

iem("50", BASIC, ["It counts imported active energy only."]);
iem("55", [...BASIC, ...FOUR_QUADRANTS], [
  "Tariffs A to D are T1 to T4. C, D and the tariff in use rest on one source.",
]);
