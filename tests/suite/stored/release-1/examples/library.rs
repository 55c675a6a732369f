//! A command library in Rust: NMEA 0183 sentences, as GPS receivers and boats' instruments send them.
//!
//! `cargo run --example library -- PORT` prints the first position that comes on the port.

use std::time::{Duration, Instant};

use wpl::xpr::Host;
use wpl::{Args, Command, Fault, Launch, Library, List, Param, Result, Runtime, Time, Value, Wpi};

const SCRIPT: &str = r#"
    NmeaSend "PMTK220,1000"
    NmeaRead fix GPGLL 60
    Return "$(fix[1]) $(fix[2]), $(fix[3]) $(fix[4]) (damaged sentences: $(nmea.damaged ?? 0))"
"#;

const LONGEST_SENTENCE: usize = 82;

struct Nmea;

impl Library for Nmea {
    fn name(&self) -> &str {
        "NMEA 0183"
    }

    fn commands(&self) -> Vec<Command> {
        vec![
            Command::waiting("NmeaSend", send)
                .params([Param::value("text")])
                .writes_line()
                .help("Sends a sentence, with its `$` and its checksum."),
            Command::waiting("NmeaRead", read)
                .params([Param::variable("name"), Param::value("kind"), Param::time("TIME")])
                .help("Waits for a sound sentence of this kind, and assigns its fields."),
        ]
    }
}

fn sentence(text: &[u8]) -> Vec<u8> {
    let checksum = text.iter().fold(0, |sum, byte| sum ^ byte);
    [b"$", text, format!("*{checksum:02X}\r\n").as_bytes()].concat()
}

/// Any command of the table can be called, with parameters that stay data.
async fn send(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.docmd("Send", &[sentence(&args.bytes(0)).into()], &[]).await
}

async fn read(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (kind, time, began) = (args.bytes(1), args.time(2)?, Instant::now());
    loop {
        let line = next_line(wpi, time, began).await?;
        let text = line.get(1..line.len().saturating_sub("*00\r\n".len())).unwrap_or_default();
        let mut fields = text.split(|byte| *byte == b',');
        if sentence(text) != line {
            wpi.setvarnum("nmea.damaged", wpi.getvarnum("nmea.damaged").unwrap_or(0) + 1)?;
        } else if fields.next() == Some(&kind) {
            return wpi.assign(args.variable(0)?, List::of(fields)?);
        }
    }
}

/// Reads through the XPR callbacks. The slave can be told commands and stopped meanwhile.
async fn next_line(wpi: &mut Wpi, time: Time, began: Instant) -> Result<Vec<u8>> {
    let (mut line, mut byte) = (Vec::new(), [0]);
    while !line.ends_with(b"\n") && line.len() < LONGEST_SENTENCE {
        let left = time.duration().unwrap_or(Duration::MAX).saturating_sub(began.elapsed());
        if left.is_zero() || wpi.sread(&mut byte, left).await? == 0 {
            return Err(Fault::Timeout.because(format!("waited {time} for a sentence")));
        }
        line.extend(byte);
    }
    Ok(line)
}

/// Asks the receiver on `port` where it is.
pub async fn position(port: &str) -> Result<Option<Value>> {
    let runtime = Runtime::builder().library(Nmea).build()?;
    runtime.load_text("gps", SCRIPT).await?;
    let slave = runtime.launch(Launch::new("GPS", "gps!").port(port)).await?;
    let ending = slave.ended().await;
    runtime.shutdown().await;
    ending.into_result()
}

#[cfg(not(test))]
#[tokio::main]
async fn main() -> Result<()> {
    let usage = || Fault::Script.because("usage: library PORT");
    if let Some(position) = position(&std::env::args().nth(1).ok_or_else(usage)?).await? {
        println!("{}", position.to_string_lossy());
    }
    Ok(())
}
