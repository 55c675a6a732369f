import subprocess
import time

import pytest
import wpl

pytest_plugins = ["pytester"]

CONFIG = """
[scripts]
jobs = "jobs.wpl"

[ports.board]
command = ["sh", "-c", 'stty -echo; while read -r line; do printf "<%s>\\n" "$line"; done']
keep_open = true
power = { on = ["touch", "on"], off = ["rm", "-f", "on"], pause = 0 }
"""
JOBS = """
say:
    SendLine $(1)
    Expect 100 "<$(1)>"
    Return $(ARGS)
idle:
    Sleep forever
"""


@pytest.fixture
def until():
    def wait(holds):
        deadline = time.monotonic() + 100
        while not holds():
            assert time.monotonic() < deadline, "gave up waiting"
            time.sleep(0.02)

    return wait


@pytest.fixture(autouse=True)
def own_socket(tmp_path, monkeypatch):
    monkeypatch.setenv("WPL_SOCKET", str(tmp_path / "wpl.sock"))
    monkeypatch.setenv("WPL_LOCK_DIR", str(tmp_path))
    monkeypatch.delenv("WPL_RESERVATION", raising=False)


@pytest.fixture
def daemon(tmp_path, until):
    """A client of a daemon whose port `board` answers each line with <LINE>."""
    (tmp_path / "wpl.toml").write_text(CONFIG)
    (tmp_path / "jobs.wpl").write_text(JOBS)
    with subprocess.Popen(["wpl", "daemon", "--config", "wpl.toml"], cwd=tmp_path) as process:
        try:
            until((tmp_path / "wpl.sock").exists)
            with wpl.Client() as client:
                yield client
        finally:
            process.terminate()
