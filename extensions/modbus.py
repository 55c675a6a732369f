#!/usr/bin/env python3
"""A wpl extension that reads Modbus RTU registers over the slave's own line.

    [extensions.modbus]
    command = ["python3", "modbus.py"]

It needs only Python's standard library. docs/guides/extensions.md describes the protocol.
"""

import base64
import json
import struct
import sys

FAILED, SCRIPT, TIMEOUT = 1, 2, 3

COMMANDS = [
    {
        "name": "ModbusRead",
        "help": "Reads COUNT registers, or one, from ADDRESS on, and puts them in the list `RESULT`. "
        "Addresses count from 0. `table` is `holding`, the default, or `input`. The unit has 1 s to "
        "answer, or `timeout`. If it answers with an exception, `RC` is 100 more than its code.",
        "parameters": [
            {"name": "UNIT", "kind": "integer"},
            {"name": "ADDRESS", "kind": "integer"},
            {"name": "COUNT", "kind": "integer", "optional": True},
        ],
        "options": [
            {"name": "table", "choices": ["holding", "input"]},
            {"name": "timeout", "kind": "time"},
        ],
        "writes_line": True,
    }
]

FUNCTIONS = {"holding": 3, "input": 4}
EXCEPTION_FLAG = 0x80
EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
}
BITS_IN_CHARACTER = 11


class Failure(Exception):
    """Fails the command."""

    def __init__(self, code, message, data=None):
        self.error = {"code": code, "message": message, "data": data or {}}


def send(**message):
    print(json.dumps({"jsonrpc": "2.0", **message}), flush=True)


def receive():
    line = sys.stdin.buffer.readline()
    if not line:
        sys.exit()
    return json.loads(line)


def call(method, **params):
    """Calls back into the slave."""
    send(id=0, method=method, params=params)
    reply = receive()
    if "error" in reply:
        raise Failure(**reply["error"])
    return reply["result"]


def sread(count, timeout):
    text = call("sread", count=count, timeout=timeout)
    return text.encode() if isinstance(text, str) else base64.b64decode(text["$base64"])


def swrite(data):
    call("swrite", bytes={"$base64": base64.b64encode(data).decode()})


def with_crc(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + struct.pack("<H", crc)


def exchange(unit, request, timeout):
    """Sends a request, and gives the reply's function code and what follows it."""
    character = BITS_IN_CHARACTER / call("vars", variable="BAUD")["BAUD"]
    # Silence is what parts two frames. It also drops a late reply to an earlier request.
    call("tell", command="Quiet", parameters=[max(3.5 * character, 0.002)])
    swrite(with_crc(bytes([unit]) + request))
    frame = sread(3, timeout)
    if not frame:
        raise Failure(TIMEOUT, f"unit {unit} did not answer within {timeout:g}s")
    length = 5 if len(frame) < 3 or frame[1] & EXCEPTION_FLAG else 5 + frame[2]
    if len(frame) == 3:
        frame += sread(length - 3, timeout if timeout == "forever" else timeout + length * character)
    if len(frame) < length or with_crc(frame[:-2]) != frame:
        raise Failure(FAILED, f"the answer of unit {unit} is damaged: {frame.hex(' ')}")
    if frame[0] != unit:
        raise Failure(FAILED, f"unit {frame[0]} answered in place of unit {unit}")
    return frame[1], frame[2:-2]


def check_range(name, value, least, most):
    if not least <= value <= most:
        raise Failure(SCRIPT, f"{name} is {value}, and must be from {least} to {most}")


def modbus_read(unit, address, count=1, table="holding", timeout=1):
    check_range("UNIT", unit, 1, 247)
    check_range("COUNT", count, 1, 125)
    check_range("ADDRESS", address, 0, 0x10000 - count)
    # The first use opens the port, and only then is BAUD sure to be known.
    call("squery")
    asked = FUNCTIONS[table]
    function, data = exchange(unit, struct.pack(">BHH", asked, address, count), timeout)
    if function == asked | EXCEPTION_FLAG:
        reason = EXCEPTIONS.get(data[0], f"exception {data[0]}")
        raise Failure(FAILED, f"unit {unit} refused: {reason}", {"rc": 100 + data[0]})
    if function != asked or data[0] != 2 * count:
        raise Failure(FAILED, f"unit {unit} answered another request")
    return list(struct.unpack(f">{count}H", data[1:]))


def main():
    while True:
        request = receive()
        try:
            if request["method"] == "describe":
                result = {"version": 1, "commands": COMMANDS}
            else:
                result = modbus_read(*request["params"]["parameters"], **request["params"]["options"])
            send(id=request["id"], result=result)
        except Failure as failure:
            send(id=request["id"], error=failure.error)


if __name__ == "__main__":
    main()
