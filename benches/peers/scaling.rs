//! How costs grow with ten times the work, and next to busy neighbours.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::{Duration, Instant};

use crate::common::Endpoint;
use crate::device::{Device, console_output};
use crate::dialogue::{PROMPT, PROMPTS, wpl_run};
use crate::figure::{Cost, Row, median, percentile};
use crate::many_lines::ManyLines;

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
        let mut many_lines = ManyLines::start(lines, 0)?;
        let replies = (0..PROMPTS).map(|turn| many_lines.devices[turn % lines].prompt_after(b""));
        let reply = median(replies.collect::<io::Result<Vec<_>>>()?);
        Ok(Costs { start: many_lines.start_time, memory: many_lines.daemon.memory()?, reply })
    };
    Ok(growth("100 serial lines", &costs(100)?, &costs(1000)?))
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
    let alone = paced_replies(&mut ManyLines::start(1, 0)?.devices[0])?;
    // With more spinning scripts than processors, no thread of the daemon is free for the line
    // alone.
    let spinners = 2 * thread::available_parallelism()?.get();
    let spinning = paced_replies(&mut ManyLines::start(1, spinners)?.devices[0])?;
    let mut rows = Vec::new();
    for (neighbours, times) in
        [("a flooding line", beside_a_flood()?), ("two spinning scripts per processor", spinning)]
    {
        for (name, percent) in [("median", 50), ("99th percentile", 99)] {
            let [alone, compared_with] = [&alone, &times].map(|times| *percentile(times, percent));
            rows.push(Row::new(format!("beside {neighbours}, {name}"), alone, compared_with));
        }
    }
    Ok(rows)
}

fn beside_a_flood() -> io::Result<Vec<Duration>> {
    let mut many_lines = ManyLines::start(2, 0)?;
    let mut flooder = many_lines.devices.remove(1);
    let (output, done) = (console_output(1 << 20), AtomicBool::new(false));
    thread::scope(|scope| {
        let flood = scope.spawn(|| -> io::Result<()> {
            while !done.load(Ordering::Relaxed) {
                flooder.print(&output)?;
            }
            Ok(())
        });
        let times = paced_replies(&mut many_lines.devices[0]);
        done.store(true, Ordering::Relaxed);
        flood.join().map_err(|_| io::Error::other("the flood panicked"))?.and(times)
    })
}

/// Pauses between prompts, so that each one arrives while the neighbours are busy.
fn paced_replies(device: &mut Device) -> io::Result<Vec<Duration>> {
    let reply = |_| {
        thread::sleep(Duration::from_millis(1));
        device.prompt_after(b"")
    };
    (0..2000).map(reply).collect()
}
