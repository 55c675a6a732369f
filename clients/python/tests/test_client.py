import re

import pytest
import wpl


def test_values_keep_their_types_and_bytes(daemon):
    daemon.launch("A", "jobs!idle")
    value = {"text": "café $(x)", "bytes": b"\xff\x00", "list": [1, 2.5, True]}
    daemon.tell("A", "Set", "value", value)
    assert daemon.variables("A")["value"] == value
    assert daemon.tell("A", "Print", "a\udcff").output == b"a\xff"
    daemon.stop("A")
    assert [run["fault"] for run in daemon.history(slave="A")] == ["ABORTED"]


def test_faults_are_exceptions_with_the_scripts_lines(daemon):
    with pytest.raises(wpl.NoPort, match=r"has no port.*\n  at .*jobs.wpl:3: SendLine") as error:
        daemon.launch("A", "jobs!say", "x", wait=True)
    assert error.value.rc == 4
    with pytest.raises(wpl.RequestError, match="no such method"):
        daemon.request("fly")
    daemon.launch("B", "jobs!idle")
    with pytest.raises(TimeoutError):
        daemon.tell("B", "Sleep", "1h", timeout=0.05)
    assert daemon.status()["slaves"][0]["name"] == "B"


def test_a_missing_daemon_is_named(tmp_path):
    with pytest.raises(wpl.ConnectionFailed, match=re.escape(str(tmp_path))):
        wpl.Client().status()


def test_a_reservation_lets_in_only_its_own_jobs_until_its_block_ends(daemon, tmp_path):
    with wpl.Client() as other:
        with daemon.reserve("board", holder="ann"):
            other.launch("OTHER", "jobs!say", "other", port="board")
            with pytest.raises(wpl.NoPort, match="reserved by ann"):
                other.power("board", "on")
            daemon.power("board", "on")
            assert daemon.launch("OWN", "jobs!say", "own", port="board", wait=True).result == [
                "own"
            ]
        assert other.join("OTHER").result == ["other"]
    sent = (data for kind, data in daemon.traffic("board") if kind == "sent")
    assert [next(sent), next(sent)] == [b"own\r", b"other\r"]
    assert (tmp_path / "on").exists()


@pytest.mark.parametrize(
    ("pattern", "text"),
    [
        (re.compile(r"(?P<port>\d{,2})x\Z"), "123x"),
        (re.compile(r'{"a": [a[&~]+}'), 'x{"a": [&&~}'),
        (re.compile(r"\<b\> [\b]"), "<b> \b"),
        (
            re.compile(r"^b . c $ # note", re.IGNORECASE | re.MULTILINE | re.DOTALL | re.VERBOSE),
            "a\nB\nC\nd",
        ),
        (re.compile(r"[äö]\w"), "aöü"),
        (re.compile(b"\xff+[\x80-\x90]"), b"a\xff\xff\x85"),
        (re.compile(re.escape("a-b #&~ {1}")), "a-b #&~ {1}"),
    ],
)
def test_an_expression_matches_the_same_in_wpl(daemon, pattern, text):
    daemon.launch("A", "jobs!idle")
    daemon.tell("A", "Set", "pattern", pattern, "text", text)
    found = daemon.request("tell", name="A", line="Return $(find_all(text, pattern)[1])")
    assert found["result"] == pattern.search(text).group()
