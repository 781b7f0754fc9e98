"""Calls a QUIC relay hundreds of times and never says who it is.

It prints a line once the relay has hung up on the first call, and keeps the others until
its input ends.
"""

import contextlib
import socket
import ssl
import sys
import time

address = (sys.argv[1], 7443)
tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
tls.check_hostname = False
tls.verify_mode = ssl.CERT_NONE
first = tls.wrap_socket(socket.create_connection(address))
first.sendall(
    b"GET /relay HTTP/1.1\r\nHost: relay\r\nConnection: upgrade\r\nUpgrade: websocket\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n"
    b"Sec-WebSocket-Protocol: iroh-relay-v1\r\n\r\n"
)
assert first.recv(4096).startswith(b"HTTP/1.1 101")

others = []
for _ in range(300):
    others.append(socket.create_connection(address))
    # Within the rate of calls that one address is allowed.
    time.sleep(0.01)
with contextlib.suppress(OSError):
    while first.recv(4096):
        pass
print("the first call has ended", flush=True)
sys.stdin.read()
