import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { after, test } from "node:test";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { MockLanguageModelV3 } from "ai/test";
import { ask } from "./vercel-agent.js";

const folder = mkdtempSync("/dev/shm/hivesync-agents-");
const hive = `${folder}/hive`;
after(() => rmSync(folder, { recursive: true }));
execFileSync("hivesync", ["--hive", hive, "set", "battery", "percent=73"]);

test("the official client lists the tools, and calls one", async () => {
  const client = new Client({ name: "test", version: "1" });
  const args = ["mcp", "--hive", hive];
  await client.connect(new StdioClientTransport({ command: "hivesync", args }));
  try {
    const { tools } = await client.listTools();
    assert.ok(tools.length > 0 && tools.every((tool) => tool.annotations.readOnlyHint));
    const read = (table) => client.callTool({ name: "read_table", arguments: { table } });
    const answer = JSON.parse((await read("battery")).content[0].text);
    assert.deepEqual(answer.untrusted.values, { percent: 73 });
    assert.equal((await read("missing")).isError, true);
  } finally {
    await client.close();
  }
});

test("the example gives its model what the tool has read", async () => {
  const usage = { inputTokens: { total: 0 }, outputTokens: { total: 0 } };
  const reply = (unified, part) => ({
    content: [part],
    finishReason: { unified },
    usage,
    warnings: [],
  });
  const model = new MockLanguageModelV3({
    doGenerate: async ({ prompt }) => {
      const last = prompt.at(-1);
      if (last.role !== "tool") {
        const input = JSON.stringify({ table: "battery" });
        return reply("tool-calls", {
          type: "tool-call",
          toolCallId: "1",
          toolName: "read_table",
          input,
        });
      }
      const { values } = JSON.parse(last.content[0].output.value[0].text).untrusted;
      return reply("stop", { type: "text", text: `${values.percent}%` });
    },
  });
  assert.equal(await ask(model, "How full is the battery?", hive), "73%");
});
