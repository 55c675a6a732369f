"""A transfer by PyPI's `xmodem` or `ymodem` package, on standard input and output.

Usage: pypi_modem.py xmodem|xmodem1k|ymodem send|receive PATH...
"""

import os
import select
import sys
import time

import xmodem
from ymodem.Socket import ModemSocket


def read(size, timeout=1):
    data, end = b"", time.monotonic() + timeout
    while len(data) < size and select.select([0], [], [], max(0, end - time.monotonic()))[0]:
        more = os.read(0, size - len(data))
        if not more:
            break
        data += more
    return data or None


def write(data, _timeout=1):
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()
    return len(data)


def transfer(protocol, direction, paths):
    if protocol == "ymodem":
        modem = ModemSocket(read, write)
        return modem.send(paths) if direction == "send" else modem.recv(paths[0])
    modem = xmodem.XMODEM(read, write, mode=protocol)
    if direction == "send":
        with open(paths[0], "rb") as file:
            return modem.send(file)
    with open(paths[0], "wb") as file:
        return modem.recv(file) is not None


if __name__ == "__main__":
    sys.exit(0 if transfer(sys.argv[1], sys.argv[2], sys.argv[3:]) else 1)
