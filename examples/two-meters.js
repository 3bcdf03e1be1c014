// A main meter on the network and a flat's meter on RS-485: polled each quarter of
// an hour, watched for overload, and billed each month.

site({ name: "harbour-street", timezone: "Europe/Berlin" });

const rs485 = "rtu:///dev/ttyUSB0?baud=19200&parity=none";
const main = meter("main", { bus: "tcp://192.0.2.20", model: "emu-professional" });
const flat = meter("flat-1", { bus: rs485, unit: 1, model: "herholdt-m3pro", tags: { tenant: "1st floor" } });

poll("*/15 * * * *", [main, flat]);

schedule("overload", "*/5 * * * *", () => {
  const { power } = main.read(["power"]).values;
  if (power > 50_000) console.warn(`main draws ${power} W`);
});

schedule("bill", "5 0 1 * *", { catchUp: true }, (run) => {
  const month = period("last-month", run.due);
  exportCSV(`bill-${month.label}.csv`, billing({ period: month, issue: "monthly" }));
});
