//! Slaves that share modems: lending, pools, priority and schedules.

use serde_json::{Value as Json, json};

use super::test_support::{modems, terminal};
use crate::support::{Daemon, Folder, until};

#[test]
fn a_job_borrows_the_boards_only_line_and_then_the_board_answers_again() {
    let folder = Folder::new();
    let _modems = modems(&folder);
    folder.write(
        "job.wpl",
        "Modem 60 ATV0E1+VCID=0\nModem 60 ATV1\nDial 2\nDefer HangUp\nExpect 120 done",
    );
    let config = "[ports.one]\ndevice = './one'\n\
                  [slaves.L1]\nstart = 'bbs!answer'\nport = 'one'\n\
                  [slaves.JOB]\nstart = 'job!'\nport = 'one'\nautostart = false";
    let mut daemon = Daemon::start(&folder, config);
    daemon.await_command("L1", "WaitRing");
    let mut far_end = terminal(&folder, "two");
    let mut job = daemon.spawn(&["launch", "JOB", "--wait"]);
    far_end.expect("NMBR = 1");
    far_end.answer("ATA", "CONNECT");
    assert_eq!(daemon.slave("L1")["problem"], "one is lent to another slave");
    far_end.answer("done", "NO CARRIER");
    job.finish().ok();

    daemon.await_state("L1", "idle");
    far_end.answer("ATDT1", "CONNECT");
    far_end.let_in_as_guest();
    // The job switched caller ID off, so this shows that the modem was initialised again.
    daemon.await_log("guest logged in from 2");
    assert_eq!(daemon.slave("L1")["restarts"], 0);
}

#[test]
fn a_line_is_not_lent_during_a_call() {
    let folder = Folder::new();
    let _modems = modems(&folder);
    let mut daemon = super::test_support::board_on_modem(&folder, "");
    let mut caller = terminal(&folder, "two");
    caller.answer("ATDT1", "CONNECT");
    let mut caller = caller.let_in_as_guest();
    folder.write("job.wpl", "Modem 60 ATI\nLog info $(first(RESPONSE))");
    daemon.wpl(&["load", "job", "job.wpl"]).ok();
    daemon.wpl(&["launch", "JOB", "job!", "--port", "one"]).ok();
    daemon.await_log("slave L1 has it");
    caller.answer("g", "NO CARRIER");
    daemon.await_log("wpl simulated modem 1");
}

#[test]
fn a_wait_for_a_call_times_out_while_its_line_is_lent_and_the_line_can_be_had_again() {
    let script = "Open sim:1\nLaunch JOB job port=sim:1\n\
                  While not (global('lent') ?? FALSE)\nTry WaitRing 1\nEnd\nPrintLine $(FAULT)\n\
                  Post JOB done\nJoin JOB\nModem 60 ATI\nPrintLine $(first(RESPONSE))\nReturn\n\
                  job:\nModem 60 AT\nSetGlobal lent TRUE\nPull message";
    let run = Folder::new().run_script(script, &["--port-wait", "60"]);
    assert_eq!(run.ok(), "TIMEOUT\nwpl simulated modem 1\n");
}

#[test]
fn a_pool_gives_any_free_port_and_those_who_wait_get_one_by_priority() {
    let folder = Folder::new();
    folder.write("job.wpl", "Modem 60 AT\nLog info \"has $(PORT)\"\nPull message");
    let slave = |(name, priority)| {
        format!(
            "[slaves.{name}]\nstart = 'job!'\nport = ['a', 'b']\npriority = {priority}\nautostart = false\n"
        )
    };
    let slaves = [("FIRST", 0), ("SECOND", 0), ("LOW", -5), ("EARLY", 0), ("LATE", 0), ("HIGH", 9)];
    let ports = "[ports.a]\ndevice = 'sim:1'\n[ports.b]\ndevice = 'sim:2'\n".to_owned();
    let mut daemon = Daemon::start(&folder, &(ports + &slaves.map(slave).concat()));
    for (index, (name, _)) in slaves.into_iter().enumerate() {
        daemon.wpl(&["launch", name]).ok();
        daemon.await_state(name, if index < 2 { "idle" } else { "blocked" });
    }
    daemon.await_log("FIRST: has a");
    daemon.await_log("SECOND: has b");
    for [leaving, next] in
        [["SECOND", "HIGH"], ["HIGH", "EARLY"], ["EARLY", "LATE"], ["LATE", "LOW"]]
    {
        daemon.wpl(&["post", leaving, "go"]).ok();
        daemon.await_log(&format!("{next}: has b"));
    }
}

#[test]
fn status_shows_a_scheduled_calls_last_result_and_next_run_and_history_each_attempt() {
    let folder = Folder::new();
    folder.write("job.wpl", "Dial 1");
    let config = "[slaves.OFTEN]\nstart = 'job!'\nport = 'sim:1'\nschedule = 'every 1s'\n\
                  [slaves.YEARLY]\nstart = 'job!'\nschedule = '30 2 29 2 *'\ntimezone = 'Asia/Tokyo'";
    let daemon = Daemon::start(&folder, config);
    let calls = || daemon.wpl(&["history", "--kind", "call", "--json"]).json();
    until("two runs", || calls().as_array().unwrap().len() >= 2);
    let call = &calls()[0];
    let told = ["inbound", "number", "fault", "error"].map(|key| call[key].clone());
    assert_eq!(Json::from(told), json!([false, "1", "NOCONNECT", "BUSY"]));
    assert!(daemon.wpl(&["status"]).ok().contains("NOCONNECT, BUSY"));
    let next_run = daemon.slave("YEARLY")["next_run"].clone();
    assert!(next_run.as_str().unwrap().ends_with("-02-28T17:30:00Z"), "{next_run}");
}

#[test]
fn a_run_never_overlaps_its_predecessor() {
    let folder = Folder::new();
    folder.write("slow.wpl", "Pull message");
    folder.write("tick.wpl", "Log info tick");
    let config = "[slaves.SLOW]\nstart = 'slow!'\nschedule = 'every 1s'\n\
                  [slaves.TICK]\nstart = 'tick!'\nschedule = 'every 1s'";
    let daemon = Daemon::start(&folder, config);
    let count = |text| daemon.log().matches(text).count();
    until("three times to pass", || count("TICK: tick") >= 4);
    assert_eq!((count("SLOW: started"), count("ERROR")), (1, 0));
    daemon.wpl(&["post", "SLOW", "go"]).ok();
    until("the next run", || count("SLOW: started") == 2);
}

#[test]
fn a_bad_schedule_or_time_zone_is_a_load_error_with_its_place() {
    let folder = Folder::new();
    for (settings, place) in [
        ("schedule = '61 2 * * *'", "wpl.toml:3:12"),
        ("schedule = '@daily'\ntimezone = 'Europe/Atlantis'", "wpl.toml:4:12"),
    ] {
        folder.write("wpl.toml", format!("[slaves.A]\nstart = 'poll!'\n{settings}"));
        folder.wpl(&["check", "--config", "wpl.toml"]).fails(2, place);
    }
}
