//! Parses an AT command line, as ITU-T V.250 defines it.

/// One of the commands that follow `AT`.
#[derive(Debug, PartialEq)]
pub(super) enum Command {
    /// A letter and a number, as in `E1`. The prefix is `&`, `\` or `%`, as in `&D2`.
    Basic { prefix: Option<char>, letter: char, value: u32 },
    /// `D`, with the digits of the number.
    Dial(String),
    /// `S7=30`
    Set { register: u32, value: u32 },
    /// `S7?`
    Query { register: u32 },
    /// `+NAME` or `#NAME`, and what follows it: `=1`, `?` or nothing.
    Extended { name: String, argument: String },
}

/// Parses the text after `AT`. Returns `None` if it is malformed.
pub(super) fn parse(line: &str) -> Option<Vec<Command>> {
    let line: String = line.chars().filter(|c| *c != ' ').map(|c| c.to_ascii_uppercase()).collect();
    let mut rest = line.as_str();
    let mut commands = Vec::new();
    while let Some(first) = take_char(&mut rest) {
        commands.push(match first {
            'D' => Command::Dial(digits(std::mem::take(&mut rest))),
            'S' => register(&mut rest)?,
            '+' | '#' => {
                let name = take_while(&mut rest, |c| c.is_ascii_alphanumeric()).to_owned();
                Command::Extended { name, argument: take_while(&mut rest, |c| c != ';').to_owned() }
            }
            '&' | '\\' | '%' => {
                let letter = take_char(&mut rest).filter(char::is_ascii_alphabetic)?;
                Command::Basic { prefix: Some(first), letter, value: number(&mut rest)? }
            }
            'A'..='Z' => Command::Basic { prefix: None, letter: first, value: number(&mut rest)? },
            ';' => continue,
            _ => return None,
        });
    }
    Some(commands)
}

/// Returns a telephone number without its punctuation and dial modifiers.
pub(super) fn digits(number: &str) -> String {
    number.chars().filter(char::is_ascii_digit).collect()
}

fn register(rest: &mut &str) -> Option<Command> {
    let register = number(rest)?;
    match take_char(rest)? {
        '=' => Some(Command::Set { register, value: number(rest)? }),
        '?' => Some(Command::Query { register }),
        _ => None,
    }
}

/// Parses a number. An omitted number is 0.
fn number(rest: &mut &str) -> Option<u32> {
    match take_while(rest, |c| c.is_ascii_digit()) {
        "" => Some(0),
        digits => digits.parse().ok(),
    }
}

fn take_char(rest: &mut &str) -> Option<char> {
    let mut chars = rest.chars();
    let first = chars.next();
    *rest = chars.as_str();
    first
}

fn take_while<'a>(rest: &mut &'a str, wanted: impl Fn(char) -> bool) -> &'a str {
    let taken;
    (taken, *rest) = rest.split_at(rest.find(|c| !wanted(c)).unwrap_or(rest.len()));
    taken
}

/// Collects typed bytes into command lines.
#[derive(Default)]
pub(super) struct Editor {
    previous: u8,
    /// The text after `AT`, once that prefix has been typed.
    line: Option<Vec<u8>>,
    last_line: String,
}

impl Editor {
    /// Longer lines are refused.
    pub const MAX_BYTES: usize = 255;

    /// Takes one byte, and returns the line that it completes. Anything before `AT` is ignored.
    pub fn typed(&mut self, byte: u8) -> Option<&str> {
        let previous = std::mem::replace(&mut self.previous, byte);
        match (&mut self.line, [previous, byte]) {
            (None, [b'A', b'T'] | [b'a', b't']) => self.line = Some(Vec::new()),
            (None, [b'A' | b'a', b'/']) => return Some(&self.last_line),
            (Some(line), [_, b'\r']) => {
                self.last_line = String::from_utf8_lossy(line).into_owned();
                self.line = None;
                return Some(&self.last_line);
            }
            (Some(line), [_, 0x08 | 0x7f]) => line.truncate(line.len().saturating_sub(1)),
            (Some(line), [_, b' '..=0xff]) if line.len() <= Self::MAX_BYTES => line.push(byte),
            _ => {}
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_holds_many_commands_in_any_case_and_spacing() {
        let expected = [
            Command::Basic { prefix: Some('&'), letter: 'F', value: 0 },
            Command::Basic { prefix: None, letter: 'E', value: 1 },
            Command::Set { register: 7, value: 45 },
            Command::Extended { name: "VCID".into(), argument: "=1".into() },
            Command::Query { register: 0 },
            Command::Dial("95551234".into()),
        ];
        assert_eq!(parse("&f e1 S7 = 45+vcid=1;s0?dt9,W(555) 12-34").unwrap(), expected);
    }

    #[test]
    fn malformed_lines_are_refused() {
        for line in ["S7", "&", "&1", "E99999999999", "?", "é"] {
            assert_eq!(parse(line), None, "{line}");
        }
    }
}
