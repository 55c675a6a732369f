"""The exceptions, with one class for each of wpl's faults."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar


class WplError(Exception):
    """Any error of this package."""


class ConnectionFailed(WplError):
    """The daemon or the `wpl` program cannot be reached, or has gone away."""


class RequestError(WplError):
    """The daemon has not understood a request."""


class Fault(WplError):
    """An error of a command or a script. `trace` starts with the script line that failed."""

    name: ClassVar[str] = ""

    def __init__(
        self, message: str, rc: int = 1, trace: Sequence[Mapping[str, Any]] = (), output: Any = ""
    ) -> None:
        super().__init__(message)
        self.message = message
        self.rc = rc
        self.trace = list(trace)
        self.output = output

    def __str__(self) -> str:
        places = (f"\n  at {it['file']}:{it['line']}: {it['source']}" for it in self.trace)
        return self.message + "".join(places)


class Failed(Fault):
    """A check has failed, a pattern of `abort_on` was seen, or a request was refused."""

    name = "FAILED"


class ScriptError(Fault):
    """There is a mistake in a script, a command or the configuration."""

    name = "SCRIPT"


class Timeout(Fault, TimeoutError):
    """A wait has timed out."""

    name = "TIMEOUT"


class NoPort(Fault):
    """The port is missing, busy or reserved."""

    name = "NOPORT"


class Lost(Fault):
    """The port has gone away."""

    name = "LOST"


class TransferFailed(Fault):
    """A file transfer has failed."""

    name = "TRANSFER"


class NoConnect(Fault):
    """A call has not connected."""

    name = "NOCONNECT"


class Aborted(Fault):
    """The slave was aborted or stopped."""

    name = "ABORTED"


class NoCarrier(Fault):
    """The far end has hung up."""

    name = "NOCARRIER"


_FAULTS = {fault.name: fault for fault in Fault.__subclasses__()}


def fault_from(data: Mapping[str, Any]) -> Fault:
    """Returns the exception for the `data` of an error reply."""
    fault = _FAULTS.get(data["fault"], Fault)
    return fault(data["message"], data.get("rc", 1), data.get("trace", ()), data.get("output", ""))
