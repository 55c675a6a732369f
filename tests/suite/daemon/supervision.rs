//! Configured slaves: starting them, restarting them, and shutting the daemon down.

use rustix::process::Signal;

use crate::support::{Daemon, Folder};

fn daemon(script: &str, config: &str) -> Daemon {
    let folder = Folder::new();
    folder.write("a.wpl", script);
    Daemon::start(&folder, config)
}

#[test]
fn a_slave_starts_with_its_arguments_and_variables() {
    let config =
        "[slaves.A]\nstart = 'a!'\nargs = ['x', 2]\nvars = { board = 'Night' }\nautostart = false";
    let daemon = daemon("Return $([ARGS, board])", config);
    assert_eq!(daemon.slave("A")["state"], "stopped");
    assert_eq!(daemon.wpl(&["launch", "a", "--wait"]).ok(), "[[\"x\",2],\"Night\"]\n");
    assert_eq!(daemon.wpl(&["launch", "a", "a!", "y", "--wait"]).ok(), "[[\"y\"],\"Night\"]\n");
}

#[test]
fn a_failure_restarts_with_back_off_and_touches_no_other_slave() {
    let config = "[slaves.BAD]\nstart = 'a!bad'\n[slaves.GOOD]\nstart = 'a!good'\n[slaves.ONCE]\nstart = 'a!bad'\nrestart = 'never'\n\
                  [slaves.DONE]\nstart = 'a!done'\n[slaves.AGAIN]\nstart = 'a!done'\nrestart = 'always'";
    let mut daemon = daemon("bad: Fail broken\ngood: Sleep forever\ndone: Return", config);
    daemon.await_log("BAD: restarts in 1s");
    daemon.await_slave("AGAIN", "to restart", |slave| slave["restarts"].as_u64() > Some(1));
    assert!(daemon.log().contains("BAD: FAILED: broken (at a.wpl:1)"));
    for (name, state) in [("GOOD", "idle"), ("ONCE", "failed"), ("DONE", "ended")] {
        assert_eq!(daemon.await_state(name, state)["restarts"], 0);
    }
    assert!(daemon.wpl(&["status"]).ok().contains("FAILED, broken"));
}

#[test]
fn no_slave_restarts_after_a_stop() {
    let config = "[slaves.A]\nstart = 'a!'\nrestart = 'always'\n[slaves.BAD]\nstart = 'a!bad'";
    let daemon = daemon("Sleep forever\nbad: Fail broken", config);
    daemon.await_state("A", "idle");
    daemon.await_state("BAD", "restarting");
    for name in ["A", "BAD"] {
        daemon.wpl(&["stop", name]).ok();
        assert!(daemon.await_state(name, "stopped")["next_run"].is_null());
    }
    daemon.wpl(&["launch", "a"]).ok();
    daemon.await_state("A", "idle");
}

#[test]
fn every_way_to_end_the_daemon_unwinds_its_slaves_and_exits_0() {
    for signal in [Some(Signal::TERM), Some(Signal::INT), None] {
        let mut daemon = Daemon::with_script("Defer PrintLine tidied\nSleep forever");
        daemon.await_state("A", "idle");
        match signal {
            Some(signal) => daemon.process.signal(signal),
            None => drop(daemon.wpl(&["shutdown"]).ok()),
        }
        daemon.process.finish().fails(0, "A: tidied");
        assert!(!daemon.path("wpl.sock").exists());
    }
}

#[test]
fn a_slave_that_will_not_unwind_is_given_up_on() {
    let config = "[daemon]\nshutdown_timeout = '50ms'\n[slaves.SLOW]\nstart = 'a!'";
    let mut daemon = daemon("Defer Sleep forever\nSleep forever", config);
    daemon.await_state("SLOW", "idle");
    daemon.process.signal(Signal::TERM);
    daemon.process.finish().fails(0, "gave up on SLOW after 50ms");
}
