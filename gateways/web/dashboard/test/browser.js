// Real Chromium, which reaches nothing but the test's own servers.

import assert from "node:assert/strict";
import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { PATIENCE_MS } from "../../../../bindings/typescript/test/support.js";

export function launch(args = []) {
  const onPath = process.env.PATH.split(delimiter).map((folder) => join(folder, "chromium"));
  const executablePath = process.env.CHROMIUM ?? onPath.find(existsSync);
  assert.ok(executablePath, "install Chromium, or name its program in CHROMIUM");
  const offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1";
  return chromium.launch({ executablePath, args: [offline, "--disable-quic", ...args] });
}

/** A page in a profile of its own. An error, a breach of its policy or a foreign request fails the test. */
export async function openPage(browser, hive, url, options = {}) {
  const context = await browser.newContext({ viewport: { width: 1440, height: 860 }, ...options });
  context.setDefaultTimeout(PATIENCE_MS);
  const faults = [];
  context.on("weberror", (error) => faults.push(error.error().stack));
  context.on("console", (message) => {
    const isFault =
      message.type() === "error" && !message.text().startsWith("WebSocket connection");
    if (isFault) faults.push(message.text());
  });
  context.on("request", (request) => {
    if (new URL(request.url()).origin !== new URL(url).origin) faults.push(request.url());
  });
  hive.defer(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  const page = await context.newPage();
  await page.goto(url);
  return page;
}

/** Keeps a picture of a state, if HIVESYNC_SCREENSHOTS names a folder. */
export async function snap(page, name) {
  const folder = process.env.HIVESYNC_SCREENSHOTS;
  if (folder) await page.screenshot({ path: join(folder, `${name}.png`) });
}

export async function search(page, query) {
  await page.getByRole("searchbox", { name: "Search fields and names" }).fill(query);
}

/** Plots the one field that matches. */
export async function plotField(page, query) {
  await search(page, query);
  await page.getByRole("listbox").getByText("Fields").waitFor();
  await page.getByRole("option").first().click();
}

/** For each column of a plot, whether a line passes through it. Only lines have a colour. */
export function inkedColumns(panel) {
  return panel.locator("canvas").evaluate((canvas) => {
    const { width, height } = canvas;
    const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
    const columns = new Array(width).fill(" ");
    for (let at = 0; at < data.length; at += 4) {
      if (data[at + 3] > 30 && data[at + 2] - data[at] > 100) columns[(at / 4) % width] = "#";
    }
    return columns.join("");
  });
}

export function layoutLink(url, panels, seconds = 10) {
  const layout = Buffer.from(JSON.stringify({ version: 1, seconds, panels })).toString("base64url");
  return `${url}${url.includes("#") ? "&" : "#"}layout=${layout}`;
}
