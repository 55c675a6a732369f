//! Commands that find, examine, create and remove files by name.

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
use crate::slave::{Args, Command, Wpi};
use crate::transfer::{expand, on_file};
use crate::xpr::Host;

pub(in crate::commands) fn commands() -> Vec<Command> {
    let (name, path) = (|| Param::variable("name"), || Param::value("path"));
    vec![
        Command::waiting("FInfo", info).params([name(), path()]).help(
            "Stores a map with the file's `size`, the time it was `modified` (in seconds \
                 since 1970), and whether it looks like `text`.",
        ),
        Command::waiting("FFirst", first).params([name(), Param::paths("pattern")]).help(
            "Lists the matching paths in sorted order, and stores the first in `name`. If \
                 there is none, `OK` is false. Only wildcards that are written in the script are \
                 expanded, and they do not match a leading dot. The list lasts until the current \
                 scope ends, so lists can nest.",
        ),
        Command::in_turn("FNext", next).params([name()]).help(
            "Stores the next path of the most recent `FFirst` list. After the last path, `OK` \
                 is false.",
        ),
        Command::waiting("Unlink", unlink).params([path()]).help("Deletes a file."),
        Command::waiting("MakeDir", make_dir)
            .params([path()])
            .options([Param::value("private")])
            .help(
                "Creates a folder and any missing parents. With `private=TRUE`, other users \
                 cannot open the folders that it creates.",
            ),
        Command::waiting("Rename", rename)
            .params([path(), Param::value("new")])
            .options([Param::value("replace")])
            .help(
                "Syncs a file to disk and renames it atomically within its file system. It fails \
                 if the new path exists, unless `replace=TRUE`.",
            ),
    ]
}

/// The paths that `FNext` has not returned yet.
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
    let path = wpi.vm.held::<Listing>().next().ok_or_else(no_list)?.0.lock().next();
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
    wpi.wait_uninterruptibly(on_file(&path, make)).await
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
    wpi.wait_uninterruptibly(work).await
}

fn sync(path: &Path) -> io::Result<()> {
    // Opening anything else, such as a FIFO or a serial port, could block or have side effects.
    if !fs::symlink_metadata(path)?.is_file() {
        return Ok(());
    }
    File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?.sync_all()
}

fn move_file(old: &Path, new: &Path, replaces: bool) -> io::Result<()> {
    let flags = if replaces { RenameFlags::empty() } else { RenameFlags::NOREPLACE };
    match renameat_with(CWD, old, CWD, new, flags) {
        // NFS does not support that flag, but a hard link never replaces a file either.
        Err(Errno::INVAL) if !replaces => {
            fs::hard_link(old, new).and_then(|()| fs::remove_file(old))?
        }
        renamed => renamed?,
    }
    let folder = new.parent().filter(|folder| !folder.as_os_str().is_empty());
    // The folder may be writable but not readable. The file has been moved all the same.
    File::open(folder.unwrap_or(Path::new("."))).map_or(Ok(()), |folder| folder.sync_all())
}
