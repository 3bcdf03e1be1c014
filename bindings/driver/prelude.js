// @ts-check
// Runs before each driver file. It collects the drivers, and gives the Go side
// each one's plain data and its steps under fixed names.

(function (/** @type {() => string} the file and line of the caller */ here) {
  /** @type {{ about: object, variants: unknown, place: string, steps: Record<string, Function | undefined> }[]} */
  const drivers = [];
  const file = { drivers, use: "" };

  /** @param {Driver<any>} definition */
  function driver(definition) {
    const { identify, recognise, table, info, readSettings, configure, variants, simulate = {}, ...about } = definition;
    const { choices, image, write, ...unknown } = simulate;
    const commands = definition.commands;
    if (!table) throw new TypeError("a driver needs a table");
    drivers.push({
      about: { ...about, ...unknown, choices },
      variants: variants ?? null,
      place: here(),
      steps: {
        identify, recognise, info, readSettings, configure, image,
        table: typeof table === "function" ? table : () => table,
        /** @type {(io: IO, name: string, args: any, facts: any) => unknown} */
        command: (io, name, args, facts) => commands?.[name].run(io, args, facts),
        /** @type {undefined | ((state: SimState, address: number, words: number[], fn: number) => object)} */
        write: write && ((state, address, words, fn) => ({ ...write(state, address, words, fn), state })),
      },
    });
  }
  /** @param {string} name */
  driver.use = (name) => { file.use = name; };

  /** @type {typeof flags} */
  const flagsOf = (bits, names) => names.flatMap((name, bit) => (name && Math.floor(bits / 2 ** bit) % 2 ? [name] : []));

  Object.assign(globalThis, { driver, flags: flagsOf });
  return file;
});
