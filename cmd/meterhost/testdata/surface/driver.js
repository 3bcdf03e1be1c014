// Reports what a driver can see, as the result of m.info().

driver({
  name: "surface",
  table: { registers: [["power", 0, "u16", "W"]] },
  info(io) {
    const list = (what, object) => Object.keys(object).map((name) => `${what} ${name}`);
    const globals = list("driver global", globalThis);
    return { entries: [...globals, ...list("driver driver member", driver), ...list("driver io member", io)] };
  },
});
