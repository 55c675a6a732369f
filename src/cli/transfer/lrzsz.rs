//! `wpl sz`, `sb`, `sx`, `rz`, `rb` and `rx`: transfers on standard input and output, with the
//! flags of lrzsz. Each flag becomes an option of `wpl send` or `wpl receive`.

use std::path::{Component, PathBuf};

use clap::ArgAction;

use super::{Receive, Send, Transfer, Verbosity};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::cli::foreground::PortOptions;

/// The subcommands, which are also the names of the links that run them.
pub(in crate::cli) const NAMES: [&str; 6] = ["sz", "sb", "sx", "rz", "rb", "rx"];

#[derive(clap::Subcommand)]
pub(in crate::cli) enum Lrzsz {
    /// Send files by ZMODEM
    Sz(SendFlags),
    /// Send files by YMODEM
    Sb(SendFlags),
    /// Send a file by XMODEM
    Sx(SendFlags),
    /// Receive files by ZMODEM
    Rz(ReceiveFlags),
    /// Receive files by YMODEM
    Rb(ReceiveFlags),
    /// Receive a file by XMODEM
    Rx(ReceiveFlags),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Protocol {
    Xmodem,
    Ymodem,
    Zmodem,
}

#[derive(clap::Args)]
struct CommonFlags {
    /// Use XMODEM
    #[arg(short = 'X', long)]
    xmodem: bool,
    /// Use YMODEM
    #[arg(long)]
    ymodem: bool,
    /// Use ZMODEM
    #[arg(short = 'Z', long)]
    zmodem: bool,
    /// Have the receiver convert CR LF to LF
    #[arg(short, long, overrides_with = "binary")]
    ascii: bool,
    /// Convert nothing
    #[arg(short, long)]
    binary: bool,
    /// Escape every control character (ZMODEM)
    #[arg(short, long)]
    escape: bool,
    /// Wait this many tenths of a second for a reply
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    timeout: Option<u32>,
    /// Wait a day for a reply
    #[arg(short = 'O', long)]
    disable_timeouts: bool,
    /// Accepted, and has no effect
    #[arg(short = 'B', long, value_name = "N")]
    bufsize: Option<String>,
    /// Print only what was not transferred
    #[arg(short, long)]
    quiet: bool,
    /// Show progress even if standard error is not a terminal
    #[arg(short, long, action = ArgAction::Count)]
    verbose: u8,
}

#[derive(clap::Args)]
#[command(args_override_self = true, infer_long_args = true, version)]
pub(in crate::cli) struct SendFlags {
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,
    #[command(flatten)]
    common: CommonFlags,
    /// Send blocks of 1024 bytes (XMODEM and YMODEM)
    #[arg(short = 'k', long = "1k")]
    long_blocks: bool,
    /// Send blocks of up to 4 KiB (ZMODEM)
    #[arg(short = '4', long, alias = "start-4k")]
    try_4k: bool,
    /// Send blocks of up to 8 KiB (ZMODEM)
    #[arg(short = '8', long, alias = "start-8k")]
    try_8k: bool,
    /// Send blocks of at most N bytes (ZMODEM)
    #[arg(short = 'L', long, value_name = "N")]
    packetlen: Option<u32>,
    /// Wait for an acknowledgement after every N bytes (ZMODEM)
    #[arg(short = 'l', long, value_name = "N")]
    framelen: Option<u32>,
    /// Keep about N unacknowledged bytes at most (ZMODEM)
    #[arg(short, long, value_name = "N")]
    windowsize: Option<u32>,
    /// Use a 16-bit CRC (ZMODEM)
    #[arg(short = 'o', long = "16-bit-crc")]
    short_crc: bool,
    /// Send names with their folders
    #[arg(short, long)]
    full_path: bool,
    /// Delete each file once the receiver has confirmed it
    #[arg(short, long)]
    unlink: bool,
    /// Refuse paths that contain ..
    #[arg(short = 'R', long, overrides_with = "unrestrict")]
    restricted: bool,
    /// Undo --restricted
    #[arg(short = 'U', long)]
    unrestrict: bool,
    /// Ask the receiver to continue a partial file (ZMODEM)
    #[arg(short, long)]
    resume: bool,
    /// Ask the receiver to replace a file that it has (ZMODEM)
    #[arg(short = 'y', long)]
    overwrite: bool,
    /// The same, and to skip a file that it does not have (ZMODEM)
    #[arg(short = 'Y', long)]
    overwrite_or_skip: bool,
    /// Ask the receiver to skip a file that it has (ZMODEM)
    #[arg(short, long)]
    protect: bool,
    /// Ask the receiver to choose another name for a file that it has (ZMODEM)
    #[arg(short = 'E', long)]
    rename: bool,
    /// Ask the receiver to append to a file that it has (ZMODEM)
    #[arg(short = '+', long)]
    append: bool,
    /// Ask the receiver to replace only an older file (ZMODEM)
    #[arg(short, long)]
    newer: bool,
    /// Ask the receiver to replace only an older or shorter file (ZMODEM)
    #[arg(short = 'N', long)]
    newer_or_longer: bool,
}

#[derive(clap::Args)]
#[command(args_override_self = true, infer_long_args = true, version)]
pub(in crate::cli) struct ReceiveFlags {
    /// The name to store the file under, which selects XMODEM
    name: Option<PathBuf>,
    #[command(flatten)]
    common: CommonFlags,
    /// Replace a file that exists
    #[arg(short = 'y', long)]
    overwrite: bool,
    /// Skip a file that exists, which is the default except for XMODEM
    #[arg(short, long)]
    protect: bool,
    /// Choose another name for a file that exists
    #[arg(short = 'E', long)]
    rename: bool,
    /// Continue a partial file (ZMODEM)
    #[arg(short, long)]
    resume: bool,
    /// Drop the folders in the sender's names, which is the default
    #[arg(short = 'R', long, overrides_with = "unrestrict")]
    restricted: bool,
    /// Keep the folders in the sender's names, within the working folder
    #[arg(short = 'U', long)]
    unrestrict: bool,
    /// Ask for CRCs, which is the default
    #[arg(short = 'c', long)]
    with_crc: bool,
    /// Keep names in upper case, which is the default
    #[arg(short = 'u', long)]
    keep_uppercase: bool,
}

impl Lrzsz {
    pub async fn run(self) -> Result<u8> {
        match self {
            Self::Sz(flags) => flags.translate(Protocol::Zmodem)?.run().await,
            Self::Sb(flags) => flags.translate(Protocol::Ymodem)?.run().await,
            Self::Sx(flags) => flags.translate(Protocol::Xmodem)?.run().await,
            Self::Rz(flags) => flags.translate(Protocol::Zmodem)?.run().await,
            Self::Rb(flags) => flags.translate(Protocol::Ymodem)?.run().await,
            Self::Rx(flags) => flags.translate(Protocol::Xmodem)?.run().await,
        }
    }
}

/// Returns the value of the first flag that is set.
fn first_set<T>(flags: impl IntoIterator<Item = (bool, T)>) -> Option<T> {
    flags.into_iter().find_map(|(is_set, value)| is_set.then_some(value))
}

impl Transfer {
    fn set(&mut self, key: &str, value: Option<impl std::fmt::Display>) {
        self.options.extend(value.map(|value| format!("{key}={value}").into()));
    }
}

impl CommonFlags {
    fn protocol(&self) -> Option<Protocol> {
        first_set([
            (self.xmodem, Protocol::Xmodem),
            (self.ymodem, Protocol::Ymodem),
            (self.zmodem, Protocol::Zmodem),
        ])
    }

    fn transfer(&self, protocol: Protocol) -> Transfer {
        let verbosity = [(self.quiet, Verbosity::Quiet), (self.verbose > 0, Verbosity::Verbose)];
        let name = match protocol {
            Protocol::Xmodem => "xmodem",
            Protocol::Ymodem => "ymodem",
            Protocol::Zmodem => "zmodem",
        };
        let mut transfer = Transfer {
            port: PortOptions::stdio(),
            protocol: name.to_owned(),
            options: Vec::new(),
            json: false,
            verbosity: first_set(verbosity).unwrap_or_default(),
        };
        transfer.set("timeout", self.timeout.map(|tenths| format!("{tenths}00ms")));
        transfer.set("timeout", self.disable_timeouts.then_some("1d"));
        transfer.set("text", self.ascii.then_some(true));
        transfer.set("escape", (self.escape && protocol == Protocol::Zmodem).then_some("control"));
        transfer
    }
}

impl SendFlags {
    fn translate(self, default: Protocol) -> Result<Send> {
        let climbs = |file: &&PathBuf| file.components().any(|part| part == Component::ParentDir);
        if let Some(file) = self.files.iter().find(climbs).filter(|_| self.restricted) {
            let file = quoted(file.as_os_str().as_encoded_bytes());
            return Err(
                Fault::Script.because(format!("--restricted does not allow the path {file}"))
            );
        }
        let protocol = self.common.protocol().unwrap_or(default);
        let mut transfer = self.common.transfer(protocol);
        transfer.set("send_paths", Some(self.full_path));
        transfer.set("delete", Some(self.unlink));
        if protocol == Protocol::Zmodem {
            self.set_zmodem_options(&mut transfer);
        } else if self.common.ascii {
            return Err(Fault::Script.because("-a (--ascii) can send text only by ZMODEM"));
        } else {
            transfer.set("block", Some(if self.long_blocks { 1024 } else { 128 }));
        }
        Ok(Send { files: self.files, transfer })
    }

    fn set_zmodem_options(&self, transfer: &mut Transfer) {
        let request = first_set([
            (self.overwrite, "replace"),
            (self.overwrite_or_skip, "replace-only"),
            (self.protect, "skip"),
            (self.rename, "rename"),
            (self.append, "append"),
            (self.newer, "newer"),
            (self.newer_or_longer, "newer-or-longer"),
        ]);
        transfer.set("ask", request);
        transfer.set("ask_resume", Some(self.resume));
        transfer
            .set("block", self.packetlen.or(first_set([(self.try_8k, 8192), (self.try_4k, 4096)])));
        transfer.set("frame", self.framelen);
        transfer.set("window", self.windowsize);
        transfer.set("crc", self.short_crc.then_some(16));
        transfer.set("binary", Some(self.common.binary));
        transfer.set("fallback", Some(true));
    }
}

impl ReceiveFlags {
    fn translate(self, default: Protocol) -> Result<Receive> {
        let implied = self.name.is_some().then_some(Protocol::Xmodem);
        let protocol = self.common.protocol().or(implied).unwrap_or(default);
        if protocol == Protocol::Xmodem && self.name.is_none() {
            return Err(Fault::Script.because("XMODEM sends no name, so give the file one"));
        }
        let exists = first_set([
            (self.protect, "skip"),
            (self.resume, "resume"),
            (self.rename, "rename"),
            (self.overwrite || protocol == Protocol::Xmodem, "replace"),
        ]);
        let mut transfer = self.common.transfer(protocol);
        transfer.set("exists", exists.or(Some("skip")));
        transfer.set("use_paths", Some(self.unrestrict));
        if protocol == Protocol::Zmodem && !self.common.ascii && !self.common.binary {
            transfer.set("text", Some("auto"));
        }
        Ok(Receive { name: self.name, dir: None, transfer })
    }
}
