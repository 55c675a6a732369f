//! The metrics and the health checks.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use crate::support::{Daemon, Folder, Process, ROOT, TIMEOUT, noise, until};

pub const METRICS: &str = "[daemon]\nmetrics = '127.0.0.1:0'\n";

pub struct Monitor(pub String);

impl Monitor {
    pub fn of(daemon: &Daemon) -> Self {
        let log = daemon.log();
        Self(log.split_once("/metrics").unwrap().0.rsplit_once("http://").unwrap().1.to_owned())
    }

    pub fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(&self.0).unwrap();
        stream.set_read_timeout(Some(TIMEOUT)).unwrap();
        stream
    }

    fn exchange(&self, request: &[u8]) -> (u16, String) {
        let (mut stream, mut response) = (self.connect(), String::new());
        stream.write_all(request).unwrap();
        stream.read_to_string(&mut response).unwrap();
        (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
    }

    pub fn get(&self, path: &str) -> (u16, String) {
        self.exchange(format!("GET {path} HTTP/1.1\r\nHost: wpl\r\n\r\n").as_bytes())
    }

    pub fn value(&self, series: &str) -> Option<f64> {
        let page = self.get("/metrics").1;
        page.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
    }
}

/// A daemon in which one call has carried one file.
fn after_a_call() -> (Daemon, Monitor) {
    let folder = Folder::new();
    folder.write("parcel", noise(1, 5000));
    folder.write(
        "a.wpl",
        "answer:\nModemInit\nWaitRing forever rings=1\nAnswer\nXprReceive\nHangUp\nSleep 1h\n\
         call:\nModemInit\nDial 2\nXprSend parcel\nHangUp\nQueueAdd 2:1/1 parcel\nPost IN x\nReturn\n\
         broken:\nPull never 0",
    );
    let ports = "[ports.out]\ndevice = 'sim:1'\n[ports.in]\ndevice = 'sim:2'\n";
    let slave = "[slaves.IN]\nstart = 'a!answer'\nport = 'in'";
    let daemon = Daemon::start(&folder, &format!("{METRICS}{ports}{slave}"));
    daemon.await_command("IN", "WaitRing");
    daemon.wpl(&["launch", "OUT", "a!call", "--port", "out", "--wait"]).ok();
    daemon.wpl(&["launch", "BROKEN", "a!broken", "--wait"]).fails(3, "");
    daemon.await_command("IN", "Sleep");
    let monitor = Monitor::of(&daemon);
    (daemon, monitor)
}

#[test]
fn metrics_count_slaves_bytes_calls_files_failures_and_the_queues() {
    let (daemon, monitor) = after_a_call();
    let received = daemon.status()["ports"][0]["bytes_in"].as_f64().unwrap();
    assert!(received > 5000.0);
    for (series, expected) in [
        (r#"wpl_slaves{state="failed"}"#, 0.0),
        (r#"wpl_runs_total{outcome="ok"}"#, 1.0),
        (r#"wpl_runs_total{outcome="timeout"}"#, 1.0),
        (r#"wpl_runs_total{outcome="lost"}"#, 0.0),
        (r#"wpl_port_state{port="in",state="open"}"#, 1.0),
        (r#"wpl_port_bytes_total{port="in",direction="in"}"#, received),
        (r#"wpl_calls_total{port="out",direction="out",outcome="ok"}"#, 1.0),
        (r#"wpl_calls_total{port="in",direction="in",outcome="ok"}"#, 1.0),
        (r#"wpl_files_total{protocol="zmodem",direction="out",outcome="ok"}"#, 1.0),
        (r#"wpl_file_bytes_total{protocol="zmodem",direction="in"}"#, 5000.0),
        ("wpl_outbound_entries", 1.0),
        ("wpl_queued_messages", 1.0),
    ] {
        assert_eq!(
            monitor.value(series),
            Some(expected),
            "{series} in {}",
            monitor.get("/metrics").1
        );
    }
}

#[test]
#[ignore = "needs Python's prometheus-client"]
fn prometheus_own_parser_reads_the_metrics_and_each_is_documented() {
    let (daemon, monitor) = after_a_call();
    let program = "import sys, urllib.request as http
from prometheus_client.openmetrics.parser import text_string_to_metric_families as parse
page = http.build_opener(http.ProxyHandler({})).open(sys.argv[1]).read().decode()
print(*{sample.name for family in parse(page) for sample in family.samples})";
    let mut python = daemon.program("python3");
    python.args(["-c", program, &format!("http://{}/metrics", monitor.0)]);
    python.env("PYTHONPATH", format!("{ROOT}/target/peers/python"));
    let names = Process::start(python).finish().ok();
    assert!(names.contains("wpl_call_seconds_total"), "{names}");
    let page = std::fs::read_to_string(format!("{ROOT}/docs/guides/operating.md")).unwrap();
    names
        .split_whitespace()
        .for_each(|name| assert!(page.contains(&format!("`{name}`")), "{name}"));
}

#[test]
fn a_failing_slave_or_a_missing_port_is_healthy_but_not_ready() {
    let folder = Folder::new();
    folder.write("a.wpl", "broken:\nFail no\nwait:\nSend x");
    let daemon = Daemon::start(&folder, METRICS);
    let monitor = Monitor::of(&daemon);
    assert_eq!(monitor.get("/ready"), (200, "ok\n".into()));
    let slaves = "[slaves.A]\nstart = 'a!broken'\n[slaves.B]\nstart = 'a!wait'\nport = 'gone'";
    folder.write("wpl.toml", format!("{METRICS}[ports.gone]\ndevice = './gone'\n{slaves}"));
    daemon.wpl(&["reload"]).ok();
    let expected = (503, "slave A has failed\nport gone is unavailable\n".to_owned());
    until("both problems", || monitor.get("/ready") == expected);
    until("a restart", || monitor.value(r#"wpl_slave_restarts_total{slave="A"}"#).is_some());
    assert_eq!(monitor.value(r#"wpl_slaves{state="blocked"}"#), Some(1.0));
    assert_eq!(monitor.get("/health?from=me"), (200, "ok\n".into()));
}

#[test]
fn malformed_oversized_and_stalled_clients_keep_no_scrape_out() {
    let daemon = Daemon::start(&Folder::new(), METRICS);
    let monitor = Monitor::of(&daemon);
    let mut stalled: Vec<_> = (0..100).map(|_| monitor.connect()).collect();
    assert_eq!(monitor.exchange(b"\xff\0 nonsense\r\n\r\n").0, 400);
    assert_eq!(monitor.exchange(&[b'x'; 20_000]).0, 400);
    assert_eq!(monitor.exchange(b"HEAD /metrics HTTP/1.0\n\n"), (200, String::new()));
    assert_eq!(monitor.get("/").0, 404);
    assert!(monitor.get("/metrics").1.ends_with("# EOF\n"));
    assert_eq!(stalled[0].read(&mut [0]).unwrap(), 0);
}

#[test]
fn an_address_that_is_taken_keeps_the_daemon_from_starting() {
    let (folder, taken) = (Folder::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    let address = taken.local_addr().unwrap();
    folder.write("wpl.toml", format!("[daemon]\nmetrics = '{address}'"));
    folder
        .wpl(&["daemon", "-c", "wpl.toml"])
        .fails(1, &format!("metrics: {address}: Address already"));
}
