// @ts-check
// Runs before each driver file. It collects the drivers, and gives the Go side
// each one's plain data and its steps under fixed names.

/**
 * @typedef {object} Collected
 * @property {object} about the plain data. Go refuses fields that it does not know
 * @property {unknown} variants
 * @property {string} place
 * @property {Record<string, Function | undefined>} steps
 */

(function (/** @type {() => string} the file and line of the caller */ here) {
  /** @type {{ drivers: Collected[], use: string }} */
  const file = { drivers: [], use: "" };

  /** @param {Driver<any>} definition */
  function driver(definition) {
    const { identify, recognise, table, info, readSettings, configure, variants = null, simulate = {}, ...about } =
      definition;
    const { choices, image, write, ...unknown } = simulate;
    const commands = definition.commands;
    if (!table) throw new TypeError("a driver needs a table");
    file.drivers.push({
      about: { ...about, ...unknown, choices },
      variants,
      place: here(),
      steps: {
        identify,
        recognise,
        table: typeof table === "function" ? table : () => table,
        info,
        readSettings,
        configure,
        /** @type {(io: IO, name: string, args: any, facts: any) => unknown} */
        command: (io, name, args, facts) => commands?.[name].run(io, args, facts),
        image,
        /** The step changes a copy of the state, so that goes back to Go with its result.
         * @type {undefined | ((state: SimState, address: number, words: number[], fn: number) => object)} */
        write: write && ((state, address, words, fn) => ({ ...write(state, address, words, fn), state })),
      },
    });
  }

  /** @param {string} name */
  driver.use = (name) => {
    file.use = name;
  };

  /** JavaScript's own bit operators have only 32 bits.
   * @type {(bits: number, bit: number) => boolean} */
  const isSet = (bits, bit) => Boolean(Math.floor(bits / 2 ** bit) % 2);

  /** @type {typeof flags} */
  const flagsOf = (bits, names) => names.filter((name, bit) => name && isSet(bits, bit));

  Object.assign(globalThis, { driver, flags: flagsOf });
  return file;
});
