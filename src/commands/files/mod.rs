//! Commands for files, and the XPR calls with which a script becomes a protocol.

pub(super) mod contents;
pub(super) mod driver;
pub(super) mod names;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::base::fault::{Fault, Result};
use crate::lang::Value;

/// Converts a parameter to a path. An empty one is refused, because it would name the working
/// folder.
fn path_of(value: &Value) -> Result<PathBuf> {
    match &*value.to_bytes() {
        [] => Err(Fault::Failed.because("the path is empty")),
        bytes => Ok(OsStr::from_bytes(bytes).into()),
    }
}
