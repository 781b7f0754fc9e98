import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { after, before, test } from "node:test";
import { eventually, TestHive } from "../../../../bindings/typescript/test/support.js";
import { inkedColumns, launch, layoutLink, openPage, plotField, search, snap } from "./browser.js";

let browser;
before(async () => {
  browser = await launch();
});
after(() => browser.close());

const plotOf = (name, field) => ({
  type: "plot",
  lines: [{ kind: "table", name, field, path: [] }],
});
const panelOf = (page, name) => page.getByRole("region", { name, exact: true });

test("the demo shows who writes and reads what, with plots, a camera and a log", async (t) => {
  const hive = new TestHive(t);
  const page = await openPage(browser, hive, (await hive.robot()).url, { colorScheme: "dark" });
  await panelOf(page, "demo/log").waitFor();
  await page.keyboard.press("1");
  const row = panelOf(page, "Tables and topics").locator(".grid-row", {
    hasText: "demo/base/odometry",
  });
  await eventually(async () =>
    assert.match(await row.innerText(), /Hz\s+demo-base\s+demo-camera\s+demo-planner/),
  );
  assert.ok(!page.url().includes("token"));
  await page.locator(".sidebar .item", { hasText: /camera\/front.*Hz/ }).waitFor();
  await page.locator(".sidebar .item", { hasText: /arm\/joints.*Hz/ }).waitFor();
  await snap(page, "overview");

  await page.getByRole("button", { name: "Panels" }).click();
  const joints = panelOf(page, "demo/arm/joints").first();
  await eventually(async () => assert.match(await joints.innerText(), /elbow\s+-?[\d.e-]+\s+rad/));
  await eventually(async () => assert.match(await inkedColumns(joints), /#{40}/));
  const camera = panelOf(page, "demo/camera/front");
  await camera.getByText("480 × 270 · rgb8").waitFor();
  const picture = () => camera.locator("canvas").evaluate((canvas) => canvas.toDataURL());
  const first = await picture();
  await eventually(async () => (await picture()) !== first);
  await panelOf(page, "demo/log").getByText("reached waypoint").first().waitFor();
  await snap(page, "panels");

  await page.getByRole("option", { name: "Events" }).click();
  await page.getByRole("complementary").getByText("reached waypoint").first().waitFor();
  await snap(page, "events");
});

test("parameters are set within their limits, methods are called, and a run is recorded", async (t) => {
  const hive = new TestHive(t);
  const page = await openPage(browser, hive, (await hive.robot()).url);
  await search(page, "reach");
  await page.getByRole("option", { name: "demo-arm/reach" }).click();
  const reach = page.getByRole("textbox", { name: "reach" });
  assert.equal(await reach.inputValue(), "0.9");
  await page.getByText("0 to 1.5").waitFor();
  await reach.fill("1.25");
  await reach.press("Enter");
  await eventually(async () => (await hive.run("param get demo-arm/reach")) === "1.25");
  await page.locator(".param[aria-busy=false]", { hasText: "reach" }).waitFor();
  await reach.fill("4");
  await reach.press("Enter");
  await page
    .getByRole("alert")
    .getByText(/refused/)
    .waitFor();
  await eventually(async () => (await reach.inputValue()) === "1.25");

  await page.getByRole("button", { name: "Call park" }).click();
  await page.locator("output", { hasText: "parking" }).waitFor();
  await page.getByRole("button", { name: "Record", exact: true }).click();
  await page.getByRole("button", { name: /Stop 0:0[1-9]/ }).waitFor();
  await snap(page, "node");
  await page.getByRole("button", { name: /^Stop/ }).click();
  await page.getByText(/^Saved/).waitFor();
  const file = readdirSync(hive.scratch).find((name) => name.endsWith(".mcap"));
  assert.match(await hive.run("info", file), /demo\/camera\/front/);

  const reader = await openPage(
    browser,
    hive,
    (await hive.gateway("ui --no-open --listen 127.0.0.1:0")).url,
  );
  await reader.getByRole("option", { name: "demo-arm" }).click();
  await reader.getByText("read-only").waitFor();
  assert.ok(await reader.getByRole("textbox", { name: "reach" }).isDisabled());
  assert.ok(await reader.getByRole("button", { name: "Call park" }).isDisabled());
  await snap(reader, "read-only");
});

test("a hung writer turns stale and a killed one dead, and the plot has a gap until its restart", async (t) => {
  const hive = new TestHive(t);
  const writer = hive.counter("arm");
  const { url } = await hive.gateway();
  const page = await openPage(
    browser,
    hive,
    layoutLink(url, [plotOf("arm", "wave"), { type: "table", name: "arm" }], 30),
  );
  const [plot, values] = [panelOf(page, "arm").first(), panelOf(page, "arm").last()];
  await values.getByText("live", { exact: true }).waitFor();
  await eventually(async () => assert.match(await inkedColumns(plot), /#{50}/));

  // Only a rate that the gateway has seen for a while counts as steady.
  await page.locator(".sidebar .item", { hasText: /arm.*Hz/ }).waitFor();
  const [{ tick }] = await hive.json("get arm");
  await eventually(async () => (await hive.json("get arm"))[0].tick > tick + 4000);
  writer.child.kill("SIGSTOP");
  await plot.getByText(/^stale · \d+ s old/).waitFor();
  await values.locator(".old").waitFor();
  const [{ values: last }] = await hive.json("get arm");
  const shown = Number(await plot.locator(".old .value").innerText());
  assert.ok(Math.abs(shown - last.wave) < 1e-4, `the legend has ${shown}, not ${last.wave}`);
  await snap(page, "stale");
  await writer.kill();
  await values.getByText(/^no writer/).waitFor();
  await page.keyboard.press("1");
  await panelOf(page, "Needs attention")
    .getByText(/play.* has left or died/)
    .waitFor();
  await snap(page, "dead");

  await page.keyboard.press("2");
  hive.counter("arm");
  await values.getByText("live", { exact: true }).waitFor();
  await eventually(async () => assert.match(await inkedColumns(plot), /#{10} {10,}#{10}/));
  await snap(page, "gap");
});

test("nothing looks live while the gateway is away, and all goes on after its restart", async (t) => {
  const hive = new TestHive(t);
  await hive.robot();
  const serve = `serve --web 127.0.0.1:0 --web-key ${hive.write("web.key", "0123456789abcdef")}`;
  const gateway = await hive.gateway(serve);
  const path = await hive.proxy(gateway.port);
  const panels = [
    plotOf("demo/arm/joints", "elbow"),
    { type: "bulk", name: "demo/camera/front" },
    { type: "table", name: "demo/planner/command" },
  ];
  const page = await openPage(browser, hive, layoutLink(path.url, panels));
  await page.getByText("Log in to the hive").waitFor();
  await snap(page, "login");
  await page.getByLabel("a key").fill("0123456789abcdef");
  await page.keyboard.press("Enter");
  await page.locator(".camera:not(.old)").waitFor();
  await page.locator(".line:not(.old)").waitFor();

  await page.locator(".values:not(.old)").waitFor();
  await gateway.kill();
  await page.getByText("The connection is lost").waitFor();
  await eventually(async () => (await page.getByText(/^disconnected · /).count()) === 3);
  assert.equal(
    await page.locator(".good, .line:not(.old), .camera:not(.old), .values:not(.old)").count(),
    0,
  );
  await snap(page, "disconnected");

  const second = await hive.gateway(serve);
  path.port = second.port;
  await page.locator(".camera:not(.old)").waitFor();
  await page.locator(".line:not(.old)").waitFor();
  await page.getByText("The connection is lost").waitFor({ state: "detached" });

  // A gateway with a random token has a new one after each start.
  const third = await hive.gateway();
  path.port = third.port;
  await second.kill();
  await page.getByText("The gateway has refused this dashboard").waitFor();
  await snap(page, "refused");
  await page.goto(path.url + new URL(third.url).hash);
  await page.locator(".line:not(.old)").waitFor();
});

test("a plot starts with the history, and pauses, zooms and reads out by keyboard", async (t) => {
  const hive = new TestHive(t);
  const writer = hive.counter("arm");
  await eventually(async () => (await hive.json("get arm"))[0].tick > 3000);
  await writer.kill();
  const page = await openPage(browser, hive, layoutLink((await hive.gateway()).url, [], 120));
  await page.getByText("No panels yet").waitFor();
  await snap(page, "no-panels");
  await page.keyboard.press("/");
  await page.locator("#search:focus").waitFor();
  await page.keyboard.type("arm cou");
  await page.getByRole("option", { name: "count" }).waitFor();
  await snap(page, "search");
  await page.keyboard.press("Enter");
  await page.keyboard.press("Escape");
  const plot = panelOf(page, "arm");
  await eventually(async () => (await inkedColumns(plot)).replaceAll(" ", "").length > 15);

  await page.keyboard.press("p");
  await page.getByText("plots paused").waitFor();
  const inked = await inkedColumns(plot);
  const box = await plot.locator("canvas").boundingBox();
  await page.mouse.move(box.x + inked.indexOf("#") + 1, box.y + 50);
  await page.mouse.down();
  await page.mouse.move(box.x + inked.indexOf("#") + 22, box.y + 50);
  await page.mouse.up();
  await eventually(async () => (await inkedColumns(plot)).replaceAll(" ", "").length > 500);

  await page.mouse.move(0, 0);
  const readout = async () => Number(await plot.locator(".line .value").innerText());
  await plot.getByRole("slider").focus();
  for (let step = 0; step < 50; step++) await page.keyboard.press("ArrowLeft");
  await plot.getByRole("slider").and(page.locator('[aria-valuenow="50"]')).waitFor();
  const readouts = new Set();
  await eventually(async () => {
    await page.keyboard.press("ArrowRight");
    return [...readouts.add(await readout())].filter(Number.isInteger).length > 3;
  });
  await plot.getByText(/^no writer/).waitFor();
  await snap(page, "zoomed");
  await page.keyboard.press("0");
  await page.getByRole("button", { name: "Pause" }).waitFor();
});

test("a layout is kept, is shared without the token, and survives a damaged link", async (t) => {
  const hive = new TestHive(t);
  await hive.run("set größe/arm speed=1 torque=[1,2]");
  const { url } = await hive.gateway();
  const page = await openPage(browser, hive, url, {
    permissions: ["clipboard-read", "clipboard-write"],
  });
  await plotField(page, "speed");
  await page.getByRole("button", { name: "Add fields to this plot" }).click();
  await plotField(page, "torque");
  const lines = (of) => of.locator(".line-name").allInnerTexts();
  const hasAll = (of) =>
    eventually(async () => assert.deepEqual(await lines(of), ["speed", "torque[0]", "torque[1]"]));
  await page.reload();
  await hasAll(page);

  await page.getByRole("button", { name: "Share" }).click();
  await page.getByText("Copied a link").waitFor();
  const link = await page.evaluate(() => navigator.clipboard.readText());
  assert.ok(!link.includes(url.split("=")[1]));
  const other = await openPage(browser, hive, link);
  await other.getByLabel("The printed URL").fill(url);
  await other.keyboard.press("Enter");
  await hasAll(other);

  for (const damaged of [
    link.slice(0, -9),
    layoutLink(link.split("#")[0], [{ type: "plot", lines: [null] }]),
  ]) {
    await other.goto(damaged);
    await other.getByText("Cannot open the link's layout").waitFor();
    await hasAll(other);
  }
  await other.getByRole("button", { name: "Clear" }).click();
  await other.getByRole("button", { name: "Undo" }).click();
  await hasAll(other);
});

test("a replay is paused, moved and stepped", async (t) => {
  const hive = new TestHive(t);
  const rows = Array.from({ length: 6000 }, (_, row) => `${row / 10},${row}`);
  hive.start(
    `play ${hive.write("run.csv", `time,row\n${rows.join("\n")}\n`)} --table run --time-unit s --clock`,
  );
  const page = await openPage(
    browser,
    hive,
    layoutLink((await hive.gateway()).url, [{ type: "table", name: "run" }, plotOf("run", "row")]),
  );
  await page.getByRole("button", { name: "Pause the replay" }).click();
  await page.getByText("clock paused").waitFor();
  await page.getByRole("slider", { name: "Position of the replay" }).fill("300.05");
  const row = panelOf(page, "run")
    .first()
    .locator(".value-row", { hasText: /^row/ })
    .locator(".value");
  await row.getByText("3000", { exact: true }).waitFor();
  await page.getByRole("button", { name: "Play one message" }).click();
  await row.getByText("3001", { exact: true }).waitFor();
  await page.getByRole("combobox", { name: "Speed of the replay" }).selectOption("2");
  await eventually(async () => JSON.parse(await hive.run("call player status")).speed === 2);
  await snap(page, "replay");
});

test("a peer's robot and its link show, on a tablet too", async (t) => {
  const [hive, peer] = [new TestHive(t), new TestHive(t)];
  const { url } = await hive.gateway();
  const page = await openPage(browser, hive, url);
  await page.getByText("This hive is empty").waitFor();
  await snap(page, "empty");
  await peer.robot();
  const bridge = await hive.link(peer);
  hive.start("watch rover:demo/base/battery");
  await panelOf(page, "rover").getByText("Round trip").waitFor();
  await page.locator(".grid-row", { hasText: /rover:demo\/arm\/joints.*Hz.*demo-arm/ }).waitFor();
  await snap(page, "peer");
  await page.getByRole("button", { name: "Show the busiest data" }).click();
  await panelOf(page, "rover:demo/arm/joints").first().waitFor();
  assert.equal(await page.locator(".camera").count(), 0, "a peer's camera could fill its link");
  await page.keyboard.press("1");

  const touch = { viewport: { width: 820, height: 1100 }, hasTouch: true, isMobile: true };
  const tablet = await openPage(browser, hive, url, touch);
  await tablet.getByRole("button", { name: "Show the list" }).tap();
  await tablet.getByRole("option", { name: "demo/arm/joints" }).tap();
  await tablet.getByRole("button", { name: "Plot torque", exact: true }).tap();
  await tablet.locator(".line:not(.old)").first().waitFor();
  await snap(tablet, "tablet");
  assert.ok(await tablet.evaluate(() => document.documentElement.scrollWidth <= innerWidth));

  await bridge.kill();
  await panelOf(page, "Needs attention").getByText("The link is down").waitFor();
  await tablet
    .getByText(/^link down · /)
    .first()
    .waitFor();
  await snap(page, "link-down");
});

test("markup in values, units and payloads stays text", async (t) => {
  const hive = new TestHive(t);
  const { url } = await hive.gateway();
  const client = await hive.connect(url);
  const markup = '<img src=x onerror="document.title=1">';
  const table = await client.writeTable("odd", {
    note: { type: "text(64)", unit: "<b>", description: markup },
  });
  await table.commit({ note: `${markup}\u202e` });
  const log = await client.publisher("lines");
  const page = await openPage(
    browser,
    hive,
    layoutLink(url, [
      { type: "table", name: "odd" },
      { type: "topic", name: "lines" },
      { type: "table", name: markup },
    ]),
  );
  await panelOf(page, "odd").getByText(`${markup}\\u{202e}`).waitFor();
  await eventually(async () => {
    await log.publish(`${markup}\x1b[2J`);
    return panelOf(page, "lines").getByText(`${markup}\\u{1b}[2J`).first().isVisible();
  });
  await panelOf(page, markup).getByText("is not a name").waitFor();
  assert.equal(await page.locator("main img, main b").count(), 0);
  await page.keyboard.press("?");
  await page.getByRole("dialog").waitFor();
  await snap(page, "help");
});
