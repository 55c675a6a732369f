//! Nothing is lost when names are taken, transfers resume, limits are reached or disks are full.

use std::fs::{self, File};
use std::os::unix::fs::PermissionsExt;
use std::time::{Duration, SystemTime};

use serde_json::json;

use super::{NullModem, both_succeed, exchange, exchange_on, names_in, sparse, start};
use crate::support::{Device, Finished, Folder, Process, noise, until};

const RESUME: &str = "receive --dir in -o exists=resume";

#[test]
fn a_batch_arrives_with_its_dates_and_both_ends_list_it() {
    let (folder, date) = (Folder::new(), SystemTime::UNIX_EPOCH + Duration::from_secs(700_000_000));
    File::open(folder.write("out/a.bin", noise(1, 600_000))).unwrap().set_modified(date).unwrap();
    folder.write("[*]", "");
    let [sender, receiver] = exchange(&folder, "send out/a.bin [*]", "receive --dir new/in --json");

    assert_eq!(sender.stderr, "");
    assert_eq!(sender.ok(), "sent a.bin (600000 bytes)\nsent [*] (0 bytes)\n");
    let path = folder.root().canonicalize().unwrap().join("new/in/a.bin");
    let listed =
        json!({"name": "a.bin", "path": path, "bytes": 600_000, "size": 600_000, "status": "ok"});
    assert_eq!(receiver.json()[0], listed);
    assert_eq!(names_in(&folder, "new/in"), ["[*]", "a.bin"]);
    assert!(folder.read(&path) == noise(1, 600_000));
    assert_eq!(path.metadata().unwrap().modified().unwrap(), date);
}

#[test]
fn a_file_that_exists_is_replaced_only_when_asked() {
    let cases = [
        ("keep=TRUE", "received a.2.txt (3 bytes)\n", "old"),
        ("exists=resume", "received a.2.txt (3 bytes)\n", "old"),
        ("exists=replace", "received a.txt (3 bytes)\n", "new"),
        ("exists=skip", "skipped a.txt\n", "old"),
    ];
    for (option, listed, kept) in cases {
        let folder = Folder::new();
        folder.write("a.txt", "new");
        folder.write("in/a.1.txt", "older");
        fs::set_permissions(folder.write("in/a.txt", "old"), PermissionsExt::from_mode(0o600))
            .unwrap();
        let [sender, receiver] =
            exchange(&folder, "send a.txt", &format!("receive --dir in -o {option}"));
        assert_eq!(receiver.ok(), listed);
        assert_eq!(sender.ok().starts_with("sent"), option != "exists=skip");
        assert_eq!([folder.text("in/a.txt"), folder.text("in/a.1.txt")], [kept, "older"]);
        assert_eq!(folder.text("in/a.2.txt"), if listed.contains("a.2") { "new" } else { "" });
        assert_eq!(folder.path("in/a.txt").metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
}

#[test]
fn a_receiver_that_was_killed_leaves_a_hidden_file_from_which_the_next_goes_on() {
    let (folder, data, cable) = (Folder::new(), noise(2, 700_000), NullModem::held_after(600_000));
    folder.write("big", &data);
    let ends = [start(&folder, "send big", cable.near()), start(&folder, RESUME, cable.far())];
    let held =
        || folder.path("in/.big.wpl-part").metadata().map_or(0, |partial| partial.len() as usize);
    until("some of it to be on disk", || held() > 250_000);
    drop(ends);
    assert_eq!(names_in(&folder, "in"), [".big.wpl-part"]);

    let (missing, cable) = (data.len() - held(), NullModem::new());
    both_succeed(exchange_on(&cable, &folder, "send big", RESUME));
    assert!(cable.passed() < missing + 100_000, "{} for {missing}", cable.passed());
    assert_eq!(names_in(&folder, "in"), ["big"]);
    assert!(folder.read("in/big") == data);
}

#[test]
fn only_a_verified_prefix_of_the_file_is_resumed() {
    let data = noise(3, 200_000);
    let another = [&data[..149_999], &[!data[149_999]]].concat();
    let cases: [(_, &[u8], &[_], _); 4] = [
        ("big", &data[..150_000], &["big"], true),
        ("big", &data, &["big"], true),
        ("big", &another, &["big", "big.1"], false),
        (".big.wpl-part", &another, &["big"], false),
    ];
    for (name, held, expected, resumes) in cases {
        let (folder, cable) = (Folder::new(), NullModem::new());
        folder.write("big", &data);
        folder.write(format!("in/{name}"), held);
        let [_, listed] = exchange_on(&cable, &folder, "send big", RESUME).map(Finished::ok);
        let newest = expected.last().unwrap();
        assert_eq!(listed, format!("received {newest} (200000 bytes)\n"));
        assert_eq!(names_in(&folder, "in"), expected);
        assert!(folder.read(format!("in/{newest}")) == data);
        assert!(expected.len() == 1 || folder.read("in/big") == another);
        assert_eq!(cable.passed() < data.len(), resumes, "{name}: {}", cable.passed());
    }
}

#[test]
fn two_lines_can_receive_one_name_at_once() {
    let (folder, cable) = (Folder::new(), NullModem::held_after(50_000));
    let [slow, quick] = [noise(4, 300_000), noise(5, 300_000)];
    folder.write("slow/f", &slow);
    folder.write("quick/f", &quick);
    let ends = [start(&folder, "send slow/f", cable.near()), start(&folder, RESUME, cable.far())];
    cable.await_passed(50_000);
    both_succeed(exchange(&folder, "send quick/f", RESUME));
    cable.release();
    both_succeed(ends.map(|mut end| end.finish()));
    assert_eq!(names_in(&folder, "in"), ["f", "f.1"]);
    assert!(folder.read("in/f") == quick && folder.read("in/f.1") == slow);
}

#[test]
fn a_file_past_max_bytes_fails_at_both_ends_whether_or_not_its_size_was_announced() {
    for protocol in ["zmodem", "xmodem-1k", "kermit"] {
        let folder = Folder::new();
        folder.write("big", noise(6, 20_000));
        let receive = format!("receive -P {protocol} -o max_bytes=10000 in/big");
        let [sender, receiver] =
            exchange(&folder, &format!("send -P {protocol} -o delete=TRUE big"), &receive);
        receiver.fails(6, "in/big: the file is larger than max_bytes=10000");
        assert!(sender.fails(6, "big: the peer").stdout.starts_with("failed big"));
        assert!(names_in(&folder, "in").is_empty() && folder.path("big").exists(), "{protocol}");
    }
}

#[test]
fn a_write_that_fails_even_at_the_very_end_is_not_confirmed_and_replaces_nothing() {
    for size in [100_000, 900_000] {
        let (folder, cable) = (Folder::new(), NullModem::new());
        folder.write("big", noise(7, size));
        folder.write("in/big", "old");
        let mut limited = folder.program("sh");
        let receive = "trap '' XFSZ; ulimit -f 64; exec wpl receive -d in -o exists=replace -p $0";
        limited.args(["-c", receive, cable.far()]);
        let mut receiver = Process::start(limited);
        start(&folder, "send big", cable.near()).finish().fails(6, "the peer could not store");
        receiver.finish().fails(6, "in/big: file too large");
        assert_eq!(folder.text("in/big"), "old");
    }
}

#[test]
fn a_file_that_cannot_fit_the_disk_is_refused_before_it_comes() {
    let (folder, mut sender) = (Folder::new(), super::names::Ymodem::new());
    let mut receiver =
        start(&folder, "receive -P ymodem -d in -o max_bytes=0x7000000000000000", sender.port());
    sender.offer(b"huge", 1 << 62);
    receiver.finish().fails(6, "in/huge: the disk is too full");
    assert!(names_in(&folder, "in").is_empty());
}

#[test]
fn a_name_that_cannot_be_sent_stops_the_batch_before_it_starts() {
    let folder = Folder::new();
    folder.write("dir/a", "a");
    for (name, reason) in [("missing", "missing: no such file"), ("dir", "dir: not a regular file")]
    {
        let cable = NullModem::new();
        let mut receiver = start(&folder, "receive -d in", cable.far());
        until("the receiver to wait", || cable.has_answered());
        start(&folder, &format!("send dir/a {name}"), cable.near()).finish().fails(6, reason);
        receiver.finish().fails(6, "the peer cancelled");
        assert!(names_in(&folder, "in").is_empty());
    }
}

#[test]
fn only_what_the_peer_has_confirmed_is_deleted() {
    let folder = Folder::new();
    for name in ["taken", "declined", "in/declined"] {
        folder.write(name, name);
    }
    both_succeed(exchange(
        &folder,
        "send -o delete=TRUE declined taken",
        "receive -d in -o exists=skip",
    ));
    assert!(folder.path("declined").exists() && !folder.path("taken").exists());
    let ascii = ["send", "-p", "unused", "-P", "ascii", "-o", "delete=TRUE", "declined"];
    folder.wpl(&ascii).fails(2, "ascii cannot confirm that a file arrived");
}

#[test]
fn memory_does_not_grow_with_a_files_size() {
    let (folder, cable) = (Folder::new(), NullModem::new());
    sparse(&folder, "small", 2 << 20);
    sparse(&folder, "large", 24 << 20);
    let peak = "FOpen file /proc/self/status r\nFRead status $(file) 9999\nPrint $(status)";
    folder.write("send.wpl", format!("XprSend small\n{peak}\nXprSend large\n{peak}"));
    folder.write(
        "receive.wpl",
        format!("XprSetup zmodem dir=in\nXprReceive\n{peak}\nXprReceive\n{peak}"),
    );
    for printed in exchange_on(&cable, &folder, "run send.wpl", "run receive.wpl").map(Finished::ok)
    {
        let kib: Vec<u64> = printed
            .lines()
            .filter_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok())
            .collect();
        assert!(kib[1] - kib[0] < 8 << 10, "{printed}");
    }
}

#[test]
fn a_mode_arrives_without_its_special_bits_and_within_the_umask() {
    let cases = [(0o4777, "", 0o750), (0o600, "", 0o600), (0o755, " -o modes=FALSE", 0o640)];
    for protocol in ["zmodem", "ymodem", "kermit"] {
        for (sent, option, expected) in cases {
            let (folder, cable) = (Folder::new(), NullModem::new());
            fs::set_permissions(folder.write("a", "x"), PermissionsExt::from_mode(sent)).unwrap();
            let mut receiver = folder.program("sh");
            let port = cable.far();
            receiver.args([
                "-c",
                &format!("umask 027; exec wpl receive -p {port} -P {protocol} -d in{option}"),
            ]);
            let ends = [
                Process::start(receiver),
                start(&folder, &format!("send -P {protocol} a"), cable.near()),
            ];
            both_succeed(ends.map(|mut end| end.finish()));
            let mode = folder.path("in/a").metadata().unwrap().permissions().mode();
            assert_eq!(mode & 0o7777, expected, "{protocol}, {sent:o}");
        }
    }
}

#[test]
fn a_file_that_shrinks_while_it_is_sent_fails_at_both_ends() {
    for protocol in ["zmodem", "ymodem", "xmodem-1k", "kermit"] {
        let (folder, cable) = (Folder::new(), NullModem::held_after(10_000));
        let path = folder.write("a", noise(1, 2_000_000));
        let mut sender = start(&folder, &format!("send -P {protocol} a"), cable.near());
        let mut receiver = start(&folder, &format!("receive -P {protocol} b"), cable.far());
        cable.await_passed(10_000);
        File::options().write(true).open(path).unwrap().set_len(1_000_000).unwrap();
        cable.release();
        sender
            .finish()
            .fails(6, "a: it shrank while it was sent, and ended at byte 1000000 of 2000000");
        assert_eq!((receiver.finish().status, folder.path("b").exists()), (6, false), "{protocol}");
    }
}

#[test]
fn an_acknowledged_block_is_on_disk_before_its_ack() {
    let (folder, mut sender) = (Folder::new(), Device::new());
    let _receiver = start(&folder, "receive -P xmodem b", &sender.path);
    sender.expect("C");
    // The CRC of these zeros is 0.
    sender.send([&[1, 1, 254][..], &[0; 130]].concat());
    sender.expect("\x06");
    assert_eq!(folder.read(".b.wpl-part"), [0; 128]);
}
