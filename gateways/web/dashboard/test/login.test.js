import assert from "node:assert/strict";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";
import { eventually, TestHive } from "../../../../bindings/typescript/test/support.js";
import { launch, openPage } from "./browser.js";

let browser;
before(async () => {
  browser = await launch();
});
after(() => browser.close());

test("the URL that `ui` gives a browser works once, and that browser stays logged in", async (t) => {
  const hive = new TestHive(t);
  hive.write("xdg-open", '#!/bin/sh\necho "$1" > part && /bin/mv part opened\n');
  chmodSync(join(hive.scratch, "xdg-open"), 0o755);
  Object.assign(hive.env, { PATH: hive.scratch, BROWSER: "any" });
  await hive.gateway("ui --listen 127.0.0.1:0");
  const url = await eventually(() => readFileSync(join(hive.scratch, "opened"), "utf8").trim());

  const page = await openPage(browser, hive, url);
  await page.getByText("This hive is empty").waitFor();
  await page.reload();
  await page.getByText("This hive is empty").waitFor();
  await (await openPage(browser, hive, url)).getByText("has refused this dashboard").waitFor();
});

test("a hivesync token and its key file show only what the token grants", async (t) => {
  const hive = new TestHive(t);
  const [root, user] = [await hive.run("keygen root.key"), await hive.run("keygen user.key")];
  const grants = "web:gateway:connect table:arm/*:read";
  const token = await hive.run(`token grant ${grants} --key root.key --to ${user}`);
  await hive.run("set arm/joints x=1");
  await hive.run("set secret x=1");
  const { url } = await hive.gateway(`serve --web 127.0.0.1:0 --web-trust ${root}`);
  const page = await openPage(browser, hive, url);
  const logInWith = async (keyFile) => {
    await page.getByLabel("a hivesync token").fill(token);
    await page.getByLabel("key file").setInputFiles(join(hive.scratch, keyFile));
    await page.getByRole("button", { name: "Log in" }).click();
  };

  await logInWith("root.key");
  await page.getByText("has not proved the token's key").waitFor();
  await logInWith("user.key");
  await page.getByRole("option", { name: "arm/joints" }).waitFor();
  assert.equal(await page.getByText("secret").count(), 0);
});
