"""Speaks mDNS through `zeroconf`, on the interface that has the address IP.

`IP browse` prints each hive that comes, and "gone" for each that goes.
`IP announce KEY` announces that key at each UDP port that it reads from standard input.
"""

import json
import sys

from zeroconf import ServiceBrowser, ServiceInfo, ServiceStateChange, Zeroconf

SERVICE = "_hivesync._udp.local."


def show(zeroconf, service_type, name, state_change):
    if state_change is ServiceStateChange.Removed:
        print("gone")
    elif state_change is ServiceStateChange.Added:
        info = zeroconf.get_service_info(service_type, name, timeout=60_000)
        text = {key.decode(): value.decode() for key, value in info.properties.items()}
        print(json.dumps({"addresses": info.parsed_addresses(), "port": info.port, "text": text}))


def announce(zeroconf, address, key, port):
    text = {"name": "rover", "key": key, "carrier": "udp"}
    info = ServiceInfo(
        SERVICE,
        f"rover {port}.{SERVICE}",
        port=port,
        properties=text,
        server="rover.local.",
        parsed_addresses=[address],
    )
    zeroconf.register_service(info)


def main():
    address, mode, *arguments = sys.argv[1:]
    zeroconf = Zeroconf(interfaces=[address])
    if mode == "browse":
        ServiceBrowser(zeroconf, SERVICE, handlers=[show])
    for line in sys.stdin:
        announce(zeroconf, address, arguments[0], int(line))


main()
