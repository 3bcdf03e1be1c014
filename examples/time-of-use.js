// Peak and off-peak prices by the clock, for a meter that has no tariff registers.
import { prices } from "./lib/prices.js";

site({ name: "workshop", timezone: "Europe/London" });

const shop = meter("shop", { bus: "tcp://192.0.2.21", model: "eastron-sdm630", maxPower: 43_000 });
poll("*/15 * * * *", [shop], { quantities: ["energy_import", "power"] });

/**
 * Peak is 07:00 to 19:00 on weekdays. A Date follows the site's zone.
 * @param {Date} start
 */
function windowOf(start) {
  const isWeekday = start.getDay() >= 1 && start.getDay() <= 5;
  const isDaytime = start.getHours() >= 7 && start.getHours() < 19;
  return isWeekday && isDaytime ? "peak" : "offPeak";
}

// From the best to the worst.
const QUALITIES = ["measured", "estimated", "partial", "suspect", "missing"];

schedule("bill", "5 0 1 * *", { catchUp: true }, (run) => {
  const month = period("last-month", run.due);
  const hours = intervals({ period: month, every: "hour", meters: shop, quantities: "energy_import", maxGap: "2h" });

  const rows = /** @type {const} */ (["peak", "offPeak"]).map((name) => {
    const own = hours.filter((hour) => windowOf(hour.period_start) === name);
    // A sum is only as good as its worst hour.
    const ranks = own.map((hour) => QUALITIES.indexOf(hour.quality));
    const quality = QUALITIES[Math.max(...ranks)];
    // Whole watt-hours add up exactly, where fractions of a kWh would not.
    const wh = own.reduce((sum, hour) => sum + Math.round(1000 * (hour.consumption ?? 0)), 0);
    const kWh = quality === "missing" ? null : wh / 1000;
    return { window: name, kWh, price: prices[name], cost: amount(kWh, prices[name]), quality };
  });
  exportCSV(`time-of-use-${month.label}.csv`, rows);
});
