// Saia Burgess Controls ALE3 and ALD1. The tables have the data sheets' register numbers.

/** Register R is at the wire address R - 1. */
const R = (/** @type {number} */ number) => number - 1;

/** The five registers of one phase.
 * @type {(phase: string, first: number) => Row[]} */
const phase = (phase, first) => [
  [`voltage_${phase}`, R(first), "u16", "V"],
  [`current_${phase}`, R(first + 1), "u16", "0.1 A"],
  [`power_${phase}`, R(first + 2), "s16", "0.01 kW"],
  [`reactive_power_${phase}`, R(first + 3), "s16", "0.01 kvar"],
  [`cos_phi_${phase}`, R(first + 4), "s16", "0.01"],
];

/** @type {(type: string, last: number, errors: string[], own: Pick<Table, "registers" | "sums">) => void} */
function saia(type, last, errors, own) {
  const series = type.slice(0, 4);
  const prefix = type.slice(0, 6);
  driver({
    name: `saia-${series.toLowerCase()}`,
    title: `Saia Burgess Controls ${prefix}`,
    basis: "excerpts of the vendor's data sheets; the steps of reactive power and cos phi are from mbmd",
    notes: [
      `The ${series}B5, which counts in both directions, gives its counters other meanings and is refused.`,
      "The meter refreshes its registers every 10 s.",
    ],
    identify(io) {
      const variant = decode(io.read(R(7), 8), "text");
      if (!variant.startsWith(prefix)) io.mismatch(`its type is "${variant}"`);
      return { variant };
    },
    table: { ...own, serial: [R(16), "u32"], readable: [[R(1), R(last)]], maxRead: 20 },
    info: (io) => ({
      firmware: (io.read(R(1), 1)[0] / 10).toFixed(1),
      errors: flags(io.read(R(25), 1)[0], errors),
    }),
    simulate: { image: () => ({ holding: { [R(1)]: [11, last], [R(7)]: encode(type, "text", 8) } }) },
  });
}

saia("ALE3D5FD10C3A00", 52, ["phase_1", "phase_2", "phase_3"], {
  registers: [
    ["tariff", R(27), "u16", { values: { 0: 1, 4: 2 } }],
    ["energy_import_t1", R(28), "u32", "0.01 kWh"],
    ["energy_import_partial_t1", R(30), "u32", "0.01 kWh"],
    ["energy_import_t2", R(32), "u32", "0.01 kWh"],
    ["energy_import_partial_t2", R(34), "u32", "0.01 kWh"],
    ...phase("l1", 36),
    ...phase("l2", 41),
    ...phase("l3", 46),
    ["power", R(51), "s16", "0.01 kW"],
    ["reactive_power", R(52), "s16", "0.01 kvar"],
  ],
});

saia("ALD1D5FD00A3A00", 40, ["error"], {
  registers: [
    ["energy_import", R(28), "u32", "0.01 kWh"],
    ["energy_import_partial", R(30), "u32", "0.01 kWh"],
    ...phase("l1", 36),
  ],
  sums: { power: ["power_l1"], reactive_power: ["reactive_power_l1"] },
});
