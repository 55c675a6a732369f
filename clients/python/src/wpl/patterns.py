"""Translates Python's regular expressions into the dialect that wpl matches on a line."""

import re
from typing import Any

_FLAGS = {re.IGNORECASE: "i", re.MULTILINE: "m", re.DOTALL: "s", re.VERBOSE: "x"}
_ESCAPES = {r"\Z": r"\z", r"\<": "<", r"\>": ">", r"\0": r"\x00"}
_PART = re.compile(
    r"""
    (?P<escape> \\. )
    | (?P<set> \[ \^? \]? (?: \\. | [^]\\] )* \] )
    | (?P<named_group> \(\?P< \w+ > )
    | (?P<count> \{ (?: \d+ | \d*,\d* ) \} )
    | (?P<brace> \{ )
    """,
    re.VERBOSE | re.DOTALL,
)
_NEEDS_UNICODE = re.compile(r"[^\x00-\x7f]|\\[uU]|\\x[89a-fA-F]")


def translate(pattern: re.Pattern[Any]) -> str:
    """Returns the source of an expression that matches the same. wpl refuses what a stream cannot
    be searched for, such as look-around and backreferences."""
    flags = "".join(letter for flag, letter in _FLAGS.items() if pattern.flags & flag)
    if isinstance(pattern.pattern, bytes):
        source = pattern.pattern.decode("ascii", "backslashreplace")
    else:
        source = pattern.pattern
        flags += "u" if _NEEDS_UNICODE.search(source) else ""
    return (f"(?{flags})" if flags else "") + _PART.sub(_translate_part, source)


def _translate_part(part: re.Match[str]) -> str:
    text = part.group()
    match part.lastgroup:
        case "escape":
            return _ESCAPES.get(text, text)
        case "set":
            return "[" + re.sub(r"\\.|[\[&~# ]", _translate_member, text[1:], flags=re.DOTALL)
        case "named_group":
            # In wpl, a group's name would be that of a variable.
            return "("
        case "count":
            return text.replace("{,", "{0,")
        case _:
            return r"\{"


def _translate_member(member: re.Match[str]) -> str:
    """Escapes what is an operator within a set in wpl, but not in Python."""
    text = member.group()
    if text.startswith("\\"):
        return r"\x08" if text == r"\b" else _ESCAPES.get(text, text)
    return "\\" + text
