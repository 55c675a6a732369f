//! The time to deliver mail by binkp over loopback, compared with binkd.
//!
//! The clock runs while the connection is open, which a relay between the two ends observes.

use std::io::{self, Read};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use crate::common::{self, random_bytes};
use crate::figure::Row;
use crate::process::{Launch, Process};

const BINKD: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/peers/usr/sbin/binkd");
const START_TIME: Duration = Duration::from_secs(10);

type Files = [(String, Vec<u8>)];

pub fn measure() -> io::Result<Vec<Row>> {
    let files = |count: u64, size| -> Vec<_> {
        (0..count).map(|number| (format!("{number:08x}.pkt"), random_bytes(size, number))).collect()
    };
    let works = [
        ("deliver 256 MiB by binkp", files(1, 256 << 20)),
        ("deliver 1,000 files of 2 KiB by binkp", files(1000, 2048)),
    ];
    let row = |(work, files): &(&str, Vec<_>)| {
        let (ours, theirs) = (time(files, wpl)?, time(files, binkd)?);
        Ok(Row::new(*work, ours, theirs).compared_with("binkd"))
    };
    works.iter().map(row).collect()
}

/// Returns the node with this number. Node 2 answers on `port`, and node 1 calls it with `files`.
type Mailer = fn(node: u8, port: u16, files: &Files) -> io::Result<Launch>;

fn wpl(node: u8, port: u16, files: &Files) -> io::Result<Launch> {
    let (peer, slave) = match node {
        1 => (2, "start = 'mailer!poll', restart = 'never'".to_owned()),
        _ => (1, format!("start = 'mailer!binkp', port = 'listen://127.0.0.1:{port}'")),
    };
    let config = format!(
        "daemon = {{ socket = 'socket', state_dir = 'state' }}\nsecrets.link.file = 'password'\n\
         slaves.MAILER = {{ {slave} }}\n[vars]\naddresses = ['2:999/{node}']\ninbound = '.'\n\
         outbound = 'out'\nlinks.'2:999/{peer}' = {{ port = 'binkp://127.0.0.1:{port}', secret = 'link' }}"
    );
    let launch = Launch::new(common::wpl(), &["daemon", "--config", "wpl.toml"])?;
    with_mail(launch.with_file("wpl.toml", config)?.with_file("password", "SECRET")?, files)
}

fn binkd(node: u8, port: u16, files: &Files) -> io::Result<Launch> {
    let (peer, mode) = if node == 1 { (2, "-pq") } else { (1, "-sq") };
    let launch = Launch::new(BINKD, &[mode, "config"])?;
    let folder = launch.folder().display();
    let config = format!(
        "domain test {folder}/out 2\naddress 2:999/{node}@test\nsysname a\nlocation b\nsysop c\n\
         nodeinfo d\nlog {folder}/log\ninbound {folder}/protected\nlisten 127.0.0.1:{port}\n\
         rescan-delay 1\ncall-delay 1\nnode 2:999/{peer}@test -md 127.0.0.1:{port} SECRET\n"
    );
    std::fs::create_dir(launch.folder().join("protected"))?;
    with_mail(launch.with_file("config", config)?, files)
}

/// Adds the files, and a flow file that has them sent to node 2 and deleted.
fn with_mail(mut launch: Launch, files: &Files) -> io::Result<Launch> {
    std::fs::create_dir(launch.folder().join("out"))?;
    let mut list = String::new();
    for (name, contents) in files {
        list += &format!("^{}\n", launch.folder().join(name).display());
        launch = launch.with_file(name, contents)?;
    }
    if files.is_empty() { Ok(launch) } else { launch.with_file("out/03e70002.flo", list) }
}

fn time(files: &Files, mailer: Mailer) -> io::Result<Duration> {
    let relay = TcpListener::bind("127.0.0.1:0")?;
    let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
    let answerer = mailer(2, port, &[])?.start()?;
    await_listener(&answerer, port)?;
    let caller = mailer(1, relay.local_addr()?.port(), files)?;
    // Writing out the files of this run or the last must not count against it.
    rustix::fs::sync();
    let _caller = caller.start()?;

    let near = relay.accept()?.0;
    let (started, far) = (Instant::now(), TcpStream::connect(("127.0.0.1", port))?);
    thread::scope(|scope| {
        for (mut from, mut to) in [(&near, &far), (&far, &near)] {
            scope.spawn(move || {
                to.set_nodelay(true).and_then(|()| io::copy(&mut from, &mut to)).ok();
                to.shutdown(Shutdown::Write).ok();
            });
        }
    });
    let elapsed = started.elapsed();
    for (name, contents) in files {
        if answerer.read(&format!("protected/{name}")).ok().as_ref() != Some(contents) {
            return Err(answerer.add_stderr(format!("{name} did not arrive whole")));
        }
    }
    Ok(elapsed)
}

/// Waits until the answering end greets a caller.
fn await_listener(answerer: &Process, port: u16) -> io::Result<()> {
    let started = Instant::now();
    while TcpStream::connect(("127.0.0.1", port))
        .and_then(|mut it| it.read_exact(&mut [0]))
        .is_err()
    {
        if started.elapsed() > START_TIME {
            return Err(answerer.add_stderr("it does not answer"));
        }
        thread::sleep(Duration::from_millis(20));
    }
    Ok(())
}
