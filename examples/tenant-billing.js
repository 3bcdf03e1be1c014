// Three flats and the common areas, with prices, for Excel in a German locale.
import { prices } from "./lib/prices.js";

site({ name: "mill-lane", timezone: "Europe/Berlin" });

const bus = "rtu:///dev/ttyUSB0?baud=19200";
const main = meter("main", { bus, unit: 10, model: "finder-7e", maxPower: 69_000 });
const flats = ["ground floor", "1st floor", "2nd floor"].map((tenant, i) =>
  meter(`flat-${i + 1}`, { bus, unit: i + 1, model: "herholdt-m1pro-80a", maxPower: 9000, tags: { tenant } }));
const common = meter("common", { add: [main], subtract: flats, tags: { tenant: "landlord" } });

poll("*/15 * * * *", [main, ...flats], { quantities: ["energy_import", "power"] });

schedule("bill", "5 0 1 * *", { catchUp: true }, (run) => {
  const month = period("last-month", run.due);
  const rows = billing({ period: month, meters: [...flats, common], maxGap: "3d", issue: "monthly" });

  // An exchange, or energy that is carried over, gives a meter several rows. So the standing charge goes on its first.
  const priced = rows.map((row, i) => ({
    ...row,
    price: prices.kWh,
    energy_eur: amount(row.consumption, prices.kWh), // empty, not 0, if the row is missing
    standing_eur: row.meter === rows[i - 1]?.meter ? null : prices.standing,
  }));
  exportCSV(`tenants-${month.label}.csv`, priced, { preset: "excel-comma" });

  for (const row of rows.filter((row) => row.quality !== "measured")) {
    console.warn(`${month.label}: ${row.meter} is ${row.quality}: ${row.note}`);
  }
});
