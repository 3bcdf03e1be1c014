// Prints what a hosted script can see, and gives every metric something to report.

/** Prints an entry for each member of an object. */
function list(what, object) {
  for (const name of Object.keys(object)) console.log(`entry: ${what} ${name}`);
}

const m = meter("m", { bus: "sim://", model: "herholdt-m3pro", multiplier: 2 });
const unplugged = meter("unplugged", { bus: "rtu:///no/such/port", model: "herholdt-m3pro" });
poll("@every 1s", [m]);
publish(env("SURFACE_INFLUX"));

list("script global", globalThis);
for (const [name, value] of Object.entries(globalThis)) {
  if (typeof value === "object") list(`script ${name} member`, value);
}
list("script meter member", Object.getPrototypeOf(m));
list("script meter member", m);

/** Writes until the store reaches the limit on file size that the test has set. */
function failAWrite() {
  try {
    for (let i = 0; i < 20; i++) state.set(`filler ${i}`, "x".repeat(900_000));
  } catch (error) {
    console.log(`as planned: ${error}`);
  }
}

let done = false;
schedule("results", "@every 1s", (run) => {
  if (done) return;
  list("script run member", run);
  list("script reading member", m.read());
  list("script reading member", readAll([unplugged])[0]);
  list("script outcome member", m.configure({ address: 5 }, { dryRun: true }));
  list("script period member", period("2026-01", "2026-03-01", { startDay: 15 }));
  list("script response member", http.get(env("SURFACE_WEB")));
  try {
    meter("nowhere");
  } catch (error) {
    list("script error member", error);
  }

  record("noted", { energy_import: 1 }, { time: "2026-01-01" });
  record("noted", { energy_import: 2 }, { time: "2026-01-02" });
  const query = { meters: "noted", period: "2026-01-01" };
  list("script readings() member", readings(query)[0]);
  const [row] = billing({ ...query, peak: true, explain: true });
  list("script billing() member", row);
  list("script billing().explain member", row.explain[0]);
  failAWrite();
  done = true;
  console.log("the job is done");
  throw new Error("for the hook");
});

onError((alarm) => {
  list("script alarm member", alarm);
  console.log("the hook is done");
});
