//! The `scpi` library against a simulated instrument.

use serde_json::json;

use super::instrument::{Instrument, waveform};
use super::{guarding_variables, result_of, run_on};
use crate::support::{Daemon, Device, Folder, until};

#[test]
fn an_instrument_is_identified_and_read_with_or_without_echo() {
    for instrument in [Instrument::new(), Instrument::echoing()] {
        let ask = |routine: &[&str]| result_of(&Folder::new(), &instrument.port, routine);
        let identity = json!({
            "maker": "Example Instruments", "model": "DMM-1", "serial": "SN042", "firmware": "1.2,beta"
        });
        assert_eq!(ask(&["scpi!identify"]), identity);
        assert_eq!(ask(&["scpi!number", "MEAS:VOLT?"]), -0.00125);
        assert_eq!(ask(&["scpi!query", "FUNC?"]), "\"VOLT\"");
        run_on(&Folder::new(), &instrument.port, "SubJump scpi!send 'VOLT 5' 'VOLT 5'").ok();
    }
}

#[test]
fn a_reply_that_is_not_a_reading_is_a_failure() {
    let (instrument, folder) = (Instrument::new(), Folder::new());
    let run = |script| run_on(&folder, &instrument.port, script);
    run("SubJump scpi!number MEAS:RES?").fails(1, "an overload");
    run("SubJump scpi!number FUNC?").fails(1, "the reply to FUNC? is not a number: \"VOLT\"");
    run(r#"SubJump scpi!send "VOLT 5\nJAM""#).fails(1, "is one line");
    run("SubJump scpi!number WHAT? 100ms").fails(3, "the reply to \"WHAT?\"");
}

#[test]
fn the_error_queue_is_read_to_its_end() {
    let (instrument, folder) = (Instrument::echoing(), Folder::new());
    let run = |script| run_on(&folder, &instrument.port, script);
    run("SubJump scpi!send 'VOLT 5' 'VOLT 500' JAM")
        .fails(1, "after VOLT 500, the instrument reports -222");
    run("SubJump scpi!check").ok();

    let spoil = r#"
        Send "OOPS\nVOLT 500\n"
        Expect 100 "VOLT 500\r\n""#;
    run(spoil).ok();
    let errors = json!([
        {"code": -113, "message": "Undefined header"},
        {"code": -222, "message": "Data out of range; \"500\", at most 30"},
    ]);
    assert_eq!(result_of(&folder, &instrument.port, &["scpi!errors"]), errors);
    run(spoil).ok();
    run("SubJump scpi!check").fails(1, "reports -113 (Undefined header), -222 (");
    run("SubJump scpi!send JAM").fails(1, "not empty after 100 errors");
}

#[test]
fn a_block_arrives_whole_and_the_next_query_is_in_step() {
    for instrument in [Instrument::new(), Instrument::echoing()] {
        let script = "
            SubJump scpi!block CURV?
            Print $(RESULT)
            SubJump scpi!block CURV:EMPTY?
            Print $(RESULT)
            SubJump scpi!number READ?
            Print $(RESULT)";
        let finished = run_on(&Folder::new(), &instrument.port, script);
        assert!(finished.bytes == [&waveform()[..], b"1"].concat(), "{}", finished.stderr);
    }
}

#[test]
fn odd_and_broken_blocks_are_told_apart() {
    let (instrument, folder) = (Instrument::new(), Folder::new());
    assert_eq!(result_of(&folder, &instrument.port, &["scpi!block", "CURV:OPEN?"]), "a\nb");
    run_on(&folder, &instrument.port, "SubJump scpi!block CURV:BAD?")
        .fails(1, "starts with #4ab!?");
    let cut = run_on(&folder, &instrument.port, "SubJump scpi!block CURV:CUT? 4");
    cut.fails(3, "stopped after 4 of 100 bytes");
}

#[test]
fn the_line_ending_is_a_setting() {
    let (mut device, folder) = (Device::new(), Folder::new());
    let script = "Set scpi.newline \"\\r\\n\" scpi.timeout 100\nSubJump scpi!identify";
    let mut wpl = folder.spawn_script(script, &["--port", &device.path]);
    assert_eq!(device.expect("\n"), b"*IDN?\r\n");
    device.send(b"\xf8\x1b\x80\r");
    wpl.finish().fails(1, r"is not four fields (is the rate right?): \xf8\e\x80");
}

/// The rows of a log, without their times.
fn readings(folder: &Folder) -> Vec<String> {
    let reading = |row: &str| {
        let (time, rest) = row.split_once(',').unwrap();
        assert!(time == "time" || time.parse::<jiff::Timestamp>().is_ok(), "{row}");
        rest.to_owned()
    };
    folder.text("log.csv").lines().map(reading).collect()
}

#[test]
fn a_log_leaves_a_gap_for_a_bad_reading_and_is_continued() {
    let (instrument, folder) = (Instrument::new(), Folder::new());
    for count in ["3", "1"] {
        let routine = ["scpi!log", "log.csv", "20ms", count, "READ?", "MEAS:VOLT?"];
        assert_eq!(result_of(&folder, &instrument.port, &routine).to_string(), count);
    }
    let rows = ["READ?,MEAS:VOLT?", "1,-0.00125", ",-0.00125", "3,-0.00125", "4,-0.00125"];
    assert_eq!(readings(&folder), rows);

    let other = run_on(&folder, &instrument.port, "SubJump scpi!log log.csv 1 1 FUNC?");
    other.fails(1, "log.csv has other columns");
    assert_eq!(readings(&folder), rows);
}

#[test]
fn a_daemons_log_is_on_disk_at_once_takes_requests_and_ends_at_a_message() {
    let (instrument, folder) = (Instrument::new(), Folder::new());
    let config = format!(
        "[slaves.DMM]\nstart = 'scpi!log'\nargs = ['log.csv', '1h', 'forever', 'READ?']\nport = '{}'\n\
         vars = {{ 'scpi.timeout' = 100 }}",
        instrument.port
    );
    let daemon = Daemon::start(&folder, &config);
    until("the first row", || folder.text("log.csv").ends_with(",1\n"));
    assert_eq!(daemon.tell("DMM", "SubJump scpi!query FUNC?"), "\"VOLT\"\n");
    daemon.wpl(&["post", "DMM", "enough"]).ok();
    assert_eq!(daemon.await_state("DMM", "ended")["last_run"]["result"], "1");
}

#[test]
fn a_log_that_had_to_wait_for_its_port_bears_the_time_of_the_reading() {
    let (instrument, folder) = (Instrument::new(), Folder::new());
    let options = ["--port", "./meter", "--port-wait", "1m"];
    let mut wpl = folder.spawn_script("SubJump scpi!log log.csv 1h 1 READ?", &options);
    wpl.await_text("waiting for a port");
    let plugged_in = jiff::Timestamp::now();
    std::os::unix::fs::symlink(&instrument.port, folder.path("meter")).unwrap();
    wpl.finish().ok();
    let log = folder.text("log.csv");
    let stamp: jiff::Timestamp =
        log.lines().nth(1).unwrap().split(',').next().unwrap().parse().unwrap();
    assert!(stamp.as_millisecond() >= plugged_in.as_millisecond(), "{log}");
}

#[test]
fn a_log_ends_when_its_port_goes_away() {
    let (mut device, folder) = (Device::new(), Folder::new());
    let script = "Set scpi.timeout 100\nSubJump scpi!log log.csv 10ms forever READ?";
    let mut wpl = folder.spawn_script(script, &["--port", &device.path]);
    device.expect("READ?\n");
    drop(device);
    wpl.finish().fails(5, "went away");
}

#[test]
fn the_callers_variables_are_left_alone() {
    let calls = "
        SubJump scpi!identify
        Try SubJump scpi!send OOPS
        SubJump scpi!block CURV?
        SubJump scpi!block CURV:OPEN?
        SubJump scpi!log log.csv 10ms 2 READ?";
    let script = guarding_variables(include_str!("../../../scripts/scpi.wpl"), calls);
    run_on(&Folder::new(), &Instrument::new().port, &script).ok();
}
