//! What stands in for cron: `@reboot`, `on_failure`, and the list of next runs.

use crate::support::{Daemon, Folder, until};

#[test]
fn check_shows_the_next_runs_of_each_schedule() {
    let folder = Folder::new();
    folder.write("a.wpl", "Return");
    let config = "slaves.A = { start = 'a!', schedule = '30 2 * * sat-sun', timezone = 'UTC' }
        slaves.B = { start = 'a!', schedule = '@reboot' }
        slaves.C.start = 'a!'";
    folder.write("wpl.toml", config);
    let shown = folder.wpl(&["check", "--config", "wpl.toml"]).ok();
    let [_, first, second] = shown.lines().collect::<Vec<_>>()[..] else { panic!("{shown}") };
    assert_eq!(first.matches(" 02:30:00 UTC").count(), 3, "{shown}");
    assert!(second.starts_with('B') && second.ends_with("when the daemon starts"), "{shown}");

    folder.write("wpl.toml", "slaves.A = { start = 'a!', on_failure = 'a!absent' }");
    folder.wpl(&["check", "--config", "wpl.toml"]).fails(2, "absent");
}

#[test]
fn a_reboot_job_runs_once_even_if_it_fails_or_is_reloaded() {
    let folder = Folder::new();
    folder.write("a.wpl", "Fail first");
    let daemon = Daemon::start(&folder, "slaves.A = { start = 'a!', schedule = '@reboot' }");
    daemon.await_state("A", "failed");
    folder.write("a.wpl", "Sleep forever");
    daemon.wpl(&["reload"]).ok();
    // A supervisor deals with a reload before a launch, which would fail if the slave were running.
    daemon.wpl(&["launch", "A"]).ok();
    assert_eq!(daemon.slave("A")["restarts"], 0);
}

#[test]
fn on_failure_runs_once_for_a_failure_that_repeats_and_for_each_scheduled_run() {
    let folder = Folder::new();
    folder.write(
        "a.wpl",
        "Fail dry fault=NOCONNECT\nwait: Sleep forever\nalarm: Log info \"$(to): $(ARGS)\"",
    );
    let config = "vars.to = 'ann'
        slaves.LOOP = { start = 'a!', on_failure = 'a!alarm' }
        slaves.JOB = { start = 'a!', on_failure = 'a!alarm', schedule = 'every 200ms' }
        slaves.CALM = { start = 'a!wait', on_failure = 'a!alarm' }";
    let daemon = Daemon::start(&folder, config);
    daemon.await_command("CALM", "Sleep");
    daemon.wpl(&["stop", "CALM"]).ok();
    daemon.await_slave("LOOP", "to restart", |slave| slave["restarts"].as_u64() > Some(2));
    let alarms =
        |name: &str| daemon.log().matches(&format!(r#"ann: ["{name}","dry","NOCONNECT"]"#)).count();
    until("two alarms", || alarms("JOB") > 1 && alarms("LOOP") > 0);
    assert_eq!(alarms("LOOP"), 1, "{}", daemon.log());
    assert!(!daemon.log().contains("CALM-failed"));
}
