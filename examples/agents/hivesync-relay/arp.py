"""Sends one command to `hivesync agent`, and prints the answer: arp.py COMMAND [NAME=VALUE]..."""

import base64
import json
import os
import socket
import sys


def main(command: str, *pairs: str) -> None:
    request: dict[str, object] = {"cmd": command}
    for name, _, value in (pair.partition("=") for pair in pairs):
        if name == "text":
            request["payload"] = base64.b64encode(value.encode()).decode()
        else:
            request[name] = int(value) if name == "timeout_ms" else value
    with socket.socket(socket.AF_UNIX) as api:
        api.connect(os.environ["HIVESYNC_AGENT_SOCKET"])
        api.sendall(json.dumps(request).encode() + b"\n")
        answer = json.loads(api.makefile("rb").readline())
    if "payload" in answer:
        answer["text"] = base64.b64decode(answer.pop("payload")).decode(errors="replace")
    print(json.dumps(answer))


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except (KeyError, OSError) as error:
        cause = f"cannot reach the agent at $HIVESYNC_AGENT_SOCKET: {error}"
        print(json.dumps({"error": cause}))
        sys.exit(1)
