//! Tests of sharing ports, on pseudo-terminals.

use std::os::unix::fs::symlink;
use std::path::Path;

use tokio::io::AsyncWriteExt;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

use super::*;
use crate::base::fault::Fault;
use crate::base::pty::Pty;
use crate::base::settings::Settings;
use crate::base::time::Time;
use crate::line::Line;
use crate::line::test_support::claim;
use crate::transport::Device;

const NO_WAIT: Time = Time::seconds(0);
const LONG_WAIT: Time = Time::seconds(60);

fn port(name: &str, path: &Path) -> PortConfig {
    PortConfig { name: Name::new(name), ..PortConfig::bare(Device::Path(path.into())) }
}

fn ports() -> Ports {
    Ports::new(Redactor::default())
}

/// Starts a claim, and returns once it is waiting, with the reason that it reports.
async fn start_claim(ports: &Ports, claim: Claim) -> (JoinHandle<Line>, String) {
    let (reason_sender, mut reasons) = mpsc::unbounded_channel();
    let claim =
        Claim { on_wait: Box::new(move |why| drop(reason_sender.send(why.to_owned()))), ..claim };
    let ports = ports.clone();
    let claiming = tokio::spawn(async move { ports.acquire(claim).await.unwrap() });
    (claiming, reasons.recv().await.unwrap())
}

#[tokio::test]
async fn two_links_to_one_device_are_one_port() {
    let (ports, pty, folder) = (ports(), Pty::raw().unwrap(), tempfile::tempdir().unwrap());
    let open_port = folder.path().join("link");
    symlink(pty.path(), &open_port).unwrap();
    let (direct, linked) = (port("a", pty.path()), port("b", &open_port));
    let line = ports.acquire(claim("ONE", &[&direct], NO_WAIT)).await.unwrap();
    let refusal = ports.acquire(claim("TWO", &[&linked], NO_WAIT)).await.err().unwrap();
    assert_eq!(refusal.message(), format!("b: {}: busy: slave ONE has it", open_port.display()));
    drop(line);
    ports.acquire(claim("TWO", &[&linked], NO_WAIT)).await.unwrap().release().await.unwrap();
    assert!(ports.0.slots.lock().is_empty() && ports.status().is_empty());
}

#[tokio::test]
async fn waiters_are_served_by_priority_then_by_arrival() {
    let (ports, pty) = (ports(), Pty::raw().unwrap());
    let config = port("a", pty.path());
    let mut line = ports.acquire(claim("FIRST", &[&config], NO_WAIT)).await.unwrap();
    let mut waiting = BTreeMap::new();
    for (slave, priority) in [("LOW", -1), ("EARLY", 0), ("LATE", 0), ("GONE", 9), ("HIGH", 5)] {
        let claim = Claim { priority, ..claim(slave, &[&config], LONG_WAIT) };
        waiting.insert(slave, start_claim(&ports, claim).await.0);
    }
    waiting.remove("GONE").unwrap().abort();
    for slave in ["HIGH", "EARLY", "LATE", "LOW"] {
        line.release().await.unwrap();
        line = waiting.remove(slave).unwrap().await.unwrap();
        assert_eq!(ports.status()[0].holders, [slave]);
    }
}

#[tokio::test]
async fn slaves_that_start_together_each_get_a_port_of_the_pool() {
    let (ports, ptys) = (ports(), [Pty::raw().unwrap(), Pty::raw().unwrap()]);
    let pool = [&port("a", ptys[0].path()), &port("b", ptys[1].path())];
    let claims = ["X", "Y", "Z"].map(|slave| ports.acquire(claim(slave, &pool, NO_WAIT)));
    let lines = join_all(claims).await;
    assert_eq!(lines.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, true, false]);
}

#[tokio::test]
async fn a_missing_device_is_named_in_the_status_and_taken_when_it_appears() {
    let (ports, pty, folder) = (ports(), Pty::raw().unwrap(), tempfile::tempdir().unwrap());
    let config = port("board", &folder.path().join("link"));
    let (claiming, why) = start_claim(&ports, claim("RIG", &[&config], LONG_WAIT)).await;
    assert!(why.starts_with("board: ") && why.contains("no such device"), "{why}");
    let status = ports.status().remove(0);
    assert_eq!((status.state, status.problem), (PortState::Unavailable, Some(why)));
    symlink(pty.path(), folder.path().join("link")).unwrap();
    let _line = claiming.await.unwrap();
    assert_eq!(ports.status()[0].state, PortState::Open);
}

#[tokio::test]
async fn an_idle_line_is_lent_even_with_a_zero_timeout_and_comes_back_as_it_was() {
    let (ports, mut pty) = (ports(), Pty::raw().unwrap());
    let config = port("a", pty.path());
    let bbs = ports.acquire(Claim { priority: 9, ..claim("BBS", &[&config], NO_WAIT) });
    let bbs = bbs.await.unwrap();
    bbs.set_serial(Settings { baud: 2400, ..bbs.settings() }).await.unwrap();
    let lend = async {
        bbs.wanted().await;
        bbs.lend().await.unwrap();
    };
    let borrow = async {
        let job = ports.acquire(claim("JOB", &[&config], NO_WAIT)).await.unwrap();
        assert_eq!(job.settings().baud, 115_200);
        assert_eq!(bbs.send(b"x").await.unwrap_err().fault(), Fault::Lost);
        pty.write_all(b"for the job").await.unwrap();
        job.read(&mut [0; 3], LONG_WAIT.deadline()).await.unwrap();
    };
    tokio::join!(lend, borrow);
    assert_eq!((bbs.settings().baud, bbs.unread_count()), (2400, 0));
    assert_eq!(ports.status()[0].holders, ["BBS"]);
}

#[tokio::test]
async fn a_port_that_is_kept_open_is_opened_once_across_slaves_and_reloads() {
    let (ports, pty) = (ports(), Pty::raw().unwrap());
    let mut config = PortConfig { keep_open: true, ..port("a", pty.path()) };
    ports.configure(vec![config.clone()]);
    let mut watcher = ports.follow("A").unwrap();
    assert_eq!(watcher.next().await.kind, crate::transcript::Kind::Opened);
    for baud in [9600, 19_200] {
        ports.acquire(claim("RUN", &[&config], NO_WAIT)).await.unwrap().release().await.unwrap();
        config.settings.baud = baud;
        ports.configure(vec![config.clone()]);
        let expected = format!("set to {baud} 8N1, flow none");
        assert_eq!(String::from_utf8(watcher.next().await.bytes).unwrap(), expected);
    }
    ports.configure(Vec::new());
    assert_eq!(watcher.next().await.kind, crate::transcript::Kind::Closed);
}

#[tokio::test]
async fn a_misspelt_port_gets_the_nearest_name() {
    let ports = ports();
    ports.configure(vec![port("line1", Path::new("/nowhere"))]);
    let resolve = |text| ports.resolve(text, Path::new("/nowhere"));
    assert_eq!(resolve("LINE1").unwrap().name.as_str(), "line1");
    assert!(resolve("lnie1").unwrap_err().message().ends_with("(did you mean `line1`?)"));
    assert_eq!(resolve("sim:5").unwrap().device, Device::Sim("5".into()));
}
