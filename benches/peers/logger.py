"""The same as logger.wpl. Like FWrite, it writes each line at once.

It reads with pyserial, or from a plain buffered file, which has no timeout and no line settings.
"""

import io
import sys

import serial


def copy_lines(lines: io.IOBase, replies: io.RawIOBase) -> None:
    with open("lines.log", "ab", buffering=0) as log:
        replies.write(b"ok\r")
        for received in lines:
            line = received.rstrip(b"\r\n")
            if line == b"end":
                replies.write(b"ok\r")
            else:
                log.write(line + b"\n")


def main() -> None:
    reader, path = sys.argv[1:]
    if reader == "pyserial":
        with serial.Serial(path, timeout=600) as port:
            copy_lines(port, port)
    else:
        with open(path, "r+b", buffering=0) as file:
            copy_lines(io.BufferedReader(file), file)


main()
