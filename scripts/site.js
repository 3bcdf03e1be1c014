// A meterhost site. It runs as it is, on simulated meters:
//
//   meterhost run site.js --once    read everything once
//   meterhost export readings       see what was stored
//   meterhost check site.js         after every edit

// Add timezone: "Europe/Berlin" if the machine's is not the site's.
const here = site({ name: "my-site" });

// Put the real buses here. `meterhost scan BUS --script` finds the meters on one.
//   "rtu:///dev/ttyUSB0?baud=19200&parity=none"    an RS-485 line
//   "tcp://192.0.2.20"                             a meter or gateway on the network
const bus = "sim://";

// `meterhost models` lists the models. Tags become columns in bills.
// maxPower, in W, lets a bill tell a false reading from a real one.
const main = meter("main", { bus, unit: 1, model: "emu-professional", maxPower: 43_000 });
const flat = meter("flat-1", {
  bus,
  unit: 2,
  model: "herholdt-m3pro",
  maxPower: 14_000,
  tags: { tenant: "1st floor" },
});

// Read and store every quarter of an hour.
poll("*/15 * * * *", [main, flat]);

// Write last month's bill to the site's folder in exports/, five minutes into each month.
// With catchUp it is still written if the computer was off at that time. A bill that is
// issued stays as it is, and the next one begins where it ended.
schedule("bill", "5 0 1 * *", { catchUp: true }, (run) => {
  const month = period("last-month", run.due);
  exportCSV(`${here.name}/bill-${month.label}.csv`, billing({ period: month, issue: "monthly" }));
});
