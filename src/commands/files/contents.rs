//! Commands that open, read and write files.

use std::io::SeekFrom;

use memchr::memchr2;

use super::path_of;
use crate::base::fault::Result;
use crate::lang::{Param, Value, check_size};
use crate::slave::{Args, Command, Wpi};
use crate::xpr::{FileHandle, Host, Mode, Open, Outcome};

/// A large count is read in pieces that double up to this, so that asking a small file for it allocates little.
const PIECE_BYTES: usize = 256 * 1024;
/// Enough for most lines.
const LINE_BYTES: usize = 256;

pub(in crate::commands) fn commands() -> Vec<Command> {
    let (name, handle) = (|| Param::variable("name"), || Param::value("HANDLE"));
    let mode = Param::value("mode").checked_by(|mode| mode_of(mode).map(drop));
    vec![
        Command::waiting("FOpen", open)
            .params([name(), Param::value("path"), mode])
            .help(
                "Opens a file in one of C's modes: `r`, `w`, `a`, `r+`, `w+`, `a+`, or `wx`, which \
                 fails if the file exists. A `b` in it changes nothing. The handle goes into `name`, \
                 and closes when this scope ends.",
            ),
        Command::waiting("FClose", close).params([handle()]).help("Closes a file now."),
        Command::waiting("FRead", read).params([name(), handle(), Param::count("COUNT")]).help(
            "Reads that many bytes, or those that are left. At the end of the file it gives empty \
             text, and `OK` is false.",
        ),
        Command::waiting("FReadLine", read_line).params([name(), handle()]).help(
            "Reads a line without its end: LF, CRLF or CR. At the end of the file it gives empty \
             text, and `OK` is false.",
        ),
        Command::waiting("FWrite", write)
            .params([handle(), Param::value("bytes")])
            .help("Writes exactly these bytes, and holds none back."),
        Command::waiting("FSeek", seek)
            .params([handle(), Param::integer("OFFSET")])
            .options([Param::choice("from", &["start", "here", "end"])])
            .help(
                "Moves to an offset from the `start`, unless `from=` is `here` or `end`. `RESULT` is \
                 the new offset from the start.",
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

fn next_piece(so_far: &[u8]) -> usize {
    so_far.len().clamp(LINE_BYTES, PIECE_BYTES)
}

/// Adds up to `most` bytes of `file` to `bytes`, and says whether it had that many.
async fn read_more(
    wpi: &mut Wpi,
    file: FileHandle,
    bytes: &mut Vec<u8>,
    most: usize,
) -> Result<bool> {
    let start = bytes.len();
    check_size(start)?;
    bytes.resize(start + most, 0);
    let count = wpi.fread(file, &mut bytes[start..]).await?;
    bytes.truncate(start + count);
    Ok(count == most)
}

fn deliver(wpi: &mut Wpi, args: &Args, mut bytes: Vec<u8>, at_end: bool) -> Result<()> {
    check_size(bytes.len())?;
    bytes.shrink_to_fit();
    wpi.set_ok(!at_end);
    wpi.assign(args.variable(0)?, bytes)
}

async fn read(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (file, count) = (handle_of(args.value(1))?, args.value(2).to_count::<usize>()?);
    let mut bytes = Vec::new();
    loop {
        let most = (count - bytes.len()).min(next_piece(&bytes));
        if !read_more(wpi, file, &mut bytes, most).await? || bytes.len() == count {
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
        let most = next_piece(&bytes);
        let has_more = read_more(wpi, file, &mut bytes, most).await?;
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
        // The host refuses a place past `i64::MAX`, which is what a negative one becomes.
        _ => SeekFrom::Start(offset.cast_unsigned()),
    };
    let position = wpi.fseek(file, to).await?;
    wpi.set_result(Some(position.into()));
    Ok(())
}
