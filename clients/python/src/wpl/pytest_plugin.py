"""The pytest plugin: the `--wpl-*` options and the `dut` fixture."""

import hashlib
import re
from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Any

import pytest

from wpl.dut import Dut, Skipped
from wpl.errors import WplError
from wpl.session import Case, Session

# The flags of `wpl test` that are passed on, each with its help.
_FLAGS = {
    "port": "a device, exec:PROGRAM, or a port of the daemon or of the configuration",
    "baud": "the rate in bits per second",
    "format": "data bits, parity and stop bits, such as 8N1",
    "flow": "flow control: none, rtscts or xonxoff",
    "dtr": "the state of DTR once the port has opened: on or off",
    "rts": "the state of RTS once the port has opened: on or off",
    "port-wait": "wait this long for a port that is missing or busy",
    "config": "take ports, scripts, secrets and extensions from this configuration",
    "socket": "the daemon's control socket",
    "record": "keep a transcript of each test and line in this folder",
    "replay": "run the tests from the transcripts in this folder, without any device",
}
_MAX_NAME_LENGTH = 120
_SHOWN_LINES = 40

_CASE = pytest.StashKey[Case]()
_HAS_NOT_PASSED = pytest.StashKey[bool]()


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("wpl", "devices on serial lines")
    for flag, text in _FLAGS.items():
        group.addoption(f"--wpl-{flag}", help=text)
    group.addoption("--wpl-show", action="store_true", help="copy the device's output to stderr")
    group.addoption("--wpl-timeout", default="30", help="the default timeout of expect (30 s)")
    group.addoption("--wpl-program", default="wpl", help="the wpl program to run")


@pytest.fixture(scope="session")
def _wpl_session(pytestconfig: pytest.Config) -> Iterator[Session]:
    given = {flag: pytestconfig.getoption(f"--wpl-{flag}") for flag in _FLAGS}
    if not (given["port"] or given["replay"]):
        pytest.fail("the dut fixture needs --wpl-port PORT or --wpl-replay DIR", pytrace=False)
    arguments = [f"--{flag}={value}" for flag, value in given.items() if value is not None]
    arguments += ["--show"] if pytestconfig.getoption("--wpl-show") else []
    session = Session(pytestconfig.getoption("--wpl-program"), arguments)
    yield session
    session.close()


@pytest.fixture
def dut(request: pytest.FixtureRequest, _wpl_session: Session) -> Iterator[Dut]:
    """The device under test, on --wpl-port or from --wpl-replay."""
    __tracebackhide__ = True
    test = request.node
    within_module = test.nodeid.partition("::")[2]
    name = f"{_file_name(request.module.__name__)}/{_file_name(within_module)}"
    case = test.stash[_CASE] = Case(_wpl_session, name, request.path.parent)
    yield Dut(case, request.config.getoption("--wpl-timeout"))
    # A test that has stopped early has not finished its replay either, which is no news.
    if test.stash.get(_HAS_NOT_PASSED, False):
        case.end()
    else:
        case.raise_if_failed()


def _file_name(name: str) -> str:
    """Returns a plain file name, which differs for different names."""
    plain = re.sub(r"[^A-Za-z0-9_-]+", "-", name)[:_MAX_NAME_LENGTH].strip("-")
    digest = hashlib.sha256(name.encode(errors="backslashreplace")).hexdigest()[:8]
    return plain if plain == name else f"{plain}-{digest}"


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item, call: pytest.CallInfo[None]
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    """Turns a script's `Skip` into a skip, and adds the consoles to a failure."""
    report = yield
    if call.excinfo and isinstance(call.excinfo.value, Skipped):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), (item.location[1] or 0) + 1, str(call.excinfo.value))
    if not report.passed:
        item.stash[_HAS_NOT_PASSED] = True
    if report.failed and (case := item.stash.get(_CASE, None)):
        # The failure itself says if wpl has gone.
        with suppress(WplError):
            for console in case.consoles():
                _add_console(report, console)
    return report


def _add_console(report: pytest.TestReport, console: dict[str, Any]) -> None:
    line, port = console["line"], console["port"]
    name = line if line == port else f"{line} ({port})"
    lines = console["text"].strip("\n").split("\n")
    if (omitted := len(lines) - _SHOWN_LINES) > 0:
        lines = [f"[{omitted} earlier lines]", *lines[omitted:]]
    sections = [(f"console of {name}", "\n".join(lines) or "[the device said nothing]")]
    sections += [(f"screen of {name}", console["screen"])] if console["screen"] else []
    for section in sections:
        # A section of the traceback also goes into a JUnit report.
        if add_section := getattr(report.longrepr, "addsection", None):
            add_section(*section)
        else:
            report.sections.append(section)
