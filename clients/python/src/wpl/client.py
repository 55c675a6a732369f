"""A client for the daemon's control socket."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from wpl.errors import ConnectionFailed, Fault, RequestError
from wpl.rpc import Channel, as_bytes

if TYPE_CHECKING:
    # Python 3.10 has no typing.Self.
    from typing_extensions import Self

Time = float | str
"""Seconds, or a string such as "250ms" or "forever"."""
PowerAction = Literal["on", "off", "cycle"]


@dataclass(frozen=True)
class Outcome:
    """What a command or a slave has produced. Bytes that are valid UTF-8 arrive as `str`."""

    result: Any
    output: bytes
    status: int
    """The status that a slave has passed to `Exit`."""
    variables: dict[str, Any]
    """The built-in variables that a command has set."""
    omitted_bytes: int
    """How much is missing from `output`, because it was too long."""

    @classmethod
    def of(cls, reply: dict[str, Any]) -> "Outcome":
        output, omitted = as_bytes(reply["output"]), reply.get("omitted_bytes", 0)
        return cls(reply["result"], output, reply["status"], reply["variables"], omitted)


def find_socket() -> Path:
    """Returns the socket that the `wpl` program would use."""
    if named := os.environ.get("WPL_SOCKET"):
        return Path(named)
    runtime = os.environ.get("XDG_RUNTIME_DIR")
    own = Path(runtime, "wpl") if runtime else Path(f"/tmp/wpl-{os.getuid()}")
    # Anyone can make a folder in /tmp.
    is_trusted = (own / "wpl.sock").exists() and own.lstat().st_uid == os.getuid()
    return own / "wpl.sock" if is_trusted else Path("/run/wpl/wpl.sock")


class Client:
    """A connection to a daemon, which is made on first use. It is not for several threads."""

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(path) if path else find_socket()
        self.reservation = os.environ.get("WPL_RESERVATION") or None
        """The id of the reservation in whose name this client acts."""
        self._connection: tuple[Any, Channel] | None = None

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Disconnects, which withdraws a command that is still running."""
        if self._connection:
            (stream, _), self._connection = self._connection, None
            with suppress(OSError):
                stream.close()

    def _channel(self) -> Channel:
        if not self._connection:
            with socket.socket(socket.AF_UNIX) as connection:
                try:
                    connection.connect(os.fspath(self.path))
                except OSError as error:
                    raise ConnectionFailed(f"{self.path}: no daemon answers: {error}") from error
                # The stream keeps the socket open.
                stream: Any = connection.makefile("rwb")
            self._connection = stream, Channel(stream, stream, "the daemon")
        return self._connection[1]

    def request(self, method: str, /, **params: object) -> Any:
        """Makes any request of the control protocol, and returns its result."""
        __tracebackhide__ = True
        try:
            return self._channel().request(method, params)
        except (Fault, RequestError):
            raise
        except BaseException:
            self.close()
            raise

    def status(self) -> dict[str, Any]:
        """Returns the slaves, ports and scripts, as `wpl status --json` prints them."""
        return dict(self.request("status"))

    def launch(
        self,
        name: str,
        start: str | None = None,
        *args: object,
        port: str | None = None,
        wait: bool = False,
    ) -> Outcome:
        """Starts a slave at `script!label`, or else the configured slave of that name."""
        __tracebackhide__ = True
        given = {"name": name, "start": start, "args": args, "port": port, "wait": wait}
        return Outcome.of(self.request("launch", **given, reservation=self.reservation))

    def tell(
        self,
        name: str,
        command: str,
        /,
        *parameters: object,
        timeout: Time | None = None,
        **options: object,
    ) -> Outcome:
        """Runs one command in a slave. The parameters are data, and are never parsed."""
        __tracebackhide__ = True
        given = {"command": command, "parameters": parameters, "options": options}
        return Outcome.of(self.request("tell", name=name, timeout=timeout, **given))

    def join(self, name: str, timeout: Time | None = None) -> Outcome:
        """Waits until a slave has ended."""
        __tracebackhide__ = True
        return Outcome.of(self.request("join", name=name, timeout=timeout))

    def stop(self, name: str) -> None:
        """Stops a slave, and waits until its deferred commands have run."""
        self.request("stop", name=name)

    def post(self, name: str, message: object) -> None:
        """Adds a message to a slave's mailbox."""
        self.request("post", name=name, text=message)

    def variables(self, name: str) -> dict[str, Any]:
        """Returns a slave's variables."""
        return dict(self.request("vars", name=name))

    def history(self, **filters: object) -> list[dict[str, Any]]:
        """Returns the latest runs, calls, files and matches of watchers, oldest first."""
        return list(self.request("history", **filters))

    def power(self, port: str, action: PowerAction) -> None:
        """Switches the power of a port's device."""
        self.request("power", port=port, action=action, reservation=self.reservation)

    @contextmanager
    def reserve(self, port: str, holder: str | None = None, timeout: Time = 0) -> Iterator[str]:
        """Keeps a port for this client's jobs until the block or this process ends, and gives the
        reservation's id. It waits up to `timeout` for a port that is in use."""
        outer = self.reservation
        with Client(self.path) as keeper:
            given = {"port": port, "holder": holder, "timeout": timeout, "reservation": outer}
            self.reservation = own = str(keeper.request("reserve", **given)["id"])
            try:
                yield own
            finally:
                self.reservation = outer

    def traffic(self, port: str) -> Iterator[tuple[str, bytes]]:
        """Yields the kind and the bytes of each event on a port, starting with recent ones."""
        with Client(self.path) as watcher:
            watcher.request("attach", port=port)
            while True:
                event = watcher._channel().notification()
                yield event["kind"], as_bytes(event["bytes"])
