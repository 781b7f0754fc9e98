// An agent on the Vercel AI SDK that looks at a hive.
//
// node vercel-agent.js PROVIDER/MODEL "How full is the battery?" [HIVE]

import { fileURLToPath } from "node:url";
import { createMCPClient } from "@ai-sdk/mcp";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { generateText, stepCountIs } from "ai";

/**
 * @param {import("ai").LanguageModel} model
 * @param {string} question
 * @returns {Promise<string>}
 */
export async function ask(model, question, hive = "default") {
  const server = { command: "hivesync", args: ["mcp", "--hive", hive] };
  const client = await createMCPClient({ transport: new StdioClientTransport(server) });
  try {
    const tools = await client.tools();
    const { text } = await generateText({
      model,
      tools,
      prompt: question,
      stopWhen: stepCountIs(8),
    });
    return text;
  } finally {
    await client.close();
  }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [model, question, hive] = process.argv.slice(2);
  console.log(await ask(model, question, hive));
}
