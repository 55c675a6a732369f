//! A file name from a peer or a caller can never escape its folder.

use std::os::unix::fs::symlink;

use super::{both_succeed, exchange, names_in, start};
use crate::support::{Device, Finished, Folder};

/// A YMODEM sender that offers any name, however unsafe.
pub struct Ymodem(Device);

impl Ymodem {
    pub fn new() -> Self {
        Self(Device::new())
    }

    pub fn port(&self) -> &str {
        &self.0.path
    }

    fn block(&mut self, number: u8, data: &[u8]) {
        let mut data = data.to_vec();
        data.resize(1024, 0);
        let crc = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM).checksum(&data);
        self.0.expect("C");
        self.0.send([&[2, number, !number], &data[..], &crc.to_be_bytes()].concat());
    }

    pub fn offer(&mut self, name: &[u8], size: u64) {
        self.block(0, &[name, format!("\0{size}").as_bytes()].concat());
    }

    fn send(&mut self, names: &[&[u8]]) {
        for name in names {
            self.offer(name, 4);
            self.0.expect([6]);
            self.block(1, b"peer");
            self.0.expect([6]);
            self.0.send([4]);
            self.0.expect([6]);
        }
        self.block(0, b"");
    }
}

#[test]
fn a_senders_name_writes_nothing_outside_the_folder() {
    let (folder, mut sender) = (Folder::new(), Ymodem::new());
    let outside = folder.write("outside/precious", "ours");
    folder.write("top/in/folder/kept", "");
    symlink(&outside, folder.path("top/in/link")).unwrap();
    symlink(&outside, folder.path("top/in/.planted.wpl-part")).unwrap();
    std::fs::hard_link(&outside, folder.path("top/in/.planted.wpl-part1")).unwrap();

    let mut receiver =
        start(&folder, "receive -P ymodem -d top/in -o exists=replace", sender.port());
    let (absolute, long) = (outside.to_str().unwrap().as_bytes(), [b'x'; 400]);
    sender.send(&[
        b"../up",
        absolute,
        b"..\\..\\dos",
        b"link",
        b"planted",
        b"folder",
        b"..",
        b".rc",
        b"a\x1b[2J\nb",
        &long,
    ]);

    assert!(!receiver.finish().ok().contains('\x1b'));
    let expected = format!(
        ".planted.wpl-part .planted.wpl-part1 _rc a_[2J_b dos folder folder.1 link planted precious unnamed up {}",
        "x".repeat(255)
    );
    assert_eq!(names_in(&folder, "top/in").join(" "), expected);
    assert_eq!([names_in(&folder, "top"), names_in(&folder, "outside")], [["in"], ["precious"]]);
    assert_eq!([folder.text(outside), folder.text("top/in/link")], ["ours", "peer"]);
}

#[test]
fn received_folders_are_made_but_no_link_is_followed_out() {
    let (folder, mut sender) = (Folder::new(), Ymodem::new());
    folder.write("outside/precious", "ours");
    folder.write("a/b/c", "deep");
    both_succeed(exchange(
        &folder,
        "send -o send_paths=TRUE outside/../a/b/c a/b/c",
        "receive -d in -o use_paths=TRUE",
    ));
    assert_eq!(folder.text("in/a/b/c"), "deep");

    symlink("../outside", folder.path("in/door")).unwrap();
    let mut receiver = start(&folder, "receive -P ymodem -d in -o use_paths=TRUE", sender.port());
    sender.offer(b"door/new", 4);
    receiver.finish().fails(6, "in/door/new: ");
    assert_eq!(names_in(&folder, "outside"), ["precious"]);
}

#[test]
fn a_scripts_name_for_a_received_file_stays_in_the_folder_too() {
    let (folder, device) = (Folder::new(), Device::new());
    for name in ["../up", "/tmp/absolute", ""] {
        let run = folder
            .run_script("XprSetup xmodem dir=in\nXprReceive $(1)", &[name, "-p", &device.path]);
        run.fails(1, "is not a name within the folder for received files");
    }
}

#[test]
fn only_wildcards_in_the_source_expand() {
    let folder = Folder::new();
    for name in ["b.csv", "a.csv", ".hidden.csv", "folder.csv/inner", "*.txt", "secret.txt"] {
        folder.write(format!("files/{name}"), name);
    }
    folder.write("send.wpl", "XprSend *.csv $(1) *.none files/a.csv within=files");
    let [_, listed] = exchange(&folder, "run send.wpl *.txt", "receive -d in").map(Finished::ok);
    assert_eq!(
        listed,
        "received a.csv (5 bytes)\nreceived b.csv (5 bytes)\nreceived *.txt (5 bytes)\n"
    );
}

#[test]
fn within_refuses_a_name_that_leads_out() {
    let folder = Folder::new();
    let secret = folder.write("secret", "ours");
    folder.write("files/public", "");
    symlink("../secret", folder.path("files/link")).unwrap();
    for name in ["../secret", "files/../secret", secret.to_str().unwrap(), "link"] {
        let device = Device::new();
        let run = folder.run_script("XprSend $(1) within=files", &[name, "-p", &device.path]);
        run.fails(6, "it is outside the folder that within= names");
    }
    folder.write("send.wpl", "XprSend * within=files");
    both_succeed(exchange(&folder, "run send.wpl", "receive -d in"));
    assert_eq!(names_in(&folder, "in"), ["public"]);
}
