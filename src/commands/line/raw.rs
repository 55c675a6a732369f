//! The XPR calls for raw bytes, which bypass filters and patterns.

use crate::base::fault::Result;
use crate::base::limits::INPUT_BYTES;
use crate::base::time::{Deadline, Time};
use crate::lang::{Param, check_size};
use crate::line::Line;
use crate::slave::{Args, Command, Wpi};

/// The largest single read. The receive buffer must be able to hold it.
const PART_BYTES: usize = INPUT_BYTES / 4;

pub(super) fn commands() -> Vec<Command> {
    vec![
        Command::waiting("SRead", read)
            .params([Param::variable("name"), Param::count("COUNT"), Param::time("TIME")])
            .help(
                "Reads COUNT unfiltered bytes, or as many as have arrived when TIME has passed. A \
                 short read is not an error.",
            ),
        Command::waiting("SWrite", write)
            .params([Param::value("bytes")])
            .writes_line()
            .help("Sends all of the bytes."),
        Command::waiting("SFlush", flush).help("Discards the unread input."),
        Command::waiting("SQuery", count)
            .params([Param::variable("name")])
            .help("Stores the number of unread bytes."),
    ]
}

async fn read(wpi: &mut Wpi, args: Args) -> Result<()> {
    let count = args.value(1).to_length()?;
    check_size(count)?;
    let (time, line) = (args.time(2)?, wpi.line().await?);
    let bytes = wpi.wait(read_parts(&line, count, time.deadline())).await??;
    wpi.assign(args.variable(0)?, bytes)
}

async fn read_parts(line: &Line, count: usize, deadline: Deadline) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    while bytes.len() < count {
        let had = bytes.len();
        bytes.resize(count.min(had + PART_BYTES), 0);
        let got = match line.read(&mut bytes[had..], deadline).await {
            // The next read reports the failure.
            Err(_) if had > 0 => 0,
            got => got?,
        };
        if had + got < bytes.len() {
            bytes.truncate(had + got);
            bytes.shrink_to_fit();
            break;
        }
    }
    Ok(bytes)
}

async fn write(wpi: &mut Wpi, args: Args) -> Result<()> {
    let line = wpi.line().await?;
    wpi.wait(line.send(&args.bytes(0))).await?
}

async fn flush(wpi: &mut Wpi, _: Args) -> Result<()> {
    wpi.line().await?.discard_input();
    Ok(())
}

/// Implements `SQuery`. With no input left, a lost port is an error, so that a polling loop ends.
async fn count(wpi: &mut Wpi, args: Args) -> Result<()> {
    let line = wpi.line().await?;
    wpi.wait(line.connect()).await??;
    let unread = |input: &[u8]| (!input.is_empty()).then_some((0, input.len()));
    let count = wpi.wait(line.read_with(Time::seconds(0).deadline(), unread)).await??;
    wpi.assign(args.variable(0)?, count.unwrap_or(0))
}
