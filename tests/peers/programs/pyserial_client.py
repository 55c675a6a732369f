"""Uses an RFC 2217 port through pyserial, with its strict defaults.

Usage: pyserial_client.py URL
"""

import sys

import serial

with serial.serial_for_url(sys.argv[1], baudrate=57600, timeout=120) as port:
    port.dtr = False
    port.rts = False
    port.reset_input_buffer()
    port.send_break(0.01)
    data = bytes(range(256)) * 20 + b"end"
    port.write(data)
    assert port.read(len(data)) == data
    assert not port.cd
    port.baudrate = 1200
    port.write(b"slower")
    assert port.read(3) == b"bye"
