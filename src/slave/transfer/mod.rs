//! A slave as the host of transfer protocols: group I of the programmers' interface.
//!
//! `host` lists the callbacks. Behind them, `wire` serves the line and `files` the disk, while `run`
//! takes a whole transfer from its start to `FILES`.

mod batch;
mod disk;
mod files;
mod hooks;
mod host;
mod inbound;
mod outbound;
mod plain;
mod policy;
mod progress;
mod report;
mod root;
mod run;
mod setup;
mod stream;
mod wildcards;
mod wire;

use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use batch::{Batch, Item, Receipt};
pub(crate) use disk::on_file;
pub(crate) use hooks::Hook;
pub(crate) use run::Selection;
pub(crate) use setup::{Setup, host_options};
pub(crate) use wildcards::expand;

use super::Label;
use crate::xpr::FileHandle;

/// What a slave keeps of files and transfers.
#[derive(Default)]
pub(super) struct Transfers {
    /// What the last `XprSetup` chose.
    setup: Option<Arc<Setup>>,
    hooks: HashMap<Hook, Label>,
    files: HashMap<FileHandle, Box<files::OpenFile>>,
    /// The transfer that a [`Protocol`](crate::xpr::Protocol) is running. It is put aside while a
    /// hook runs, whose commands are no part of it.
    running: Option<Box<run::Transfer>>,
    /// The line is in a transfer, of either kind, while anyone else holds this.
    busy: Arc<()>,
    meter: Option<progress::Meter>,
}
