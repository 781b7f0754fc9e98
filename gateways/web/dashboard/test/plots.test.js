import assert from "node:assert/strict";
import { after, before, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { eventually, TestHive } from "../../../../bindings/typescript/test/support.js";
import { inkedColumns, launch, openPage, snap } from "./browser.js";

let browser;
before(async () => {
  browser = await launch();
});
after(() => browser.close());

/** A page that has seen the table `gps`, and the table's writer. */
async function openWith(t, fields, values) {
  const hive = new TestHive(t);
  const { url } = await hive.gateway();
  const writer = await (await hive.connect(url)).writeTable("gps", fields);
  await writer.commit(values);
  const page = await openPage(browser, hive, url);
  await page.getByRole("option", { name: /gps/ }).waitFor();
  return { page, writer, panel: page.getByRole("region", { name: "gps", exact: true }) };
}

async function typeSearch(page, query) {
  await page.keyboard.type(`/${query}`);
  await page.keyboard.press("Enter");
}

test("a name that is typed at once is plotted, and a latitude keeps its digits", async (t) => {
  const fields = { lat_error: "f32", lat: "f64" };
  const { page, writer, panel } = await openWith(t, fields, { lat: 47.3977419 });
  await page.evaluate(() => {
    const { fillText } = CanvasRenderingContext2D.prototype;
    globalThis.labels = new Set();
    CanvasRenderingContext2D.prototype.fillText = function (text, ...rest) {
      globalThis.labels.add(text);
      fillText.call(this, text, ...rest);
    };
  });
  await typeSearch(page, "gps lat");
  await page.locator(".toolbar select").selectOption("60");
  assert.equal(await panel.locator(".line-name").innerText(), "lat");
  await panel.locator(".value", { hasText: "47.398" }).waitFor();
  await writer.commit({ lat: 47.3977425 });
  await panel.locator(".value", { hasText: "47.3977425" }).waitFor();
  await eventually(async () => {
    const labels = await page.evaluate(() => [...globalThis.labels]);
    assert.ok(labels.filter((label) => /397742\d+$/.test(label)).length > 1, labels.join());
  });
  await snap(page, "latitude");
});

test("two ticks that are far apart are two dots, with no slope between them", async (t) => {
  const { page, writer, panel } = await openWith(t, { fix: "f32" }, { fix: 3 });
  await typeSearch(page, "fix");
  await page.locator(".toolbar select").selectOption("60");
  await panel.locator(".value", { hasText: "3" }).waitFor();
  await sleep(2500);
  await writer.commit({ fix: 1 });
  await eventually(async () => assert.match(await inkedColumns(panel), /^ +#{1,8} +#{1,8} +$/));
  await snap(page, "dots");
});

test("a plot of a long array says that it has only the first elements", async (t) => {
  const { page, panel } = await openWith(t, { snr: "f32[40]" }, { snr: new Array(40).fill(1) });
  await typeSearch(page, "snr");
  await page.getByText("A plot has at most 12 lines.").waitFor();
  assert.equal(await panel.locator(".line").count(), 12);
});
