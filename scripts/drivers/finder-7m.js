// Finder 7M.24 and 7M.38. An address is the manual's number less 30000, or less 40000 for a setting.

/** One row for each of L1, L2 and L3.
 * @type {(name: string, addresses: number[], type: string, step: string, extras?: RowExtras) => Row[]} */
const phases = (name, addresses, type, step, extras = {}) =>
  addresses.map((at, i) => [`${name}_l${i + 1}`, at, type, step, extras]);

/** @type {Row[]} */
const ONE_PHASE = [
  ["frequency", 2498, "f32", "Hz"],
  ["voltage_l1", 2500, "f32", "V"],
  ["current_l1", 2516, "f32", "A"],
  ["power", 2530, "f32", "W"],
  ["reactive_power", 2538, "f32", "var"],
  ["apparent_power", 2546, "f32", "VA"],
  ["power_factor", 2554, "f32"],
];

/** @type {Row[]} */
const THREE_PHASES = [
  ["frequency", 2498, "f32", "Hz"],
  ...phases("voltage", [2500, 2502, 2504], "f32", "V"),
  ["voltage_l1_l2", 2508, "f32", "V"],
  ["voltage_l2_l3", 2510, "f32", "V"],
  ["voltage_l3_l1", 2512, "f32", "V"],
  ...phases("current", [2516, 2518, 2520], "f32", "A"),
  ...phases("power", [2530, 2532, 2534], "f32", "W"),
  ["power", 2536, "f32", "W"],
  ...phases("reactive_power", [2538, 2540, 2542], "f32", "var"),
  ["reactive_power", 2544, "f32", "var"],
  ...phases("apparent_power", [2546, 2548, 2550], "f32", "VA"),
  ["apparent_power", 2552, "f32", "VA"],
  ...phases("power_factor", [2554, 2556, 2558], "f32", ""),
  ["power_factor", 2560, "f32"],
  ...phases("current_thd", [2588, 2590, 2592], "f32", "%"),
  ...phases("voltage_thd", [2594, 2596, 2598], "f32", "%"),
];

const MODEL = 1;
/** The certified counters E1 to E4, and their powers of ten. */
const COUNTERS = [406, 408, 410, 412];
const EXPONENTS = [401, 402, 403, 404];
/** Four words for each counter, starting with its kind and its quadrants, one to a bit. */
const SETUP = 421;
const ACTIVE = 1;
const REACTIVE = 2;

/** The quadrants of active import and export and of reactive import and export, in
 * each of the two ways to number them.
 * @type {Record<number, number[]>} */
const QUADRANTS = { 0b1001: [0b1001, 0b0110, 0b0011, 0b1100], 0b0110: [0b0110, 0b1001, 0b1100, 0b0011] };
const NAMES = ["energy_import", "energy_export", "reactive_energy_import", "reactive_energy_export"];

/** Says which counter has each of NAMES, or -1. Sources agree that E1 is active
 * import but not on the rest, so those are told by how their setup relates to E1's.
 * @param {IO} io */
function findCounters(io) {
  const setup = io.read(SETUP, 16, { function: 3, watch: true, optional: true });
  const quadrants = setup?.[0] === ACTIVE && QUADRANTS[setup[1] & 15];
  if (!setup || !quadrants) return [0];
  return [ACTIVE, ACTIVE, REACTIVE, REACTIVE].map((kind, i) =>
    COUNTERS.findIndex((_, n) => setup[4 * n] === kind && (setup[4 * n + 1] & 15) === quadrants[i]));
}

/** @param {number[]} counters as findCounters gives them @returns {Row[]} */
function counterRows(counters) {
  return counters.flatMap((counter, i) => {
    if (counter < 0) return [];
    const unit = NAMES[i].startsWith("reactive") ? "varh" : "Wh";
    return [[NAMES[i], COUNTERS[counter], "s32", unit, { scaleAt: EXPONENTS[counter] }]];
  });
}

const SIMULATED_SETUP = [[ACTIVE, 0b1001], [REACTIVE, 0b0011], [ACTIVE, 0b0110], [REACTIVE, 0b1100]];

/** @type {(series: string, own: Pick<Table, "registers" | "sums">) => void} */
function finder(series, { registers, sums }) {
  const seriesOf = (/** @type {string} */ text) => /7M\.?(\d\d)/.exec(text)?.[1];
  driver({
    name: `finder-7m${series}`,
    title: `Finder 7M.${series}`,
    basis:
      "the Finder7M Arduino library, mbmd, and third-party tables typed from the vendor manual. " +
      "The counters' setup is from pyiskra, for Iskra's meters with the same map",
    notes: [
      "Sources disagree on which of the counters E2 and E3 is export, so the meter's setup is asked. " +
        "If that tells nothing, only energy_import is given.",
      "The wording of the model register is unconfirmed, so scan may not name it.",
      "It is delivered with unit id 33.",
    ],
    bus: "baud=19200&stopbits=2",
    function: 4,
    identify(io) {
      const variant = decode(io.read(MODEL, 8, { optional: true }) ?? [0], "text");
      if ((seriesOf(variant) ?? series) !== series) io.mismatch(`its model is "${variant}"`);
      return { variant, counters: findCounters(io) };
    },
    recognise: (io, { variant }) => seriesOf(variant) === series,
    table: ({ counters }) => ({
      registers: [...counterRows(counters), ...registers],
      sums,
      serial: [9, "text", { words: 4 }],
      readable: [[2498, 2599]],
      maxRead: 20,
    }),
    variants: [{ variant: `7M.${series}`, counters: [0, 2, 1, 3] }],
    simulate: {
      image: () => ({
        input: { [MODEL]: encode(`7M.${series}`, "text", 8), [EXPONENTS[0]]: [2, 2, 2, 2] },
        holding: { [SETUP]: SIMULATED_SETUP.flatMap((words) => [...words, 0, 0]) },
      }),
    },
  });
}

finder("24", { registers: ONE_PHASE, sums: { power_l1: ["power"] } });
finder("38", { registers: THREE_PHASES });
