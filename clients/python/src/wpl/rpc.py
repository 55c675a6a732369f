"""JSON-RPC with one message per line, and wpl's encoding of values."""

import base64
import json
import os
import re
from collections import deque
from collections.abc import Mapping
from typing import IO, Any

from wpl.errors import ConnectionFailed, RequestError, fault_from
from wpl.patterns import translate


def encode(value: object) -> Any:
    """Converts what JSON has no type for: bytes, paths and regular expressions."""
    if isinstance(value, str):
        is_text = value.isascii() or not re.search("[\udc80-\udcff]", value)
        return value if is_text else encode(value.encode(errors="surrogateescape"))
    if isinstance(value, bytes | bytearray):
        return {"$base64": base64.b64encode(value).decode()}
    if isinstance(value, os.PathLike):
        return encode(os.fspath(value))
    if isinstance(value, re.Pattern):
        return {"$regex": translate(value)}
    if isinstance(value, Mapping):
        return {key: encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    return value


def as_bytes(value: str | bytes) -> bytes:
    """Returns the bytes of a value that is text only if they happen to be UTF-8."""
    return value if isinstance(value, bytes) else value.encode(errors="surrogateescape")


def _decode(members: dict[str, Any]) -> Any:
    return base64.b64decode(members["$base64"]) if list(members) == ["$base64"] else members


class Channel:
    """Makes requests, one at a time, on a pair of streams."""

    def __init__(self, reader: IO[bytes], writer: IO[bytes], peer: str) -> None:
        self._reader, self._writer, self._peer = reader, writer, peer
        self._last_id = 0
        self._notifications: deque[Any] = deque()

    def request(self, method: str, params: Mapping[str, object]) -> Any:
        """Returns the result, or raises the error. Parameters that are None are left out."""
        __tracebackhide__ = True
        self._last_id += 1
        given = encode({key: value for key, value in params.items() if value is not None})
        request = {"jsonrpc": "2.0", "id": self._last_id, "method": method, "params": given}
        line = json.dumps(request, allow_nan=False, ensure_ascii=False).encode() + b"\n"
        try:
            self._writer.write(line)
            self._writer.flush()
        except OSError as error:
            raise ConnectionFailed(f"{self._peer} has gone away: {error}") from error
        # A reply with an earlier id belongs to a request that was interrupted.
        while (message := self._read()).get("id", 0) not in (self._last_id, None):
            if "id" not in message:
                self._notifications.append(message["params"])
        if "error" not in message:
            return message["result"]
        if "fault" in (data := message["error"].get("data") or {}):
            raise fault_from(data)
        raise RequestError(message["error"]["message"])

    def notification(self) -> Any:
        """Waits for the next notification, and returns its parameters."""
        return self._notifications.popleft() if self._notifications else self._read()["params"]

    def _read(self) -> Any:
        try:
            line = self._reader.readline()
        except OSError as error:
            raise ConnectionFailed(f"{self._peer} has gone away: {error}") from error
        if not line.endswith(b"\n"):
            raise ConnectionFailed(f"{self._peer} has closed the connection")
        return json.loads(line, object_hook=_decode)
