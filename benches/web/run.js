// Measures the web gateway and the dashboard, and prints the figures as JSON. docs/benchmarks.md has the method.
//
//   HIVESYNC_PROGRAMS=target/release node benches/web/run.js [--trace FILE] [--minutes 10] [CASE...]

import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { TestHive } from "../../bindings/typescript/test/support.js";
import { manyTables, plots } from "./dashboard.js";
import { bytes, commits } from "./gateway.js";

const options = { trace: { type: "string" }, minutes: { type: "string", default: "10" } };
const { values, positionals } = parseArgs({ options, allowPositionals: true });
const cases = {
  bytes: (hive) => values.trace && bytes(hive, resolve(values.trace)),
  commits,
  manyTables,
  plots: (hive) => plots(hive, Number(values.minutes)),
};

const results = {};
for (const name of positionals.length > 0 ? positionals : Object.keys(cases)) {
  let cleanUp;
  const hive = new TestHive({
    after(work) {
      cleanUp = work;
    },
  });
  try {
    results[name] = await cases[name](hive);
  } finally {
    await cleanUp();
  }
}
console.log(JSON.stringify(results, null, 1));
