//! Answering prompts, compared with expect.

use std::io;
use std::time::Duration;

use crate::common::{self, Endpoint, median};
use crate::device::{self, Device, console_output};
use crate::figure::Row;
use crate::process::{Launch, Process};

pub const PROMPTS: usize = 20_000;

/// What a program waits for, in each language.
pub struct Awaited {
    wpl: &'static str,
    expect: &'static str,
}

pub const PROMPT: Awaited = Awaited { wpl: r#""board> ""#, expect: r#"-ex "board> " {}"# };
pub const PROMPT_OR_PANIC: Awaited = Awaited {
    wpl: r#""board> " re'Kernel panic - [a-z ]+: \w+'"#,
    expect: r#"-ex "board> " {} -re {Kernel panic - [a-z ]+: \w+} {}"#,
};

impl Awaited {
    /// A script that says that it is ready, and then answers for ever.
    pub fn wpl_script(&self) -> String {
        format!("While TRUE\n    Send \"ok\\r\"\n    Expect 600 {}\nEnd\n", self.wpl)
    }

    pub fn expect(&self, endpoint: &Endpoint) -> io::Result<Launch> {
        let script = format!(
            "log_user 0
             set timeout 600
             set line [open {} r+]
             fconfigure $line -translation binary -buffering none
             spawn -noecho -open $line
             while 1 {{
                 send \"ok\\r\"
                 expect {} default {{exit 1}}
             }}",
            endpoint.path, self.expect
        );
        Launch::new("expect", &["answer.exp"])?.with_file("answer.exp", script)
    }
}

pub fn wpl_run(script: &str, endpoint: &Endpoint) -> io::Result<Launch> {
    let arguments = ["run", "answer.wpl", "--port", &endpoint.path];
    Launch::new(common::wpl(), &arguments)?.with_file("answer.wpl", script)
}

/// Starts a program on a line of its own, and waits until it is ready.
pub fn connect(launch: impl Fn(&Endpoint) -> io::Result<Launch>) -> io::Result<(Device, Process)> {
    let endpoint = Endpoint::terminal()?;
    let program = launch(&endpoint)?.start()?;
    Ok((Device::await_ready(endpoint, &program)?, program))
}

fn compare(
    work: &str,
    awaited: &Awaited,
    time: impl Fn(&mut Device) -> io::Result<Duration>,
) -> io::Result<Vec<Row>> {
    let time = |(mut device, program): (Device, Process)| {
        time(&mut device).map_err(|error| program.add_stderr(error))
    };
    let ours = time(connect(|endpoint| wpl_run(&awaited.wpl_script(), endpoint))?)?;
    let theirs = time(connect(|endpoint| awaited.expect(endpoint))?)?;
    Ok(vec![Row::new(work, ours, theirs).compared_with("expect")])
}

pub fn reply() -> io::Result<Vec<Row>> {
    compare("prompt to reply, median", &PROMPT, |device| device.reply_times(PROMPTS).map(median))
}

pub fn console() -> io::Result<Vec<Row>> {
    let output = console_output(20_000_000);
    let work = "20 MB of console output, waiting for a literal and a regular expression";
    let mut rows = compare(work, &PROMPT_OR_PANIC, |device| device.prompt_after(&output))?;
    let floor =
        Row::new("the same, compared with only reading it", rows[0].first, only_reading(&output)?);
    rows.push(floor.compared_with("`head`"));
    Ok(rows)
}

/// What the pseudo-terminal itself costs: the time of a program that only counts the bytes.
fn only_reading(output: &[u8]) -> io::Result<Duration> {
    let count = output.len() + device::PROMPT.len();
    let script = format!(r"printf 'ok\r'; head -c {count} >/dev/null; printf 'ok\r'; exec cat");
    let (mut device, program) =
        connect(|endpoint| Launch::new("sh", &["-c", &script])?.on(endpoint))?;
    device.prompt_after(output).map_err(|error| program.add_stderr(error))
}
