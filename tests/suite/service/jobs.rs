//! Jobs on the work queue.

use std::collections::BTreeSet;

use rustix::process::Signal;
use serde_json::json;

use super::nats::Nats;
use crate::support::{Daemon, Process, until};

const JOBS: &str = r#"
greet:
    PrintLine "$(PORT) greets $(1) from $(town)"
    Return
broken:
    PrintLine "so far"
    Pull never 0
hold:
    Pull message
    Return $(message)
"#;
const POOL: &str =
    "pools = { lines = ['one'] }\n[ports.one]\ndevice = 'sim:1'\n[vars]\ntown = 'Ulm'\n";

fn submit(nats: &Nats, start: &str) -> String {
    nats.await_success(&["submit", "--no-wait", "lines", start, "you"]).trim().to_owned()
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_runs_on_a_port_of_its_pool_and_its_outcome_comes_back() {
    let nats = Nats::start();
    let _host = nats.host("rig", JOBS, POOL);
    let id = submit(&nats, "main!greet");
    let result = nats.wpl(&["result", &id, "--json"]).json();
    assert_eq!([&result["id"], &result["host"], &result["port"]], [&*id, "rig", "one"]);
    assert_eq!(
        nats.wpl(&["submit", "LINES", "greet", "$(me)"]).ok(),
        "one greets $(me) from Ulm\n"
    );
    let failed = nats.wpl(&["submit", "lines", "main!broken"]).fails(3, "main.wpl:7: Pull never 0");
    assert_eq!(failed.stdout, "so far\n");
    nats.wpl(&["submit", "lines", "main!absent"]).fails(2, "absent");
    nats.wpl(&["submit", "lines", "xmodem!"]).fails(2, "rig does not allow a job to start at");
    nats.wpl(&["submit", "line", "main!greet"]).fails(4, "did you mean `lines`");
}

#[test]
#[ignore = "needs nats-server"]
fn any_client_can_queue_a_job_and_a_malformed_one_is_dropped() {
    let nats = Nats::start();
    let mut host = nats.host("rig", JOBS, POOL);
    nats.wpl(&["result", &submit(&nats, "main!greet")]).ok();
    let mut wire = nats.wire();
    wire.subscribe("wpl.results.mine");
    wire.publish("wpl.jobs.lines", "", "not JSON");
    wire.publish("wpl.jobs.lines", "", r#"{"id":"no.good","start":"main!greet"}"#);
    wire.publish("wpl.jobs.lines", "", r#"{"id":"mine","start":"main!greet","args":[7]}"#);
    assert_eq!(wire.next().1["result"]["output"], "one greets 7 from Ulm\n");
    host.await_log("a job is dropped");
    until("the queue to be empty", || {
        wire.request("$JS.API.STREAM.INFO.WPL_JOBS", "")["state"]["messages"] == json!(0)
    });
}

#[test]
#[ignore = "needs nats-server"]
fn only_a_host_with_a_free_port_runs_a_job() {
    let nats = Nats::start();
    let holder = "[slaves.HOLDER]\nstart = 'main!occupy'\nport = 'one'";
    let busy = nats.host(
        "busy",
        &format!("{JOBS}occupy:\nModemInit\nPull message"),
        &format!("{POOL}{holder}"),
    );
    let _unplugged = nats.host("unplugged", JOBS, &POOL.replace("sim:1", "./missing"));
    busy.await_command("HOLDER", "Pull");
    let id = submit(&nats, "main!greet");
    let withdrawn = nats.wpl(&["submit", "--timeout", "2", "lines", "main!hold"]);
    withdrawn.fails(3, "it has been withdrawn");
    nats.wpl(&["result", &id, "--timeout", "0"]).fails(3, "has no result");
    busy.wpl(&["stop", "HOLDER"]).ok();
    assert_eq!(nats.wpl(&["result", &id, "--json"]).json()["host"], "busy");
    // If the job that holds the port had not been withdrawn, this one would wait for ever.
    nats.wpl(&["submit", "lines", "main!greet", "you"]).ok();
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_borrows_the_port_of_a_slave_that_waits_for_a_ring_with_its_reloaded_settings() {
    let nats = Nats::start();
    let script = format!("{JOBS}listen:\nModemInit\nWaitRing\nspeed:\nReturn $(BAUD)");
    let host = nats.host(
        "rig",
        &script,
        &format!("{POOL}[slaves.BBS]\nstart = 'main!listen'\nport = 'one'"),
    );
    let before = host.await_command("BBS", "WaitRing");
    assert_eq!(nats.await_success(&["submit", "lines", "main!speed"]), "115200\n");
    assert_eq!(host.await_command("BBS", "WaitRing")["started"], before["started"]);
    host.write("wpl.toml", host.text("wpl.toml").replace("'sim:1'", "'sim:1'\nbaud = 2400"));
    assert_eq!(host.wpl(&["reload"]).stderr, "");
    assert_eq!(nats.wpl(&["submit", "lines", "main!speed"]).ok(), "2400\n");
}

#[test]
#[ignore = "needs nats-server"]
fn a_server_that_has_lost_its_store_gets_new_streams() {
    let mut nats = Nats::start();
    let host = nats.host("rig", JOBS, POOL);
    let id = submit(&nats, "main!hold");
    host.await_command(&format!("job-{id}"), "Pull");
    nats.kill();
    nats.run("jetstream { store_dir: empty }");
    host.wpl(&["post", &format!("job-{id}"), "done"]).ok();
    assert_eq!(nats.await_success(&["result", &id]), "done\n");
    nats.await_success(&["submit", "lines", "main!greet", "you"]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_job_goes_to_another_host_when_its_own_ends_or_dies() {
    let nats = Nats::start();
    let host = |name, failover| nats.host(name, JOBS, &format!("failover = '{failover}'\n{POOL}"));
    let first = host("first", "1h");
    let id = submit(&nats, "main!hold");
    let slave = format!("job-{id}");
    first.await_command(&slave, "Pull");
    first.process.signal(Signal::TERM);
    let second = host("second", "3s");
    second.await_command(&slave, "Pull");
    drop(second);
    let third = host("third", "3s");
    third.await_command(&slave, "Pull");
    third.wpl(&["post", &slave, "done"]).ok();
    assert_eq!(nats.wpl(&["result", &id]).ok(), "done\n");
}

#[test]
#[ignore = "needs nats-server"]
fn without_jetstream_jobs_are_refused_and_requests_still_work() {
    let mut nats = Nats::stopped();
    nats.run("");
    let mut host = nats.host("rig", JOBS, POOL);
    host.await_log("jobs need JetStream");
    nats.wpl(&["submit", "lines", "main!greet"]).fails(1, "jobs need JetStream");
    nats.wpl(&["--host", "rig", "status"]).ok();
}

/// The far end squares a number. From the fiftieth job on, it first waits for a message, so that
/// the faults are certain to happen in the middle of calls.
const DIAL_OUT: &str = r#"
call:
    ModemInit
    Retry 100 100ms
        Dial $(far_end[PORT])
    End
    Expect 60 "number?"
    SendLine $(1)
    Expect 600 re'square (?<square>\d+);'
    HangUp
    Return $(square)

answer:
    While TRUE
        Try SubJump take_call
    End
take_call:
    ModemInit
    WaitRing forever rings=1
    Answer
    Defer HangUp
    Send "number?"
    Expect 60 re'(?<number>\d+)\r'
    If number >= 50 and not released
        Log info "holding a call"
        Pull released
    End
    Send "square $(number * number);"
    Expect 60 "the caller hangs up"
    Return
"#;

fn dialling_host(nats: &Nats, name: &str) -> Daemon {
    let mut config = "failover = '10s'\npools = { modems = ['out1', 'out2'] }\n".to_owned();
    config += "[vars]\nfar_end = { out1 = '21', out2 = '22' }\nreleased = false\n";
    for line in 1..=2 {
        config += &format!(
            "[ports.out{line}]\ndevice = 'sim:1{line}'\n[ports.in{line}]\ndevice = 'sim:2{line}'\n\
             [slaves.FAR{line}]\nstart = 'main!answer'\nport = 'in{line}'\n"
        );
    }
    nats.host(name, DIAL_OUT, &config)
}

#[test]
#[ignore = "needs nats-server"]
fn a_hundred_calls_survive_the_death_of_a_host_and_a_restart_of_the_server() {
    let mut nats = Nats::start();
    let [mut a, b, mut doomed] = ["a", "b", "doomed"].map(|name| dialling_host(&nats, name));
    nats.await_success(&["submit", "modems", "main!call", "0"]);
    let mut wire = nats.wire();
    let mut await_submitted = |count: usize| {
        until("the jobs to be stored", || {
            wire.request("$JS.API.STREAM.INFO.WPL_JOBS", "")["state"]["last_seq"]
                == json!(count + 1)
        });
    };
    let mut submitters: Vec<Process> = Vec::new();
    for number in 1..=100 {
        submitters.push(nats.spawn(&[
            "submit",
            "--json",
            "modems",
            "main!call",
            &number.to_string(),
        ]));
        await_submitted(number);
    }

    a.await_log("holding a call");
    doomed.await_log("holding a call");
    drop(doomed);
    nats.kill();
    let release = |host: &Daemon| {
        for far_end in ["FAR1", "FAR2"] {
            host.wpl(&["post", far_end, "TRUE"]).ok();
        }
    };
    // These calls end while there is nowhere to store their results.
    release(&a);
    a.await_log("cannot store a job's result yet");
    assert!(submitters[60..].iter_mut().any(|submitter| !submitter.has_ended()));
    nats.run_with_jetstream();
    release(&b);

    let mut hosts = BTreeSet::new();
    for (number, submitter) in (1..).zip(&mut submitters) {
        let result = submitter.finish().json();
        assert_eq!(result["result"]["result"], (number * number).to_string(), "{result}");
        hosts.insert(result["host"].as_str().unwrap().to_owned());
    }
    assert!(hosts.contains("a") && hosts.contains("b"), "{hosts:?}");
}

#[test]
#[ignore = "needs nats-server"]
fn the_result_of_an_unknown_job_is_an_error() {
    let nats = Nats::start();
    let _host = nats.host("rig", JOBS, POOL);
    submit(&nats, "main!greet");
    nats.wpl(&["result", "nosuchid"]).fails(1, "there is no job nosuchid");
}
