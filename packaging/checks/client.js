// Reads a table through a gateway, with the installed npm package.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { createInterface } from "node:readline";
import { connect } from "hivesync";

execFileSync("hivesync", ["set", "arm/joints", "elbow=0.25"]);
const gateway = spawn("hivesync", ["serve", "--web", "127.0.0.1:0"]);
try {
  const [url] = await once(createInterface(gateway.stdout), "line");
  const hive = await connect(url);
  assert.deepEqual((await hive.get("arm/joints")).values, { elbow: 0.25 });
  hive.close();
  console.log("the npm package has read a table");
} finally {
  gateway.kill();
}
