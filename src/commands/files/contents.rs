//! Commands that open, read and write files.

use std::io::SeekFrom;

use memchr::memchr2;

use super::path_of;
use crate::base::fault::Result;
use crate::lang::{Param, Value, check_size};
use crate::slave::{Args, Command, Wpi};
use crate::xpr::{FileHandle, Host, Mode, Open, Outcome};

/// A large count is read in chunks that double up to this size, so that a small file allocates
/// little.
const MAX_CHUNK_BYTES: usize = 256 * 1024;
/// Enough for most lines.
const LINE_BYTES: usize = 256;

pub(in crate::commands) fn commands() -> Vec<Command> {
    let (name, handle) = (|| Param::variable("name"), || Param::value("HANDLE"));
    let mode = Param::value("mode").checked_by(|mode| mode_of(mode).map(drop));
    vec![
        Command::waiting("FOpen", open).params([name(), Param::value("path"), mode]).help(
            "Opens a file in one of C's modes: `r`, `w`, `a`, `r+`, `w+`, `a+`, or `wx`, \
                 which fails if the file exists. A `b` in the mode is ignored. The handle is \
                 stored in `name`, and the file is closed when the current scope ends.",
        ),
        Command::waiting("FClose", close).params([handle()]).help("Closes a file now."),
        Command::waiting("FRead", read).params([name(), handle(), Param::count("COUNT")]).help(
            "Reads COUNT bytes, or as many as are left. At the end of the file it stores \
                 empty text and sets `OK` to false.",
        ),
        Command::waiting("FReadLine", read_line).params([name(), handle()]).help(
            "Reads a line, without its LF, CRLF or CR. At the end of the file it stores empty \
                 text and sets `OK` to false.",
        ),
        Command::waiting("FWrite", write)
            .params([handle(), Param::value("bytes")])
            .help("Writes exactly these bytes, without buffering."),
        Command::waiting("FSeek", seek)
            .params([handle(), Param::integer("OFFSET")])
            .options([Param::choice("from", &["start", "here", "end"])])
            .help(
                "Moves to an offset from the start of the file, from the current position \
                 (`from=here`) or from the end (`from=end`). `RESULT` is the new offset from the \
                 start.",
            ),
    ]
}

fn handle_of(value: &Value) -> Result<FileHandle> {
    match value {
        Value::File(file) => Ok(*file),
        other => {
            Err(other.is_not("a file handle: write $(name), with the variable that FOpen set"))
        }
    }
}

fn mode_of(value: &Value) -> Result<Mode> {
    Ok(match value.to_string_lossy().to_ascii_lowercase().replacen('b', "", 1).as_str() {
        "r" => Mode::Read,
        "w" => Mode::Write,
        "a" => Mode::Append,
        "r+" => Mode::ReadUpdate,
        "w+" => Mode::WriteUpdate,
        "a+" => Mode::AppendUpdate,
        "wx" => Mode::WriteNew,
        _ => return Err(value.is_not("one of the modes r, w, a, r+, w+, a+ and wx")),
    })
}

async fn open(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (path, mode) = (path_of(args.value(1))?, mode_of(args.value(2))?);
    // Only the files of a batch are ever skipped.
    let Some(opened) = wpi.fopen(Open::Path(&path, mode)).await? else { return Ok(()) };
    wpi.close_with_scope(opened.file)?;
    wpi.assign(args.variable(0)?, opened.file)
}

async fn close(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.fclose(handle_of(args.value(0))?, Outcome::Complete).await
}

fn next_chunk_size(so_far: &[u8]) -> usize {
    so_far.len().clamp(LINE_BYTES, MAX_CHUNK_BYTES)
}

/// Appends up to `max` bytes of `file` to `bytes`, and returns whether it had that many.
async fn read_more(
    wpi: &mut Wpi,
    file: FileHandle,
    bytes: &mut Vec<u8>,
    max: usize,
) -> Result<bool> {
    let start = bytes.len();
    check_size(start)?;
    bytes.resize(start + max, 0);
    let count = wpi.fread(file, &mut bytes[start..]).await?;
    bytes.truncate(start + count);
    Ok(count == max)
}

fn deliver(wpi: &mut Wpi, args: &Args, mut bytes: Vec<u8>, at_end: bool) -> Result<()> {
    check_size(bytes.len())?;
    bytes.shrink_to_fit();
    wpi.set_ok(!at_end);
    wpi.assign(args.variable(0)?, bytes)
}

async fn read(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (file, count) = (handle_of(args.value(1))?, args.value(2).to_length()?);
    let mut bytes = Vec::new();
    loop {
        let max = (count - bytes.len()).min(next_chunk_size(&bytes));
        if !read_more(wpi, file, &mut bytes, max).await? || bytes.len() == count {
            let at_end = bytes.is_empty() && count > 0;
            return deliver(wpi, &args, bytes, at_end);
        }
    }
}

async fn read_line(wpi: &mut Wpi, args: Args) -> Result<()> {
    let file = handle_of(args.value(1))?;
    let mut bytes = Vec::new();
    let length = loop {
        let searched = bytes.len();
        let max = next_chunk_size(&bytes);
        let has_more = read_more(wpi, file, &mut bytes, max).await?;
        match memchr2(b'\r', b'\n', &bytes[searched..]) {
            Some(at) => break searched + at,
            None if has_more => {}
            None => break bytes.len(),
        }
    };
    if bytes[length..] == *b"\r" {
        read_more(wpi, file, &mut bytes, 1).await?;
    }
    let at_end = bytes.is_empty();
    let unused = match bytes.split_off(length)[..] {
        [b'\r', b'\n', ref rest @ ..] | [_, ref rest @ ..] => rest.len(),
        [] => 0,
    };
    wpi.fseek(file, SeekFrom::Current(-(unused as i64))).await?;
    deliver(wpi, &args, bytes, at_end)
}

async fn write(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.fwrite(handle_of(args.value(0))?, &args.bytes(1)).await
}

async fn seek(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (file, offset) = (handle_of(args.value(0))?, args.int(1)?);
    let from = args.option("from").map(|word| word.to_string_lossy().to_ascii_lowercase());
    let to = match from.as_deref() {
        Some("here") => SeekFrom::Current(offset),
        Some("end") => SeekFrom::End(offset),
        // A negative offset becomes greater than `i64::MAX`, which the host refuses.
        _ => SeekFrom::Start(offset.cast_unsigned()),
    };
    let position = wpi.fseek(file, to).await?;
    wpi.set_result(Some(position.into()));
    Ok(())
}
