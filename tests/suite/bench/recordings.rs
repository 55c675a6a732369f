//! `--record` and `--replay`, and the transcripts of further lines.

use super::{assert_has, report_of_failure};
use crate::support::Folder;

const CONFIG: &str = "[ports.board]\ncommand = ['sed', '-u', 's/^/board:/']\n\
                      [ports.meter]\ncommand = ['sed', '-u', 's/^/meter:/']\n\
                      [ports.load]\ncommand = ['sed', '-u', 's/^/load:/']";
const SUITE: &str = "test_all:\nOpen meter as=Meter\nSendLine a\nExpect 100 board:a\n\
                     Launch HELPER helper port=load\nJoin HELPER\n\
                     Use meter\nSendLine b\nExpect 100 meter:b\nReturn\n\
                     helper:\nSendLine c\nExpect 100 load:c\nReturn";

fn recorded() -> Folder {
    let folder = Folder::new();
    folder.write("wpl.toml", CONFIG);
    folder.write("a.wpl", SUITE);
    folder.write("r/a/test_all.old.log", "# wpl transcript 1\n");
    for _ in 0..2 {
        folder.wpl(&["test", "a.wpl", "-c", "wpl.toml", "-p", "board", "--record", "r"]).ok();
    }
    folder
}

#[test]
fn every_line_of_a_case_is_recorded_afresh_and_replayed_without_a_configuration() {
    let folder = recorded();
    let files = std::fs::read_dir(folder.path("r/a")).unwrap();
    let mut names: Vec<_> = files.map(|file| file.unwrap().file_name()).collect();
    names.sort();
    assert_eq!(names, ["test_all.helper.main.log", "test_all.log", "test_all.meter.log"]);
    assert_eq!(folder.text("r/a/test_all.log").matches("[ opened").count(), 1);
    folder.wpl(&["test", "a.wpl", "--replay", "r"]).ok();
    folder.write("wpl.toml", CONFIG.replace("sed", "/missing"));
    folder.wpl(&["test", "a.wpl", "-c", "wpl.toml", "-p", "board", "--replay", "r"]).ok();
}

#[test]
fn a_replay_fails_when_a_step_is_changed_or_left_out_on_any_line() {
    let folder = recorded();
    for (step, instead, expected) in [
        ("SendLine b", "SendLine x", "the script sent \"x\\r\" where"),
        ("SendLine b\nExpect 100 meter:b", "", "test_all.meter.log:"),
        ("SendLine a\nExpect 100 board:a", "Try SendLine x", "has the script send \"a\\r\""),
        ("Launch HELPER helper port=load\nJoin HELPER", "", "test_all.helper.main.log:"),
    ] {
        folder.write("a.wpl", SUITE.replace(step, instead));
        let report = report_of_failure(folder.wpl(&["test", "a.wpl", "--replay", "r"]));
        assert_has(&report, &["FAIL a!test_all", expected]);
    }
}

#[test]
fn a_case_without_a_recording_fails_and_reaches_no_device() {
    let folder = recorded();
    folder.write("a.wpl", "test_new:\nSendLine a");
    let report = report_of_failure(folder.wpl(&["test", "a.wpl", "--replay", "r"]));
    assert_has(&report, &["FAIL a!test_new", "test_new.log", "No such file"]);
    folder.wpl(&["test", "a.wpl", "--replay", "missing"]).fails(2, "missing: No such file");
}

#[test]
fn a_recording_that_cannot_be_written_fails_its_case() {
    let folder = recorded();
    folder.write("blocked/a", "");
    let run =
        folder.wpl(&["test", "a.wpl", "-c", "wpl.toml", "-p", "board", "--record", "blocked"]);
    assert_has(&report_of_failure(run), &["FAIL a!test_all", "cannot write"]);
}

#[test]
fn wpl_run_keeps_a_further_lines_transcript_next_to_the_first() {
    let folder = Folder::new();
    folder.write("wpl.toml", CONFIG);
    let script = "Open meter as=m\nSendLine a\nUse m\nSendLine b\nExpect 100 meter:b";
    folder.run_script(script, &["-c", "wpl.toml", "-p", "board", "--transcript", "run.log"]).ok();
    assert_has(&folder.text("run.m.log"), &["> \"b\\r\"", "meter:b"]);
    folder.run_script(script, &["--port", "replay:run.log"]).ok();
}
