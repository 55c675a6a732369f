import subprocess
import sys
from xml.etree import ElementTree

PARROT = """--wpl-port=exec:sh -c 'stty -echo; echo ready
while read -r line; do printf "<%s>\\n" "$line"; done'"""

DIALOGUE = """
import re
import pytest
import wpl

@pytest.mark.parametrize("word", ["a/b", "a.b"])
def test_expect(dut, word):
    dut.expect("ready")
    dut.sendline(f"{word} 42")
    assert dut.expect(word).group() == word
    assert dut.before == b"\\r\\n<"
    assert dut.expect(re.compile(r"(?P<result>\\d+)>"))["result"] == "42"
    dut.send(b"\\xff\\r")
    assert dut.expect(["never", b"<\\xff"]).group() == b"<\\xff"

def test_faults(dut):
    dut.expect("ready")
    with pytest.raises(wpl.Timeout, match="waiting for"):
        dut.expect("never", timeout=0.05)
    with pytest.raises(wpl.RequestError, match="look-around"):
        dut.expect(re.compile("a(?=b)"))
    dut.abort_on("panic")
    assert dut.call("helper!ask", "fine") == "fine"
    with pytest.raises(wpl.Failed, match="AbortOn"):
        dut.call("helper!ask", "panic")

def test_skip(dut):
    dut.call("helper!skip")
"""
HELPER = "ask:\nSendLine $(1)\nExpect 100 re'<(.*)>'\nReturn $(GROUPS[1])\nskip:\nSkip 'no meter'"


def run(pytester, *args):
    return pytester.runpytest_subprocess("--wpl-timeout=100", *args)


def test_a_suite_passes_on_a_device_and_from_its_recording(pytester):
    pytester.makepyfile(test_it=DIALOGUE)
    pytester.makefile(".wpl", helper=HELPER)
    run(pytester, PARROT, "--wpl-record=r").assert_outcomes(passed=3, skipped=1)
    replay = run(pytester, "--wpl-replay=r", "-rs")
    replay.assert_outcomes(passed=3, skipped=1)
    replay.stdout.fnmatch_lines(["SKIPPED*no meter"])


def test_a_replay_fails_if_a_test_stops_early(pytester):
    pytester.makepyfile(
        test_it="def test_a(dut):\n    dut.sendline('one')\n    dut.sendline('two')"
    )
    run(pytester, PARROT, "--wpl-record=r").assert_outcomes(passed=1)
    pytester.makepyfile(test_it="def test_a(dut):\n    dut.sendline('one')")
    replay = run(pytester, "--wpl-replay=r")
    assert replay.ret == 1
    replay.stdout.fnmatch_lines(['*the script stopped where*has the script send "two*'])


def test_a_failure_has_the_console_as_text(pytester):
    pytester.makepyfile(
        test_it="""
        def test_a(dut):
            dut.expect("ready")
            dut.sendline(b"<b>\\x01\\xff")
            assert not dut.expect(b"\\xff>")
        """
    )
    result = run(pytester, PARROT, "--junitxml=r.xml")
    result.assert_outcomes(failed=1)
    result.stdout.fnmatch_lines(["*console of main*", "ready", r"<<b>\x01\xff>"])
    failure = ElementTree.parse(pytester.path / "r.xml").find(".//failure")
    assert r"<<b>\x01\xff>" in failure.text


def test_a_missing_port_or_program_is_an_error_and_not_a_skip(pytester):
    pytester.makepyfile(test_it="def test_a(dut):\n    dut.send('x')")
    for args, message in [
        ([], "needs --wpl-port"),
        ([PARROT, "--wpl-program=missing"], "cannot run missing"),
        ([PARROT, "--wpl-baud=fast"], "invalid value 'fast'"),
        (["--wpl-port=./absent"], "wpl.errors.NoPort"),
    ]:
        result = run(pytester, *args)
        assert result.ret == 1
        result.stdout.fnmatch_lines([f"*{message}*"])


def test_files_cross_the_line_and_a_further_line_is_separate(pytester):
    pytester.makefile(".toml", wpl="[ports.shell]\ncommand = ['sh']")
    pytester.makepyfile(
        test_it="""
        from pathlib import Path

        def test_a(dut, tmp_path):
            shell = dut.open("shell", "shell")
            (tmp_path / "[a].bin").write_bytes(bytes(range(256)))
            shell.sendline("wpl rz; echo done$?")
            assert shell.send_files(tmp_path / "[a].bin")[0]["status"] == "ok"
            shell.expect("done0")
            shell.sendline("wpl sz '[a].bin'")
            [file] = shell.receive_files(tmp_path / "back")
            assert Path(file["path"]).read_bytes() == bytes(range(256))
            dut.expect_screen("ready")
            assert dut.screen() == "ready"
        """
    )
    run(pytester, PARROT, "--wpl-config=wpl.toml").assert_outcomes(passed=1)


def test_it_uses_the_daemons_port_and_frees_it_when_killed(pytester, daemon, tmp_path, until):
    pytester.makepyfile(
        test_it="""
        from pathlib import Path

        def test_a(dut):
            dut.power("cycle")
            dut.sendline("hello")
            dut.expect("<hello>")
            Path("started").touch()
            dut.expect("never", timeout="forever")
        """
    )
    with subprocess.Popen([sys.executable, "-m", "pytest", "--wpl-port=board"]) as tests:
        try:
            until((pytester.path / "started").exists)
            assert "a test run" in daemon.status()["ports"][0]["reservation"]["holder"]
            daemon.launch("JOB", "jobs!say", "next", port="board")
        finally:
            tests.kill()
    assert daemon.join("JOB", timeout=100).result == ["next"]
    assert (tmp_path / "on").exists()
