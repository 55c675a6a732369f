"""A client for the wpl daemon, and the device under test of its pytest plugin."""

from wpl.client import Client, Outcome
from wpl.dut import Dut
from wpl.errors import (
    Aborted,
    ConnectionFailed,
    Failed,
    Fault,
    Lost,
    NoCarrier,
    NoConnect,
    NoPort,
    RequestError,
    ScriptError,
    Timeout,
    TransferFailed,
    WplError,
)

__all__ = [
    "Aborted",
    "Client",
    "ConnectionFailed",
    "Dut",
    "Failed",
    "Fault",
    "Lost",
    "NoCarrier",
    "NoConnect",
    "NoPort",
    "Outcome",
    "RequestError",
    "ScriptError",
    "Timeout",
    "TransferFailed",
    "WplError",
]
