"""What the two peers share. Each takes a command as a line of JSON, and answers with one."""

import json
import random
import sys
import zlib


def make_bytes(length):
    return random.Random(length).randbytes(length)


def summary(data):
    """Stands for bytes that are too many for JSON."""
    return {"length": len(data), "crc": zlib.crc32(data)}


def obey(peer):
    print(json.dumps("ready"), flush=True)
    for line in sys.stdin:
        name, arguments, options = json.loads(line)
        print(json.dumps(getattr(peer, name)(*arguments, **options)), flush=True)
