"""The `wpl` process that holds a test run's ports, or replays them."""

import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from wpl.client import Client, Outcome
from wpl.errors import ConnectionFailed, fault_from
from wpl.rpc import Channel


class Session:
    """Runs `wpl test-session`, which ends with this process and frees its ports."""

    def __init__(self, program: str, arguments: Sequence[str]) -> None:
        command = [program, "test-session", *arguments]
        pipe = subprocess.PIPE
        try:
            # In a session of its own, it outlasts a Ctrl-C, so that fixtures can still clean up.
            self._process = subprocess.Popen(
                command, stdin=pipe, stdout=pipe, start_new_session=True
            )
        except OSError as error:
            raise ConnectionFailed(f"cannot run {program}: {error}") from error
        assert self._process.stdout
        assert self._process.stdin
        self._pipes = self._process.stdin, self._process.stdout
        peer = f"{program}, which says why on standard error,"
        self.channel = Channel(self._process.stdout, self._process.stdin, peer)

    def close(self) -> None:
        """Ends the process, once it has written its transcripts."""
        for pipe in self._pipes:
            with suppress(OSError):
                pipe.close()
        if status := self._process.wait():
            raise ConnectionFailed(f"wpl has exited with status {status}")


class Case:
    """One test's slave. Its commands share one scope, which lasts until `end`."""

    def __init__(self, session: Session, name: str, folder: Path) -> None:
        __tracebackhide__ = True
        self._channel = session.channel
        begun = self._channel.request("begin", {"name": name, "pid": os.getpid(), "folder": folder})
        self._client, self._slave = Client(os.fsdecode(begun["socket"])), begun["slave"]
        self._line = "main"
        self._outcome: dict[str, Any] | None = None

    def tell(self, line_name: str, **request: object) -> Outcome:
        """Runs a command on one of the slave's lines."""
        __tracebackhide__ = True
        if line_name != self._line:
            self._client.tell(self._slave, "Use", line_name)
            self._line = line_name
        return Outcome.of(self._client.request("tell", name=self._slave, **request))

    def consoles(self) -> list[dict[str, Any]]:
        """Returns what each line's device has said lately."""
        if self._outcome:
            return list(self._outcome["consoles"])
        return list(self._channel.request("consoles", {}))

    def end(self) -> dict[str, Any]:
        """Releases the lines, and returns the outcome as `wpl test --json` has it."""
        if not self._outcome:
            self._client.close()
            self._outcome = dict(self._channel.request("end", {}))
        return self._outcome

    def raise_if_failed(self) -> None:
        """Ends the case, and raises what only shows then, such as an unfinished replay."""
        __tracebackhide__ = True
        if self.end()["outcome"] == "failed":
            raise fault_from(self.end())
