//! ZMODEM's options, as keys and as the classic letters.

use std::time::Duration;

use super::escape::Escaping;
use super::frame::{MAX_BLOCK, flag};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::xpr::{Host, OptionKind, OptionSpec};

/// How long a sender first waits for a silent receiver, unless `timeout=` is given. A person may
/// have to accept the file, and lrzsz waits this long too.
const FIRST_TIMEOUT: Duration = Duration::from_secs(60);
/// The values of `ask=`.
const REQUESTS: [&str; 8] =
    ["nothing", "replace", "skip", "rename", "append", "newer", "newer-or-longer", "replace-only"];

/// The two protocols, which differ in their defaults.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Variant {
    Zmodem,
    ZedZap,
}

impl Variant {
    pub fn specs(self) -> Vec<OptionSpec> {
        use OptionKind::{Bool, Choice, Number};
        let (block, retries, empty) = match self {
            Self::Zmodem => ("1024", "10", "FALSE"),
            Self::ZedZap => ("8192", "30", "TRUE"),
        };
        let escapes = Choice(&["minimal", "flow", "network", "control", "true", "false"]);
        let texts = Choice(&["false", "true", "auto"]);
        let frames = Number(0..=u32::MAX.into());
        vec![
            OptionSpec::block(24..=MAX_BLOCK as u64, block),
            OptionSpec::retries(retries),
            OptionSpec::timeout("10s"),
            OptionSpec::new("escape", escapes, "flow", "Which bytes the line cannot carry."),
            OptionSpec::new("text", texts, "false", "Whether line ends are converted."),
            OptionSpec::new(
                "frame",
                frames,
                "0",
                "Bytes to send before waiting for an ACK; 0 streams.",
            ),
            OptionSpec::new(
                "window",
                Number(0..=u32::MAX.into()),
                "0",
                "The most unacknowledged bytes; 0 leaves that to the line.",
            ),
            OptionSpec::new(
                "crc",
                Choice(&["32", "16"]),
                "32",
                "The longest CRC that a sender uses.",
            ),
            OptionSpec::new(
                "binary",
                Bool,
                "FALSE",
                "Whether a sender forbids the conversion of line ends.",
            ),
            OptionSpec::new(
                "ask",
                Choice(&REQUESTS),
                "nothing",
                "What a sender asks the receiver to do if it has a file of that name.",
            ),
            OptionSpec::new(
                "ask_resume",
                Bool,
                "FALSE",
                "Whether a sender asks the receiver to continue a partial file.",
            ),
            OptionSpec::new(
                "fallback",
                Bool,
                "FALSE",
                "Whether a sender uses YMODEM if the receiver asks for that.",
            ),
            OptionSpec::new("empty", Bool, empty, "Whether a batch without files is a success."),
            OptionSpec::new(
                "auto",
                Bool,
                "FALSE",
                "Whether a receive starts automatically during a wait.",
            ),
        ]
    }
}

/// When a file is treated as text.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TextMode {
    Never,
    Always,
    /// A sender decides from the file's contents, and a receiver follows the sender's flag.
    Auto,
}

impl TextMode {
    pub fn applies(self, seems_text: bool) -> bool {
        self == Self::Always || self == Self::Auto && seems_text
    }
}

/// The options of one transfer.
#[derive(Debug)]
pub(super) struct Config {
    pub variant: Variant,
    pub block: usize,
    pub retries: u32,
    pub timeout: Duration,
    pub first_timeout: Duration,
    pub escaping: Escaping,
    pub text: TextMode,
    pub frame: Option<u64>,
    pub window: u64,
    pub allows_crc_32: bool,
    /// The ZF0 of an offer that is not text.
    pub conversion: u8,
    /// The ZF1 of an offer.
    pub management: u8,
    pub falls_back: bool,
    pub allows_empty: bool,
}

impl Config {
    pub fn read(variant: Variant, host: &mut dyn Host) -> Result<Self> {
        let options = host.options(&variant.specs())?;
        let timeout = options.time("timeout")?;
        Ok(Self {
            variant,
            block: options.number("block")? as usize,
            retries: options.number("retries")? as u32,
            timeout,
            first_timeout: if host.gets("timeout").is_some() { timeout } else { FIRST_TIMEOUT },
            escaping: match options.choice("escape")? {
                "minimal" => Escaping::Minimal,
                "network" => Escaping::Network,
                "control" | "true" => Escaping::Control,
                _ => Escaping::Flow,
            },
            text: match options.choice("text")? {
                "true" => TextMode::Always,
                "auto" => TextMode::Auto,
                _ => TextMode::Never,
            },
            frame: Some(options.number("frame")?).filter(|bytes| *bytes > 0),
            window: Some(options.number("window")?).filter(|bytes| *bytes > 0).unwrap_or(u64::MAX),
            allows_crc_32: options.choice("crc")? == "32",
            conversion: match (options.bool("ask_resume")?, options.bool("binary")?) {
                (true, _) => flag::RESUME,
                (_, true) => flag::BINARY,
                _ => 0,
            },
            management: management(options.choice("ask")?),
            falls_back: options.bool("fallback")?,
            allows_empty: options.bool("empty")?,
        })
    }
}

/// Returns the specification's management option for a value of `ask=`. `rename` is lrzsz's own.
fn management(request: &str) -> u8 {
    const ONLY_IF_PRESENT: u8 = 0x80;
    match request {
        "newer-or-longer" => 1,
        "append" => 3,
        "replace" => 4,
        "replace-only" => 4 | ONLY_IF_PRESENT,
        "newer" => 5,
        "skip" => 7,
        "rename" => 8,
        _ => 0,
    }
}

/// Translates a string such as `OR,M8192`.
pub(super) fn classic(letters: &str) -> Result<Vec<(&'static str, String)>> {
    let words = letters.split([',', ' ', '\t']).filter(|word| !word.is_empty());
    words.filter_map(|word| classic_word(word).transpose()).collect()
}

fn classic_word(word: &str) -> Result<Option<(&'static str, String)>> {
    const YES_NO: &[(&str, &str)] = &[("Y", "true"), ("N", "false")];
    let refuse = |reason: String| Fault::Failed.because(format!("{}: {reason}", quoted(word)));
    let (letter, value) = word.split_at_checked(1).unwrap_or((word, ""));
    let (key, choices): (_, &[_]) = match letter.to_ascii_uppercase().as_str() {
        "T" => ("text", &[("Y", "true"), ("N", "false"), ("?", "auto")]),
        "O" => ("exists", &[("Y", "replace"), ("N", "rename"), ("R", "resume"), ("S", "skip")]),
        "Q" => ("escape", &[("Y", "minimal"), ("N", "flow")]),
        "A" => ("auto", YES_NO),
        "D" => ("delete", YES_NO),
        "K" => ("keep", YES_NO),
        "N" => ("empty", YES_NO),
        "S" => ("send_paths", YES_NO),
        "R" => ("use_paths", YES_NO),
        "F" => return Ok(Some(("frame", value.into()))),
        "M" => return Ok(Some(("block", value.into()))),
        "E" => return Ok(Some(("retries", value.into()))),
        "P" => return Ok(Some(("dir", value.into()))),
        // These letters are accepted and ignored. The line's rate, C, is measured instead.
        "B" | "C" | "X" | "Y" | "Z" => return Ok(None),
        _ => return Err(refuse("ZMODEM has no option with this letter".into())),
    };
    match choices.iter().find(|(classic, _)| classic.eq_ignore_ascii_case(value)) {
        Some((_, meaning)) => Ok(Some((key, (*meaning).into()))),
        None => {
            let known: Vec<_> = choices.iter().map(|(classic, _)| *classic).collect();
            Err(refuse(format!("{letter} takes one of {}", known.join(", "))))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn classic_letters_become_keys() {
        let options = classic("or,M8192 t?, B16,Pin/Box,dY").unwrap();
        let formatted: Vec<_> =
            options.iter().map(|(key, value)| format!("{key}={value}")).collect();
        assert_eq!(
            formatted,
            ["exists=resume", "block=8192", "text=auto", "dir=in/Box", "delete=true"]
        );
    }

    #[test]
    fn a_wrong_letter_or_value_is_named() {
        let message = |letters| classic(letters).unwrap_err().to_string();
        assert_eq!(message("OR,OX"), "\"OX\": O takes one of Y, N, R, S");
        assert_eq!(message("é"), "\"é\": ZMODEM has no option with this letter");
    }
}
