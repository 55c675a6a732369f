//! What a logger and a protocol written in WPL do, compared with Python and lrzsz.

use std::fs::File;
use std::io::{self, Read, Write};
use std::time::{Duration, Instant};

use crate::common::{self, Endpoint, random_bytes};
use crate::device::console_output;
use crate::dialogue::{connect, wpl_run};
use crate::figure::Row;
use crate::process::Launch;

const PYTHON_PEERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/target/peers/python");
const LOG: &str = "lines.log";

const XMODEM: &str = include_str!("../../scripts/xmodem.wpl");
const SENT: &str = "data.bin";
const EOT: u8 = 0x04;
const ACK: u8 = 0x06;

pub fn logger() -> io::Result<Vec<Row>> {
    let python = |reader: &'static str| {
        move |endpoint: &Endpoint| {
            let mut launch =
                Launch::new("/usr/bin/python3", &["logger.py", reader, &endpoint.path])?;
            launch.command.env("PYTHONPATH", PYTHON_PEERS);
            launch.with_file("logger.py", include_str!("logger.py"))
        }
    };
    let ours = time_per_line(200_000, |endpoint| wpl_run(include_str!("logger.wpl"), endpoint))?;
    let (serial, file) =
        (time_per_line(5000, python("pyserial"))?, time_per_line(200_000, python("file"))?);
    Ok(vec![
        Row::new("read a line and append it to a file", ours, serial).compared_with("pyserial"),
        Row::new("the same, with the port opened as a plain file", ours, file)
            .compared_with("CPython"),
    ])
}

fn time_per_line(
    count: u32,
    launch: impl Fn(&Endpoint) -> io::Result<Launch>,
) -> io::Result<Duration> {
    let output = console_output(100 * count as usize);
    let lines = output.split_inclusive(|byte| *byte == b'\n').take(count as usize);
    let output = lines.flatten().copied().collect::<Vec<_>>();
    let (mut device, program) = connect(launch)?;
    let time = device.time_reply(&[&output, b"end\r\n"]).map_err(|it| program.add_stderr(it))?;
    if !program.read(LOG)?.iter().eq(output.iter().filter(|byte| **byte != b'\r')) {
        return Err(program.add_stderr("the log differs from the lines"));
    }
    Ok(time / count)
}

pub fn xmodem() -> io::Result<Vec<Row>> {
    let file = random_bytes(2 << 20, 0);
    let ours = time_sender(&file, |endpoint| {
        Launch::new(common::wpl(), &["run", "xmodem.wpl!send", SENT, "--port", &endpoint.path])?
            .with_file("xmodem.wpl", XMODEM)
    })?;
    let theirs = time_sender(&file, |endpoint| Launch::new("sx", &["-q", SENT])?.on(endpoint))?;
    let work = "send 2 MiB by XMODEM with `scripts/xmodem.wpl`";
    Ok(vec![Row::new(work, ours, theirs).compared_with("`sx`")])
}

fn time_sender(
    file: &[u8],
    launch: impl Fn(&Endpoint) -> io::Result<Launch>,
) -> io::Result<Duration> {
    let endpoint = Endpoint::terminal()?;
    let sender = launch(&endpoint)?.with_file(SENT, file)?.start()?;
    let (time, received) = receive(&endpoint).map_err(|error| sender.add_stderr(error))?;
    sender.finish()?;
    if received != file {
        return Err(sender.add_stderr("the file arrived changed"));
    }
    Ok(time)
}

/// Acknowledges each block at once. Returns the time from the first block to the end, and the data.
fn receive(endpoint: &Endpoint) -> io::Result<(Duration, Vec<u8>)> {
    let mut line = File::from(endpoint.line.try_clone()?);
    let mut requests = (0..10).map(|_| {
        (&line).write_all(b"C")?;
        endpoint.has_output_within(Duration::from_secs(1))
    });
    requests.find(|answer| !matches!(answer, Ok(false))).ok_or(io::ErrorKind::TimedOut)??;
    let (start, mut data, mut block) = (Instant::now(), Vec::new(), [0; 133]);
    loop {
        let count = line.read(&mut block)?;
        if block[..count] == [EOT] {
            let time = start.elapsed();
            return line.write_all(&[ACK]).map(|()| (time, data));
        }
        line.read_exact(&mut block[count..])?;
        data.extend(&block[3..131]);
        line.write_all(&[ACK])?;
    }
}
