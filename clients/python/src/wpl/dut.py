"""The device under test."""

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, overload

from wpl.client import Outcome, PowerAction, Time
from wpl.errors import Failed, Fault
from wpl.rpc import as_bytes
from wpl.session import Case

TextPattern = str | re.Pattern[str]
BytesPattern = bytes | re.Pattern[bytes]
Pattern = TextPattern | BytesPattern
File = str | os.PathLike[str]


class Skipped(Exception):
    """A script has run `Skip`. The plugin skips the test."""


class Dut:
    """One line of a test. A method that fails raises a `wpl.Fault`."""

    def __init__(self, case: Case, timeout: Time, line: str = "main") -> None:
        self._case, self._line = case, line
        self.timeout = timeout
        """How long a wait lasts if it is not told."""
        self.before = b""
        """What came between the previous match and the last one."""

    def command(self, name: str, /, *parameters: object, **options: object) -> Outcome:
        """Runs any WPL command, such as `command("Pulse", "dtr", "100ms")`."""
        __tracebackhide__ = True
        outcome = self._case.tell(self._line, command=name, parameters=parameters, options=options)
        sys.stdout.write(outcome.output.decode(errors="backslashreplace"))
        return outcome

    def send(self, data: str | bytes) -> None:
        """Sends exactly this. Text is sent as UTF-8."""
        __tracebackhide__ = True
        self.command("Send", data)

    def sendline(self, data: str | bytes = "") -> None:
        """Sends this, and the port's line ending."""
        __tracebackhide__ = True
        self.command("SendLine", data)

    @overload
    def expect(self, pattern: TextPattern, timeout: Time | None = None) -> re.Match[str]: ...
    @overload
    def expect(self, pattern: BytesPattern, timeout: Time | None = None) -> re.Match[bytes]: ...
    @overload
    def expect(self, pattern: list[Any], timeout: Time | None = None) -> re.Match[Any]: ...
    def expect(self, pattern: Pattern | list[Any], timeout: Time | None = None) -> re.Match[Any]:
        """Waits for text, bytes, a compiled expression, or the first of a list of them.

        Text and bytes are matched literally. The match's `re` tells which pattern it was."""
        __tracebackhide__ = True
        return self._wait("Expect", pattern, timeout)

    def expect_screen(
        self, pattern: TextPattern, timeout: Time | None = None, *, highlighted: bool = False
    ) -> re.Match[str]:
        """Waits until a terminal would show the pattern, or would show it highlighted."""
        __tracebackhide__ = True
        return self._wait("ExpectScreen", pattern, timeout, part=_part(highlighted))

    def _wait(
        self, command: str, pattern: Pattern | list[Any], timeout: Time | None, **options: object
    ) -> re.Match[Any]:
        __tracebackhide__ = True
        patterns = pattern if isinstance(pattern, list) else [pattern]
        time = self.timeout if timeout is None else timeout
        found = self.command(command, time, *patterns, **options).variables
        self.before = as_bytes(found["BEFORE"])
        return _as_match(patterns[found["WHICH"] - 1], self.before, as_bytes(found["MATCH"]))

    def screen(self, *, highlighted: bool = False) -> str:
        """Returns what a terminal would show now, or just its highlighted text."""
        __tracebackhide__ = True
        line = f"Return $(screen('{_part(highlighted)}'))"
        return str(self._case.tell(self._line, line=line).result)

    def abort_on(self, *patterns: Pattern) -> None:
        """Makes any later wait of this test on this line fail if it sees one of the patterns."""
        __tracebackhide__ = True
        self.command("AbortOn", *patterns)

    def call(self, target: str, *args: object) -> Any:
        """Calls the subroutine `script!label`, and returns its result. The script is a bundled
        library, or a file next to the test."""
        __tracebackhide__ = True
        result = self.command("SubJump", target, *args).result
        try:
            self.command("Sleep", 0)
        except Fault:
            # The subroutine has ended the slave.
            self._case.raise_if_failed()
            if self._case.end()["outcome"] == "skipped":
                raise Skipped(self._case.end()["message"]) from None
            raise Failed(f"{target} has ended the test with Exit") from None
        return result

    def set(self, name: str, value: object) -> None:
        """Sets a variable, such as a library's `shell.timeout`, for the rest of the test."""
        __tracebackhide__ = True
        self.command("Set", name, value)

    def power(self, action: PowerAction) -> None:
        """Switches the device "on" or "off", or does a power "cycle"."""
        __tracebackhide__ = True
        self.command("Power", action)

    def send_files(
        self, *files: File, protocol: str = "zmodem", **options: object
    ) -> list[dict[str, Any]]:
        """Sends files, and returns the `name`, `path`, `bytes`, `size` and `status` of each."""
        __tracebackhide__ = True
        self.command("XprSetup", protocol, **options)
        return self._transfer("XprSend", [Path(file).absolute() for file in files])

    def receive_files(
        self, folder: File, *, protocol: str = "zmodem", name: str | None = None, **options: object
    ) -> list[dict[str, Any]]:
        """Receives files into a folder. XMODEM needs the `name`. A replay stores no files."""
        __tracebackhide__ = True
        self.command("XprSetup", protocol, dir=Path(folder).absolute(), **options)
        return self._transfer("XprReceive", [name] if name else [])

    def _transfer(self, command: str, parameters: Sequence[object]) -> list[dict[str, Any]]:
        __tracebackhide__ = True
        return list(self.command(command, *parameters).variables["FILES"])

    def open(self, port: str, name: str) -> "Dut":
        """Opens another port as the line `name`, and returns its device."""
        __tracebackhide__ = True
        self.command("Open", port, **{"as": name})
        return Dut(self._case, self.timeout, name)


def _part(highlighted: bool) -> str:
    return "highlighted" if highlighted else "all"


def _as_match(pattern: Any, before: bytes, matched: bytes) -> re.Match[Any]:
    """Repeats wpl's match in Python, whose match object has the groups and their positions."""
    source = pattern.pattern if isinstance(pattern, re.Pattern) else pattern
    head: Any = before
    text: Any = matched
    if isinstance(source, str):
        head, text = (part.decode(errors="surrogateescape") for part in (before, matched))
    compiled = pattern if isinstance(pattern, re.Pattern) else re.compile(re.escape(pattern))
    # A secret in the match has been masked, so the pattern may no longer fit.
    found = compiled.match(head + text, len(head))
    found = found or re.compile(re.escape(text)).match(head + text, len(head))
    assert found
    return found
