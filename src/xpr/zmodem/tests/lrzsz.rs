//! ZMODEM against `sz` and `rz`.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;
use std::time::Duration;

use tempfile::TempDir;
use tokio::process::Command;

use super::every_byte;
use crate::sim::wire::Wire;
use crate::xpr::test_support::{File, Report, Side};
use crate::xpr::{Direction, Outcome};

fn batch() -> Vec<File> {
    vec![File::random("big", 300_000), File::new("empty", ""), every_byte()]
}

fn folder_with(files: &[File]) -> TempDir {
    let folder = TempDir::new().unwrap();
    for file in files {
        let path = folder.path().join(str::from_utf8(&file.name).unwrap());
        fs::write(&path, &file.data).unwrap();
        fs::set_permissions(&path, PermissionsExt::from_mode(file.mode.unwrap())).unwrap();
        fs::File::open(path).unwrap().set_modified(file.modified.unwrap()).unwrap();
    }
    folder
}

fn read(folder: &TempDir, name: &str) -> File {
    let path = folder.path().join(name);
    let modified = path.metadata().unwrap().modified().ok();
    File { modified, ..File::new(name, fs::read(path).unwrap()) }
}

fn program(line: &str, folder: &TempDir) -> (Direction, Command) {
    let mut words = line.split(' ');
    let mut command = Command::new(words.next().unwrap());
    command.args(words).current_dir(folder);
    (if line.starts_with("sz") { Direction::Receive } else { Direction::Send }, command)
}

async fn with(line: &str, folder: &TempDir, protocol: &str, side: Side) -> Report {
    let (direction, mut command) = program(line, folder);
    let (report, status) = side.against(protocol, direction, &mut command).await;
    assert!(report.result.is_ok() && status.success(), "{line}: {:?}, {status}", report.result);
    report
}

#[tokio::test]
#[ignore = "needs lrzsz"]
async fn sz_is_received_in_each_of_its_modes() {
    let folder = folder_with(&batch());
    for options in ["-b", "-e", "-o", "--start-8k", "-w 2048", "-l 1024", "-L 64", "-r"] {
        let line = format!("sz {options} big empty bytes");
        assert_eq!(
            with(&line, &folder, "zmodem", Side::default()).await.complete(),
            batch(),
            "{line}"
        );
    }
}

#[tokio::test]
#[ignore = "needs lrzsz"]
async fn rz_receives_in_each_of_its_modes_and_ours() {
    let cases = [
        ("rz", "zmodem", ("escape", "flow")),
        ("rz", "zedzap", ("escape", "network")),
        ("rz -e", "zmodem", ("escape", "flow")),
        ("rz", "zmodem", ("frame", "4096")),
        ("rz --errors 20000", "zmodem", ("escape", "flow")),
    ];
    for (line, protocol, (key, value)) in cases {
        let folder = folder_with(&[]);
        with(line, &folder, protocol, Side::with(batch()).option(key, value)).await;
        assert_eq!(["big", "empty", "bytes"].map(|name| read(&folder, name)), *batch(), "{line}");
    }
}

#[tokio::test]
#[ignore = "needs lrzsz"]
async fn sz_verifies_a_prefix() {
    let file = File::random("big", 300_000);
    let folder = folder_with(std::slice::from_ref(&file));
    for (held, resumes) in [(file.data[..200_000].to_vec(), true), (vec![0; 200_000], false)] {
        let report = with("sz big", &folder, "zmodem", Side::with([File::new("big", held)])).await;
        assert_eq!(report.complete(), std::slice::from_ref(&file));
        assert_eq!(report.calls.contains(&"frestart"), !resumes);
    }
}

#[tokio::test]
#[ignore = "needs lrzsz"]
async fn rz_resumes_or_skips_what_it_has() {
    let file = File::random("big", 300_000);
    let folder = folder_with(&[File::new("big", &file.data[..290_000])]);
    let report = with("rz", &folder, "zmodem", Side::with([file.clone()])).await;
    assert_eq!(report.outcomes(), [Outcome::Skipped]);
    let report = with("rz -r", &folder, "zmodem", Side::with([file.clone()])).await;
    assert_eq!(read(&folder, "big"), file);
    assert!(report.written.len() < 15_000, "{}", report.written.len());
}

#[tokio::test]
#[ignore = "needs lrzsz"]
async fn sz_continues_after_a_skip_and_its_command_is_not_run() {
    let folder = folder_with(&batch());
    let report =
        with("sz big bytes", &folder, "zmodem", Side { skips: vec!["big"], ..Side::default() })
            .await;
    assert_eq!(report.complete(), [every_byte()]);

    let marker = folder.path().join("ran");
    let (direction, mut command) = program("sz -c", &folder);
    command.arg(format!("touch {}", marker.display()));
    let (_, status) = Side::default().against("zmodem", direction, &mut command).await;
    assert!(!status.success() && !marker.exists(), "{status}");
}

#[tokio::test]
#[ignore = "needs lrzsz"]
async fn noise_is_recovered_from_with_both() {
    let files = [File::random("big", 60_000)];
    let delay = Duration::from_millis(5);
    let wire = Wire { baud: Some(1_000_000), delay, bit_errors: 2e-5, ..Wire::default() };
    for (line, theirs, ours) in [("sz big", &files[..], &[][..]), ("rz", &[], &files)] {
        let folder = folder_with(theirs);
        let (direction, mut command) = program(line, &folder);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut child = command.kill_on_drop(true).spawn().unwrap();
        let mut pipes = tokio::io::join(child.stdout.take().unwrap(), child.stdin.take().unwrap());
        let (near, mut far) = wire.ends();
        tokio::spawn(async move { tokio::io::copy_bidirectional(&mut pipes, &mut far).await });
        let report = Side::with(ours).run("zmodem", direction, near).await;
        assert_eq!((report.complete(), report.result), (files.to_vec(), Ok(())), "{line}");
        assert_eq!(read(&folder, "big"), files[0], "{line}");
    }
}
