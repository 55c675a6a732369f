//! Devices that send far more than anybody reads.

use std::io::Write;

use super::{await_open, await_port, daemon_on, script_on_device};
use crate::support::{Device, Folder, Process, until};

const MIB: usize = 1 << 20;

fn flood(device: &mut Device, bytes: usize) {
    let block = format!("{:>99}\n", "the quick brown fox 12345").repeat(640);
    (0..bytes.div_ceil(block.len())).for_each(|_| device.send(&block));
}

fn peak_memory(process: &Process) -> usize {
    let status = std::fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap();
    let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<usize>().unwrap() * 1024
}

#[test]
fn a_hundred_megabytes_before_the_prompt_take_bounded_memory() {
    let script = r#"Send ready
Expect forever "login: " re'panic: \w+!'
Send "$(WHICH) $(len(BEFORE) <= 1048576)."
Expect forever bye"#;
    let (_folder, mut device, mut process) = script_on_device(script, &[]);
    device.expect("ready");
    let before = peak_memory(&process);
    flood(&mut device, 100_000_000);
    device.send("login: ");
    assert_eq!(device.expect("."), b"1 TRUE.");
    assert!(peak_memory(&process) < before + 16 * MIB);
    device.send("bye");
    process.finish().ok();
}

#[test]
fn a_flood_that_nobody_reads_costs_bounded_memory_and_disk_and_is_counted() {
    let (folder, mut device) = (Folder::new(), Device::new());
    let keys = "keep_open = true\ntranscript_max_bytes = '256KiB'\ntranscript_keep = 2";
    let daemon = daemon_on(&folder, &device.path, keys, None);
    await_open(&daemon);
    let before = peak_memory(&daemon.process);
    flood(&mut device, 8 * MIB);
    await_port(&daemon, "the count", |port| port["dropped_bytes"].as_u64() >= Some(7 * MIB as u64));
    until("the transcript's end", || {
        device.send("the end\n");
        folder.text(super::TRANSCRIPT).contains("the end")
    });
    assert!(peak_memory(&daemon.process) < before + 48 * MIB);
    daemon.wpl(&["shutdown"]).ok();
    let files = std::fs::read_dir(folder.path("state/transcripts")).unwrap();
    let sizes: Vec<_> = files.map(|file| file.unwrap().metadata().unwrap().len()).collect();
    assert!(sizes.len() == 3 && sizes.iter().all(|size| *size <= 256 * 1024), "{sizes:?}");
}

#[test]
fn no_wait_outlasts_its_time_on_a_line_that_never_pauses() {
    let script = r#"ForEach n 1..2
    Try Expect 100ms never
    Print "$(FAULT) "
End
Try Quiet 1h 100ms
Print "$(FAULT) "
Try ReadLine text 100ms
Print "$(FAULT) "
Try Query text 100ms ping
Print "$(FAULT) "
Try Gets text 100ms '? '
Print $(FAULT)"#;
    let (_folder, device, mut process) = script_on_device(script, &[]);
    rustix::io::ioctl_fionbio(&device.master, true).unwrap();
    until("the script to end", || {
        while (&device.master).write(&[0; 4096]).is_ok() && !process.has_ended() {}
        process.has_ended()
    });
    assert_eq!(process.finish().ok(), ["TIMEOUT"; 6].join(" "));
}
