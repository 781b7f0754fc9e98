// How smooth the dashboard stays with fast plots, and with a very large hive.

import { setTimeout as sleep } from "node:timers/promises";
import { launch, layoutLink, openPage, search } from "../../gateways/web/dashboard/test/browser.js";
import { residentMiB, rounded, startLoad, watchCpu } from "./measure.js";

const PLOTS = 8;
const TABLES = 5000;

async function startBrowser(hive) {
  const browser = await launch();
  hive.defer(() => browser.close());
  return browser;
}

/** Counts the page's frames. The dashboard draws every plot in each of them. */
function countFrames(page, seconds, scrolled) {
  return page.evaluate(
    async ([seconds, scrolled]) => {
      const gaps = [];
      const started = await new Promise(requestAnimationFrame);
      for (let last = started; last - started < 1000 * seconds; last += gaps.at(-1)) {
        if (scrolled) document.querySelector(scrolled).scrollTop += 120;
        gaps.push((await new Promise(requestAnimationFrame)) - last);
      }
      return {
        perSecond: Math.round(gaps.length / seconds),
        longestMs: Math.round(Math.max(...gaps)),
      };
    },
    [seconds, scrolled],
  );
}

async function memoryOf(browser, page) {
  const session = await page.context().newCDPSession(page);
  await session.send("HeapProfiler.collectGarbage");
  const { usedSize } = await session.send("Runtime.getHeapUsage");
  const { processInfo } = await (await browser.newBrowserCDPSession()).send(
    "SystemInfo.getProcessInfo",
  );
  const renderers = processInfo.filter(({ type }) => type === "renderer");
  return {
    heapMiB: rounded(usedSize / 2 ** 20),
    rendererMiB: Math.max(...renderers.map(({ id }) => residentMiB(id))),
  };
}

export async function plots(hive, minutes) {
  await startLoad(hive, PLOTS, 1000);
  const gateway = await hive.gateway();
  const browser = await startBrowser(hive);
  const panels = Array.from({ length: PLOTS }, (_, number) => ({
    type: "plot",
    lines: [{ kind: "table", name: `load/${number}`, field: "joint0", path: [] }],
  }));
  const viewport = { width: 1920, height: 1080 };
  const page = await openPage(browser, hive, layoutLink(gateway.url, panels), { viewport });
  await page
    .locator(".line:not(.old)")
    .nth(PLOTS - 1)
    .waitFor();
  const rows = [];
  for (let minute = 1; minute <= minutes; minute++) {
    const frames = await countFrames(page, 60);
    const gatewayMiB = residentMiB(gateway.child.pid);
    const livePlots = await page.locator(".line:not(.old)").count();
    rows.push({ minute, ...frames, livePlots, ...(await memoryOf(browser, page)), gatewayMiB });
  }
  return rows;
}

export async function manyTables(hive) {
  await startLoad(hive, TABLES, 10);
  const gateway = await hive.gateway();
  const browser = await startBrowser(hive);
  const page = await openPage(browser, hive, gateway.url.split("#")[0]);
  await page.getByText("Log in to the hive").waitFor();
  const timed = async (act, selector, text) => {
    const started = performance.now();
    await act();
    const shows = ([selector, text]) =>
      [...document.querySelectorAll(selector)].some((it) => it.textContent.includes(text));
    await page.waitForFunction(shows, [selector, text]);
    return Math.round(performance.now() - started);
  };

  const firstOverviewMs = await timed(() => page.goto(gateway.url), ".host", "5,000 tables");
  await sleep(10_000);
  const cpu = watchCpu(gateway.child.pid);
  const idle = await countFrames(page, 15);
  const gatewayCores = cpu();
  const scrolling = await countFrames(page, 10, ".sidebar .long-list");
  const firstSearchMs = await timed(() => search(page, "4999 joint7"), ".item", "joint7");
  const laterSearchMs = await timed(() => search(page, "4321 joint5"), ".item", "joint5");
  const nameSearchMs = await timed(() => search(page, "load/2500"), ".item", "load/2500");
  const openTableMs = await timed(() => page.keyboard.press("Enter"), ".value-row", "joint11");
  const gatewayMiB = residentMiB(gateway.child.pid);
  return {
    firstOverviewMs,
    idle,
    scrolling,
    firstSearchMs,
    laterSearchMs,
    nameSearchMs,
    openTableMs,
    gatewayCores,
    gatewayMiB,
  };
}
