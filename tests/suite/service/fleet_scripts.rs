//! `host/slave` in the script commands.

use super::fleet::{ECHO, SLAVE};
use super::nats::Nats;
use crate::support::{Daemon, Device, Finished, Folder};

const ALLOW: &str = "allow = ['tell', 'post', 'launch', 'join', 'stop']";

/// Runs a script to its end on a host of its own, as a slave with these settings.
fn run_on_near(nats: &Nats, script: &str, settings: &str) -> Finished {
    let slave =
        format!("[slaves.N]\nstart = 'main!'\nautostart = false\nrestart = 'never'\n{settings}");
    nats.candidate("near", script, &slave).wpl(&["launch", "N", "--wait"])
}

fn far(nats: &Nats, script: &str, rest: &str) -> Daemon {
    let far = nats.host("far", &format!("{ECHO}{script}"), &format!("{ALLOW}\n{SLAVE}\n{rest}"));
    far.await_state("A", "idle");
    far
}

#[test]
#[ignore = "needs nats-server"]
fn a_script_tells_launches_joins_and_stops_slaves_on_another_host() {
    let nats = Nats::start();
    let subroutines =
        "double:\nReturn $(ARGS[1] * 2)\ncollect:\nPull a\nPull b\nReturn $([a, b])\n";
    let far = far(&nats, subroutines, "");
    let script = r#"
        Set here "a=b \xff"
        Tell far/A 60 Set there $(here)
        Tell far/A 60 SubJump main!double 21
        PrintLine $(RESULT)
        Tell far/A 60 Try PrintLine "from afar"
        Try Tell far/A 60 Fail "no good"
        PrintLine "$(FAULT) $(ERROR)"
        Launch far/B main!collect
        Try Launch far/B main!collect
        PrintLine $(RC)
        Post far/B $([1, 2.5])
        Push far/B two
        Join far/B 60
        PrintLine $(len(RESULT))
        Try Post far/B late
        PrintLine $(ERROR)
        Launch far/C main!
        Stop far/C
        Try Join far/C
        PrintLine $(FAULT)
        Return
        double:
        Return
    "#;
    let printed = run_on_near(&nats, script, "").ok();
    assert_eq!(printed, "42\nfrom afar\nFAILED far: no good\n1\n2\nfar: B has ended\nABORTED\n");
    assert_eq!(far.wpl(&["vars", "A", "there"]).bytes, b"a=b \xff\n");
}

#[test]
#[ignore = "needs nats-server"]
fn patterns_and_wildcards_mean_there_what_they_mean_here() {
    let (nats, mut device) = (Nats::start(), Device::new());
    let far = far(&nats, "", &format!("port = '{}'", device.path));
    far.tell("A", "Send ready");
    device.expect("ready");
    device.send("level 42;");
    far.write("one.txt", "");
    let script = "Set star '*'
        Tell far/A 60 Expect 60 re'level (?<level>\\d+);'
        Tell far/A 60 FFirst written *.txt
        Tell far/A 60 Set substituted none
        Tell far/A 60 FFirst substituted $(star).txt";
    run_on_near(&nats, script, "").ok();
    assert_eq!(far.tell("A", "Print \"$(level) $(written)\""), "42 one.txt");
    assert_ne!(far.tell("A", "Print $(substituted)"), "one.txt");
}

#[test]
#[ignore = "needs nats-server"]
fn a_requesters_deny_list_holds_on_the_other_host() {
    let nats = Nats::start();
    let _far = far(&nats, "speak:\nLog info spoken\n", "");
    for script in ["Tell far/A 60 SubJump main!speak", "Launch far/B main!speak\nJoin far/B"] {
        let script = format!("{script}\nReturn\nspeak:\n");
        run_on_near(&nats, &script, "").ok();
        run_on_near(&nats, &script, "deny = ['Log']").fails(1, "Log is disabled");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_foreground_run_reaches_the_fleet_and_withdraws_what_it_gives_up() {
    let (nats, folder) = (Nats::start(), Folder::new());
    let far = far(&nats, "", "");
    folder.write("wpl.toml", format!("[fleet]\nurl = '{}'", nats.url()));
    let mut run = folder.spawn_script("Tell far/A forever Sleep 1h", &["--config", "wpl.toml"]);
    far.await_command("A", "Sleep");
    run.signal(rustix::process::Signal::INT);
    assert_eq!(run.finish().status, 8);
    far.await_command("A", "Pull");
}

#[test]
fn without_a_fleet_another_host_is_a_clear_failure() {
    Folder::new().run_script("Post far/A x", &[]).fails(1, "no [fleet] is configured");
    Daemon::with_script(ECHO).wpl(&["post", "far/A", "x"]).fails(1, "use --fleet URL");
    Folder::new().wpl(&["submit", "pool", "main!"]).fails(2, "--fleet URL");
}
