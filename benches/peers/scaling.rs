//! How costs grow with ten times the work, and next to busy neighbours.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::common::{Endpoint, median, percentile};
use crate::device::{Device, console_output};
use crate::dialogue::{PROMPT, PROMPTS, connect, wpl_run};
use crate::figure::{Cost, Row};
use crate::many_lines::ManyLines;
use crate::process::Launch;

/// What a program costs at one size.
struct Costs {
    start: Duration,
    memory: u64,
    reply: Duration,
}

fn growth(size: &str, small: &Costs, large: &Costs) -> Vec<Row> {
    vec![
        Row::new(format!("{size}: start"), small.start, large.start),
        Row::new(format!("{size}: memory"), Cost::Bytes(small.memory), Cost::Bytes(large.memory)),
        Row::new(format!("{size}: prompt to reply, median"), small.reply, large.reply),
    ]
}

pub fn lines() -> io::Result<Vec<Row>> {
    let costs = |lines: usize| -> io::Result<Costs> {
        let mut many_lines = ManyLines::start(lines, "")?;
        let replies = (0..PROMPTS).map(|turn| many_lines.devices[turn % lines].prompt_after(b""));
        let reply = median(replies.collect::<io::Result<Vec<_>>>()?);
        Ok(Costs { start: many_lines.start_time, memory: many_lines.daemon.memory()?, reply })
    };
    Ok(growth("100 serial lines", &costs(100)?, &costs(1000)?))
}

pub fn connections() -> io::Result<Vec<Row>> {
    let costs = |lines| -> io::Result<_> {
        let many_lines = ManyLines::connect(lines)?;
        Ok((many_lines.start_time, many_lines.memory_per_line()?))
    };
    let (small, large) = (costs(1000)?, costs(10_000)?);
    Ok(vec![
        Row::new("1,000 TCP lines: start", small.0, large.0),
        Row::new("1,000 TCP lines: memory per line", small.1, large.1),
    ])
}

pub fn script() -> io::Result<Vec<Row>> {
    let costs = |lines: usize| -> io::Result<Costs> {
        let endpoint = Endpoint::terminal()?;
        let launch = wpl_run(&long_script(lines), &endpoint)?;
        let start = Instant::now();
        let program = launch.start()?;
        let mut device = Device::await_ready(endpoint, &program)?;
        let start = start.elapsed();
        Ok(Costs { start, reply: median(device.reply_times(PROMPTS)?), memory: program.memory()? })
    };
    Ok(growth("10,000 script lines", &costs(10_000)?, &costs(100_000)?))
}

/// The answering loop, and then subroutines that each have their own label, variable and pattern.
fn long_script(lines: usize) -> String {
    let subroutine = |number: usize| {
        format!(
            "step{number}:
                Let count{number} len(ARGS) * {number} + 1
                If count{number} > 10
                    SendLine \"set {number} $(count{number})\"
                    Expect 5 \"done {number}\" \"error\"
                Else
                    SubJump step{} $(count{number})
                End
                Set last $(count{number})
                Return $(last)\n",
            number / 2
        )
    };
    PROMPT.wpl_script() + &(0..lines / 10).map(subroutine).collect::<String>()
}

pub fn neighbours() -> io::Result<Vec<Row>> {
    let alone = paced_replies(&mut ManyLines::start(1, "")?.devices[0])?;
    let mut many_lines = ManyLines::start(2, "")?;
    let (mut flooder, output) = (many_lines.devices.remove(1), console_output(1 << 20));
    let flooded =
        while_repeating(|| flooder.print(&output), || paced_replies(&mut many_lines.devices[0]))?;
    // The same flood, read by another program, shows what the kernel's scheduler alone adds.
    let script = r"printf 'ok\r'; exec cat >/dev/null";
    let (mut flooder, _reader) = connect(|line| Launch::new("sh", &["-c", script])?.on(line))?;
    let elsewhere =
        while_repeating(|| flooder.print(&output), || paced_replies(&mut many_lines.devices[0]))?;
    // With more spinning scripts than processors, no thread of the daemon is free for the line
    // alone.
    let spinners = (0..2 * thread::available_parallelism()?.get())
        .map(|number| format!("[slaves.SPIN{number}]\nstart = 'spin!'\n"));
    let spinning =
        paced_replies(&mut ManyLines::start(1, &String::from_iter(spinners))?.devices[0])?;
    let mut rows = rows_beside("a flooding line", &alone, &flooded);
    rows.extend(rows_beside("a flood that `cat` reads", &alone, &elsewhere));
    rows.extend(rows_beside("two spinning scripts per processor", &alone, &spinning));
    Ok(rows)
}

pub fn rows_beside(neighbours: &str, alone: &[Duration], beside: &[Duration]) -> Vec<Row> {
    let row = |(name, percent)| {
        let [alone, beside] = [alone, beside].map(|times| *percentile(times, percent));
        Row::new(format!("prompt to reply beside {neighbours}, {name}"), alone, beside)
    };
    [("median", 50), ("99th percentile", 99)].map(row).into()
}

/// Runs `work` while another thread runs `background` again and again.
pub fn while_repeating<T>(
    mut background: impl FnMut() -> io::Result<()> + Send,
    work: impl FnOnce() -> io::Result<T>,
) -> io::Result<T> {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        let repeating = scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                background()?;
            }
            io::Result::Ok(())
        });
        let outcome = work();
        done.store(true, Ordering::Relaxed);
        repeating.join().map_err(|_| io::Error::other("a thread panicked"))?.and(outcome)
    })
}

/// Pauses between prompts, so that each one arrives while the neighbours are busy.
pub fn paced_replies(device: &mut Device) -> io::Result<Vec<Duration>> {
    let reply = |_| {
        thread::sleep(Duration::from_millis(1));
        device.prompt_after(b"")
    };
    (0..2000).map(reply).collect()
}
