import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { TestHive } from "./support.js";

const root = join(import.meta.dirname, "../../..");

/** The page's examples, as one program that takes the gateway's URL. */
function examplesOf(page) {
  const blocks = readFileSync(join(root, page), "utf8").matchAll(/```ts\n(.*?)```/gs);
  const program = [...blocks].map(([, code]) => code).join("\n");
  assert.match(program, /connect\("http[^"]*"/);
  return program.replace(/connect\("http[^"]*"/, "connect(process.argv[2]");
}

test("the packed SDK installs elsewhere, where the manual's examples type-check and run", async (t) => {
  const hive = new TestHive(t);
  const run = (program, args, cwd = hive.scratch) =>
    execFileSync(program, args, { cwd, encoding: "utf8" });
  const file = run(
    "npm",
    ["pack", "--silent", "--pack-destination", hive.scratch],
    join(root, "bindings/typescript"),
  );
  hive.write("package.json", '{"type": "module"}');
  run("npm", ["install", "--silent", "--no-audit", `./${file.trim()}`]);

  hive.write(
    "examples.ts",
    `declare const process: { argv: string[] };\n${examplesOf("docs/typescript.md")}`,
  );
  const strictly = ["--strict", "--module", "nodenext", "--target", "es2022", "--types", ""];
  run(join(root, "node_modules/.bin/tsc"), [...strictly, "examples.ts"]);
  await hive.robot();
  const { url } = await hive.gateway("serve --web 127.0.0.1:0 --web-write --events store");
  await hive.run("call demo-arm wave --timeout 60");
  await hive.run("call demo-planner patrol --timeout 60");
  const printed = await hive.spawn(process.execPath, ["examples.js", url]).output();
  assert.match(printed, /^-?[\d.e-]+ rad/);
  assert.match(printed, /parking.*landed.*3n/s);
});
