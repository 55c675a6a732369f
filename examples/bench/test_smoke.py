"""A test suite for U-Boot. smoke.wpl is the same in WPL.

pytest --wpl-config=wpl.toml --wpl-port=board --wpl-record=recordings
pytest --wpl-replay=recordings
"""

import re

import pytest


def restart(dut):
    dut.power("cycle")
    dut.expect("Hit any key to stop autoboot", timeout=60)
    dut.call("uboot!stop")


@pytest.fixture
def board(dut):
    dut.abort_on("Unhandled exception")
    restart(dut)
    yield dut
    dut.power("off")


def test_version(board):
    board.sendline("version")
    assert int(board.expect(re.compile(r"U-Boot (?P<year>\d{4})"))["year"]) >= 2020


def test_power_cycle_clears_the_environment(board):
    board.call("uboot!check", "setenv colour green")
    assert board.call("uboot!check", "printenv colour") == "colour=green"
    restart(board)
    assert board.call("uboot!run", "printenv colour")["status"] != 0


def test_boot_menu(board):
    board.call("uboot!check", "virtio scan")
    board.call("uboot!check", "load virtio 0:1 ${kernel_addr_r} EFI/debian/grubx64.efi")
    board.call("uboot!boot", "bootefi ${kernel_addr_r}")
    board.expect_screen("executed automatically")
    assert board.screen(highlighted=True) == "*Production"
    board.send("\x1b[B")  # the down arrow
    board.expect_screen("Recovery", highlighted=True)
    board.send("\r")
    board.expect("Starting recovery")
