"""Runs `uname` through labgrid's NetworkSerialPort, and prints the host's name.

Usage: labgrid_client.py URL
"""

import sys
from urllib.parse import urlparse

from labgrid import Target
from labgrid.driver import SerialDriver
from labgrid.resource import NetworkSerialPort

url = urlparse(sys.argv[1])
target = Target("board")
protocol = "raw" if url.scheme == "tcp" else "rfc2217"
NetworkSerialPort(target, "console", host=url.hostname, port=url.port, protocol=protocol)
console = SerialDriver(target, "driver")
target.activate(console)
console.sendline("uname")
_, _, match, _ = console.expect(r"Linux (\w+)\r\n# ", timeout=120)
print(match.group(1).decode())
target.cleanup()
