"""A LangChain agent that looks at a hive.

python langchain_agent.py PROVIDER:MODEL "How full is the battery?" [HIVE]
"""

import asyncio
import sys

from langchain.agents import create_agent
from langchain.mcp import MCPAdapter
from langchain_core.language_models import BaseChatModel


async def ask(model: str | BaseChatModel, question: str, hive: str = "default") -> str:
    server = {"command": "hivesync", "args": ["mcp", "--hive", hive]}
    async with MCPAdapter({"mcpServers": {"hive": server}}) as adapter:
        agent = create_agent(model, await adapter.list_tools())
        result = await agent.ainvoke({"messages": [{"role": "user", "content": question}]})
    return str(result["messages"][-1].text)


if __name__ == "__main__":
    print(asyncio.run(ask(*sys.argv[1:])))
