//! The transfer options that the host implements for every protocol.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use crate::base::fault::Result;
use crate::xpr::{OptionKind, OptionSpec, Options};

/// How the files of a transfer are stored and disposed of.
#[derive(Clone, Debug)]
pub(crate) struct Policy {
    /// Where received files go.
    pub dir: PathBuf,
    pub exists: Exists,
    /// Whether a FidoNet packet or bundle whose name is taken gets another name of the same form.
    pub keeps_mail_names: bool,
    pub max_bytes: u64,
    pub keeps_partial: bool,
    pub applies_modes: bool,
    pub uses_paths: bool,
    pub sends_paths: bool,
    pub deletes_sent: bool,
}

/// The defaults of a runtime, for the options that leave the choice to it.
#[derive(Clone, Copy)]
pub(crate) struct Defaults<'a> {
    /// Where a relative `dir=` starts.
    pub working: &'a Path,
    /// Where received files go without `dir=`.
    pub inbound: &'a Path,
    /// What `modes=auto` means.
    pub applies_modes: bool,
}

/// What to do with a received file whose name is already taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exists {
    Rename,
    Resume,
    Replace,
    Skip,
}

impl Policy {
    pub fn specs() -> Vec<OptionSpec> {
        use OptionKind::{Bool, Choice, Number, Text};
        let exists = Choice(&["rename", "resume", "replace", "skip"]);
        let sizes = Number(0..=i64::MAX as u64);
        vec![
            OptionSpec::new(
                "dir",
                Text,
                "",
                "The folder for received files. It is created if it is missing.",
            ),
            OptionSpec::new("exists", exists, "rename", "What to do when a file's name is taken."),
            OptionSpec::new(
                "mail_names",
                Bool,
                "FALSE",
                "Whether a FidoNet packet, bundle or `.tic` file whose name is taken gets another \
                 name that a tosser recognises.",
            ),
            OptionSpec::new("max_bytes", sizes, "4294967296", "The largest file to receive."),
            OptionSpec::new(
                "keep",
                Bool,
                "TRUE",
                "Whether to keep a partial file, so that it can be resumed.",
            ),
            OptionSpec::new(
                "modes",
                Choice(&["true", "false", "auto"]),
                "auto",
                "Whether a received file gets the sender's permissions. With `auto`, it does only \
                 in a command that runs in the foreground.",
            ),
            OptionSpec::new(
                "use_paths",
                Bool,
                "FALSE",
                "Whether received names keep their folders.",
            ),
            OptionSpec::new("send_paths", Bool, "FALSE", "Whether sent names keep their folders."),
            OptionSpec::new("delete", Bool, "FALSE", "Whether a file is deleted once it is sent."),
        ]
    }

    pub fn read(options: &Options, defaults: Defaults) -> Result<Self> {
        let Defaults { working, inbound, applies_modes } = defaults;
        Ok(Self {
            dir: match options.text("dir")? {
                [] => inbound.to_owned(),
                dir => working.join(OsStr::from_bytes(dir)),
            },
            exists: match options.choice("exists")? {
                "resume" => Exists::Resume,
                "replace" => Exists::Replace,
                "skip" => Exists::Skip,
                _ => Exists::Rename,
            },
            keeps_mail_names: options.bool("mail_names")?,
            max_bytes: options.number("max_bytes")?,
            keeps_partial: options.bool("keep")?,
            applies_modes: match options.choice("modes")? {
                "auto" => applies_modes,
                word => word == "true",
            },
            uses_paths: options.bool("use_paths")?,
            sends_paths: options.bool("send_paths")?,
            deletes_sent: options.bool("delete")?,
        })
    }
}
