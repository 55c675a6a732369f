//! ZMODEM's options, as keys and as the classic letters.

use std::time::Duration;

use super::escape::Escaping;
use super::frame::MAX_BLOCK;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::xpr::{Host, OptionKind, OptionSpec};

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
            OptionSpec::block(64..=MAX_BLOCK as u64, block),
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
    pub escaping: Escaping,
    pub text: TextMode,
    pub frame: Option<u64>,
    pub allows_empty: bool,
}

impl Config {
    pub fn read(variant: Variant, host: &mut dyn Host) -> Result<Self> {
        let options = host.options(&variant.specs())?;
        Ok(Self {
            variant,
            block: options.number("block")? as usize,
            retries: options.number("retries")? as u32,
            timeout: options.time("timeout")?,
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
            allows_empty: options.bool("empty")?,
        })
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
