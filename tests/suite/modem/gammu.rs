//! gammu on a simulated modem. Its codec checks ours, in both directions.

use super::sms::{receiver, send, take_spooled, texts};
use super::test_support::modems;
use crate::support::{Folder, Process};

fn gammu(folder: &Folder, modem: &str, args: &[&str]) -> String {
    // With the link's own path, gammu can reach no other device.
    let device = folder.path(modem);
    folder.write("gammurc", format!("[gammu]\ndevice = {}\nconnection = at\n", device.display()));
    let mut command = folder.program("gammu");
    command.args(["--config", "gammurc"]).args(args).env("LC_ALL", "C.UTF-8");
    Process::start(command).finish().ok()
}

#[test]
#[ignore = "needs gammu"]
fn gammu_reads_what_wpl_sends() {
    let folder = Folder::new();
    let _modems = modems(&folder);
    texts().iter().for_each(|text| send(&folder, text));
    let read = gammu(&folder, "two", &["geteachsms"]);
    for text in texts() {
        assert!(read.contains(&format!("\n{text}\n")), "{text:?} is not in {read}");
    }
}

#[test]
#[ignore = "needs gammu"]
fn wpl_reads_what_gammu_sends() {
    let folder = Folder::new();
    let _modems = modems(&folder);
    let _daemon = receiver(&folder, "spool = 'in'");
    for (text, flags) in
        texts().iter().zip([&[][..], &[], &["-unicode"], &["-16bit"], &["-unicode"]])
    {
        gammu(
            &folder,
            "one",
            &[&["sendsms", "TEXT", "+2", "-len", "1000"], flags, &["-textutf8", text]].concat(),
        );
        assert_eq!(take_spooled(&folder, 1)[0]["text"], **text);
    }
}
