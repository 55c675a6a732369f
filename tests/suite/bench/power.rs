//! `Power`, `wpl power` and the terminal's key.

use super::assert_has;
use crate::support::{Folder, Rig, User, plug_in, unplug, until};

const POWER: &str = "power = { on = ['sh', '-c', 'echo on >> switched'], \
                     off = ['sh', '-c', 'echo off >> switched'], pause = '10ms' }";

fn folder_with_port(power: &str) -> Folder {
    let folder = Folder::new();
    folder.write("wpl.toml", format!("[ports.board]\ndevice = './board'\n{power}"));
    folder
}

fn await_switched(folder: &Folder, expected: &str) {
    until(&format!("the switch to go {expected:?}"), || folder.text("switched") == expected);
}

const ON_BOARD: [&str; 6] = ["-c", "wpl.toml", "-p", "board", "--transcript", "run.log"];

#[test]
fn a_cycle_forgets_the_old_output_and_a_replay_checks_it_without_switching() {
    let folder = folder_with_port(POWER);
    let mut device = plug_in(&folder);
    let script = "Send x\nExpect 100 old\nPower cycle\nExpect 100 re'\\d>'\nPrint $(screen())";
    let mut run = folder.spawn_script(script, &ON_BOARD);
    device.expect("x");
    device.send("old 1>");
    await_switched(&folder, "off\non\n");
    device.send("new 2>");
    assert_eq!(run.finish().ok(), "new 2>");
    let replay = |script: &str| folder.run_script(script, &["--port", "replay:run.log"]);
    assert_eq!(replay(script).ok(), "new 2>");
    replay(&script.replace("cycle", "on")).fails(1, "has the script switch the power off");
    assert_eq!(folder.text("switched"), "off\non\n");
    assert_has(&folder.wpl(&["learn", "run.log"]).ok(), &["Power off\nSleep ", "Power on"]);
}

#[test]
fn a_console_that_exists_only_while_it_has_power_is_awaited_and_replayed() {
    let off = "off = ['sh', '-c', 'echo off >> switched; while [ -e board ]; do sleep 0.02; done']";
    let folder =
        folder_with_port(&format!("power = {{ on = ['sh', '-c', 'echo on >> switched'], {off} }}"));
    let script = "Power on\nSend a\nExpect 100 one\nPower cycle\nSend b\nExpect 100 two\nPower off";
    let (mut run, mut switched) = (folder.spawn_script(script, &ON_BOARD), String::new());
    for (asked, answer) in [("a", "one"), ("b", "two")] {
        switched += "on\n";
        await_switched(&folder, &switched);
        let mut device = plug_in(&folder);
        device.expect(asked);
        device.send(answer);
        switched += "off\n";
        await_switched(&folder, &switched);
        unplug(&folder, device);
    }
    run.finish().ok();
    folder.run_script(script, &["--port", "replay:run.log"]).ok();
}

#[test]
fn a_program_that_fails_or_is_not_configured_is_an_error() {
    let failing = "power = { on = ['sh', '-c', 'echo no hub >&2; exit 3'], off = ['./missing'] }";
    let folder = folder_with_port(failing);
    let power = |action| folder.wpl(&["power", "board", action, "--config", "wpl.toml"]);
    power("on").fails(1, "board: power on: \"sh\" exited with status 3; it said \"no hub\"");
    power("cycle").fails(1, "board: power off: cannot run");
    folder.run_script("Power on", &["--port", "sim:1"]).fails(2, "has no `power`");
    let folder = folder_with_port("power = { on = [] }");
    let checked = folder.wpl(&["check", "--config", "wpl.toml"]).fails(2, "`power` needs `off`");
    assert!(checked.stderr.contains("`on` needs a program"));
}

#[test]
fn an_unknown_port_is_reported_with_what_the_daemon_knows_of_it() {
    let rig = Rig::new(POWER);
    for args in [&["power", "baord", "on"][..], &["lend", "baord", "--", "true"]] {
        Folder::new().wpl(args).fails(4, "no daemon is listening");
        rig.daemon.wpl(args).fails(4, "the daemon has no such port (did you mean `board`?)");
    }
}

#[test]
fn the_daemon_switches_for_a_client_and_for_the_terminal() {
    let rig = Rig::new(POWER);
    rig.daemon.wpl(&["power", "board", "cycle"]).ok();
    assert_eq!(rig.daemon.text("switched"), "off\non\n");
    rig.await_transcript("* power on by process ");
    let mut user = User::connected(&rig.daemon, &["term", "board"]);
    user.commands("Poff\r");
    user.sees("[power off]");
    user.quits();
    assert_eq!(rig.daemon.text("switched"), "off\non\noff\n");
}

#[test]
fn a_job_does_not_switch_a_device_that_another_is_using_even_if_it_is_missing() {
    let folder = Folder::new();
    folder.write("a.wpl", "user:\nSend x\nPull done\nReturn\nswitcher:\nPower off");
    let mut rig = Rig::in_folder(&folder, &format!("{POWER}\n[scripts]\na = 'a.wpl'"));
    rig.daemon.wpl(&["launch", "USER", "user", "--port", "board"]).ok();
    rig.device.expect("x");
    unplug(&folder, rig.device);
    rig.daemon.wpl(&["launch", "SWITCHER", "switcher", "--port", "board"]).ok();
    rig.daemon.await_command("SWITCHER", "Power");
    assert_eq!(folder.text("switched"), "");
    rig.daemon.wpl(&["post", "USER", "done"]).ok();
    await_switched(&folder, "off\n");
}
