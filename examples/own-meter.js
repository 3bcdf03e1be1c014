// A heat and water meter that is not built in, from a register table, billed like any other.

site({ name: "boiler-room", timezone: "Europe/Vienna" });

const bus = "rtu:///dev/ttyUSB0?baud=2400&parity=even";
const heat = meter("heat", { bus, unit: 4, model: "./lib/heat-meter.csv" });
poll("@hourly", [heat]);

schedule("bill", "5 0 1 * *", { catchUp: true }, (run) => {
  const month = period("last-month", run.due);
  const rows = billing({ period: month, quantities: ["heat_energy", "water_volume"], issue: "monthly" });
  exportCSV(`heat-${month.label}.csv`, rows);
});
