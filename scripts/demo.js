// The building of `meterhost demo`: a main meter on the network, and five more on
// an RS-485 line behind a gateway. The demo simulates them all on loopback.

site({ name: "harbour-street", timezone: "Europe/Berlin" });

const lan = env("DEMO_LAN", "tcp://127.0.0.1:5020");
const bus = env("DEMO_RS485", "rtu+tcp://127.0.0.1:5021");

const main = meter("main", { bus: lan, model: "emu-professional", maxPower: 100_000 });
const parts = [
  meter("flat-1", { bus, unit: 1, model: "herholdt-m3pro", maxPower: 7000, tags: { tenant: "1st floor" } }),
  meter("flat-2", { bus, unit: 2, model: "herholdt-m1pro-80a", maxPower: 5000, tags: { tenant: "2nd floor" } }),
  meter("shop", { bus, unit: 3, model: "finder-7e", maxPower: 24_000, tags: { tenant: "bakery" } }),
  meter("heat-pump", { bus, unit: 4, model: "legrand-emdx3", maxPower: 17_000 }),
  meter("garage", { bus, unit: 5, model: "herholdt-interface", maxPower: 4000 }),
];
meter("common", { add: [main], subtract: parts });

poll("*/15 * * * *", [main, ...parts], { quantities: ["energy_import", "power", "voltage_l1", "current_l1"] });

// A bill that is issued stays as it is, so this leaves a silent meter the night to come back.
schedule("bill", "0 8 1 * *", { catchUp: true }, (run) => {
  const month = period("last-month", run.due);
  exportCSV(`bill-${month.label}.csv`, billing({ period: month, issue: "monthly" }));
});
