//! Exceeding a limit gives a short, clear error, within 1 GiB of memory.

use crate::support::{Finished, Folder, Process};

fn run_capped(script: impl AsRef<[u8]>) -> Finished {
    let folder = Folder::new();
    folder.write("test.wpl", script);
    let mut shell = folder.program("sh");
    shell.args(["-c", "ulimit -d 1048576 && exec wpl run test.wpl"]);
    Process::start(shell).finish()
}

#[track_caller]
fn refuses(script: impl AsRef<[u8]>, status: i32, message: &str) {
    let finished = run_capped(script).fails(status, message);
    assert!(finished.stderr.len() < 8000, "the complaint has {} bytes", finished.stderr.len());
}

#[test]
fn a_file_past_16_mib() {
    refuses(vec![b'\n'; (16 << 20) + 1], 2, "at most 16 MiB");
    Folder::new().wpl(&["check", "/dev/zero"]).fails(2, "at most 16 MiB");
}

#[test]
fn a_huge_line_gets_a_short_message() {
    let word = "x".repeat(2 << 20);
    refuses(&word, 2, "there is no command");
    refuses(format!("Jump {word}"), 2, "there is no label");
    refuses(format!("Jump {word}!{word}"), 2, "is not a name");
    refuses(format!("Let n '{word}' + 1"), 2, "is not a number");
    refuses(format!("Fail {word}"), 1, "xxx...");
}

#[test]
fn nesting_past_200() {
    let nested = |open: &str, close: &str, depth| {
        format!("Let x {}1{}", open.repeat(depth), close.repeat(depth))
    };
    for (open, close) in [
        ("(", ")"),
        ("[", "]"),
        ("-", ""),
        ("not ", ""),
        ("abs(", ")"),
        ("2 ** ", ""),
        ("$(", ")"),
        ("{k: ", "}"),
        ("y ?? ", ""),
    ] {
        refuses(nested(open, close, 100_000), 2, "200");
    }
    run_capped(nested("(", ")", 190)).ok();
    run_capped("Block\n".repeat(200) + &"End\n".repeat(200)).ok();
    refuses("Block\n".repeat(201) + &"End\n".repeat(201), 2, "blocks may nest at most 200 deep");
    refuses("Let x []\nWhile TRUE\n Let x [x]\nEnd", 2, "200");
    refuses("Try ".repeat(100_000) + "Return", 2, "commands may nest at most");
}

#[test]
fn a_long_sum_is_not_nesting() {
    assert_eq!(run_capped(format!("Print $(0{})", " + 1".repeat(200_000))).ok(), "200000");
}

#[test]
fn calls_past_the_stack() {
    refuses("again: SubJump again", 2, "subroutines may nest at most 1000 deep");
    refuses("Launch w again stack=5\nJoin w\nagain: SubJump again", 2, "at most 5 deep");
    refuses("again: Tell test forever SubJump again", 2, "may nest at most 32 deep");
    refuses("again: Defer SubJump again", 2, "may nest at most 32 deep");
}

#[test]
fn entries_past_the_context_stack() {
    refuses("again: Local x\nJump again", 2, "at most 100000 entries");
}

#[test]
fn a_value_past_64_mib() {
    refuses("Set x x\nWhile TRUE\n Let x x ~ x\nEnd", 2, "a value may hold at most 64 MiB");
    refuses("Let x repeat('x', 1 << 40)", 2, "64 MiB");
    refuses("Let x 1..1 << 40", 2, "64 MiB");
    refuses("Capture x SubJump yes\nyes: Print $(repeat('y', 1 << 20))\nJump yes", 2, "64 MiB");
}

#[test]
fn values_past_256_mib_wherever_they_are_kept() {
    let big = "$(repeat('x', 60 << 20))";
    for keeper in [
        format!("Local x\nSet x {big}"),
        format!("Defer Cmp {big} y"),
        format!("SubJump again {big}"),
    ] {
        refuses(format!("again: {keeper}\nJump again"), 2, "at most 256 MiB in all");
    }
    refuses(
        format!("ForEach n 1..99\n SetGlobal g$(n) {big}\nEnd"),
        2,
        "the globals may hold at most 256 MiB",
    );
    refuses(format!("again: Post test {big}\nJump again"), 1, "it holds at most 256 MiB");
}

#[test]
fn messages_past_10_000() {
    let script = "ForEach n 1..10001\n Try Post test m\nEnd\nPrint \"$(queued()) $(ERROR)\"";
    assert_eq!(
        run_capped(script).ok(),
        "10000 test: its mailbox is full: it holds at most 10000 messages"
    );
}

#[test]
fn slaves_past_10_000() {
    let script = "ForEach n 1..10000\n Try Launch s$(n) idle\nEnd\nPrint \"$(RC) $(ERROR)\"\nExit\nidle: Sleep forever";
    assert_eq!(run_capped(script).ok(), "101 at most 10000 slaves may run at once");
}
