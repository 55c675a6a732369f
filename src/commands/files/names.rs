//! Commands that find, examine, make and remove files by their names.

use std::fs::{self, File};
use std::io;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use rustix::fs::{CWD, RenameFlags, renameat_with};
use rustix::io::Errno;

use super::path_of;
use crate::base::escape::Escaped;
use crate::base::fault::{Fault, Result};
use crate::lang::{Map, Param, Value};
use crate::slave::transfer::{expand, on_file};
use crate::slave::{Args, Command, Wpi};
use crate::xpr::Host;

pub(in crate::commands) fn commands() -> Vec<Command> {
    let (name, path) = (|| Param::variable("name"), || Param::value("path"));
    vec![
        Command::waiting("FInfo", info).params([name(), path()]).help(
            "Gives a map of a file's `size`, when it was `modified` (in seconds since 1970), and \
             whether it looks like `text`.",
        ),
        Command::waiting("FFirst", first).params([name(), Param::paths("pattern")]).help(
            "Lists the paths that match, in order, and gives the first. With none, `OK` is false. \
             Only wildcards written in the script expand, and none matches a leading dot. The list \
             lasts until this scope ends, so lists can nest.",
        ),
        Command::in_turn("FNext", next)
            .params([name()])
            .help("Gives the next path of the latest list. After the last, `OK` is false."),
        Command::waiting("Unlink", unlink).params([path()]).help("Deletes a file."),
        Command::waiting("MakeDir", make_dir)
            .params([path()])
            .options([Param::value("private")])
            .help(
                "Makes a folder, and those above it, unless they exist. With `private=TRUE`, other \
                 users cannot open those that it makes.",
            ),
        Command::waiting("Rename", rename)
            .params([path(), Param::value("new")])
            .options([Param::value("replace")])
            .help(
                "Syncs a file to disk and gives it a new path in the same file system, in one step. \
                 It fails if that exists, unless `replace=TRUE`.",
            ),
    ]
}

/// The paths that `FNext` has yet to give.
struct Listing(Mutex<std::vec::IntoIter<PathBuf>>);

async fn info(wpi: &mut Wpi, args: Args) -> Result<()> {
    let info = wpi.finfo(&path_of(args.value(1))?).await?;
    let modified = info.modified.and_then(|time| jiff::Timestamp::try_from(time).ok());
    let map = Map::of([
        ("size", info.size.into()),
        ("modified", modified.unwrap_or_default().as_second().into()),
        ("text", info.text.into()),
    ])?;
    wpi.assign(args.variable(0)?, map)
}

async fn first(wpi: &mut Wpi, args: Args) -> Result<()> {
    let folder = wpi.runtime().folder().to_owned();
    let paths = wpi.wait(expand(&folder, &args.bytes(1))).await??;
    wpi.hold(Listing(Mutex::new(paths.into_iter())))?;
    next(wpi, args)
}

fn next(wpi: &mut Wpi, args: Args) -> Result<()> {
    let no_list = || Fault::Script.because("FNext needs an FFirst in this scope or one around it");
    let path = wpi.held::<Listing>().next().ok_or_else(no_list)?.0.lock().next();
    wpi.set_ok(path.is_some());
    wpi.assign(args.variable(0)?, path.unwrap_or_default().into_os_string().into_vec())
}

async fn unlink(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.unlink(&path_of(args.value(0))?).await
}

fn full_path(wpi: &Wpi, value: &Value) -> Result<PathBuf> {
    Ok(wpi.path(path_of(value)?.as_os_str().as_bytes()))
}

async fn make_dir(wpi: &mut Wpi, args: Args) -> Result<()> {
    let path = full_path(wpi, args.value(0))?;
    let mode = if args.option("private").is_some_and(Value::is_true) { 0o700 } else { 0o777 };
    let target = path.clone();
    let make = move || fs::DirBuilder::new().recursive(true).mode(mode).create(target);
    wpi.wait_regardless(on_file(&path, make)).await
}

async fn rename(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (old, new) = (full_path(wpi, args.value(0))?, full_path(wpi, args.value(1))?);
    let replaces = args.option("replace").is_some_and(Value::is_true);
    let subject = format!("cannot rename {}", Escaped(old.as_os_str().as_bytes()));
    let work = async {
        let source = old.clone();
        on_file(&old, move || sync(&source)).await?;
        let moved = on_file(&new.clone(), move || move_file(&old, &new, replaces)).await;
        moved.map_err(|failure| failure.about(subject))
    };
    wpi.wait_regardless(work).await
}

fn sync(path: &Path) -> io::Result<()> {
    // Opening anything else, such as a pipe or a serial port, could wait or do harm.
    if !fs::symlink_metadata(path)?.is_file() {
        return Ok(());
    }
    File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?.sync_all()
}

fn move_file(old: &Path, new: &Path, replaces: bool) -> io::Result<()> {
    let flags = if replaces { RenameFlags::empty() } else { RenameFlags::NOREPLACE };
    match renameat_with(CWD, old, CWD, new, flags) {
        // NFS has no such flag, but a new link never replaces either.
        Err(Errno::INVAL) if !replaces => {
            fs::hard_link(old, new).and_then(|()| fs::remove_file(old))?
        }
        renamed => renamed?,
    }
    let folder = new.parent().filter(|folder| !folder.as_os_str().is_empty());
    // A folder may let us write and not read. The file has moved all the same.
    File::open(folder.unwrap_or(Path::new("."))).map_or(Ok(()), |folder| folder.sync_all())
}
