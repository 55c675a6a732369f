//! Parses a modem's lines: the result codes of ITU-T V.250, and common extensions.

/// The result codes for a call that has failed or ended.
const NO_CONNECT: [&str; 10] = [
    "NO CARRIER",
    "BUSY",
    "NO ANSWER",
    "NO DIALTONE",
    "NO DIAL TONE",
    "DELAYED",
    "BLACKLISTED",
    "BLACKLIST FULL",
    "LINE IN USE",
    "VOICE",
];

/// The result codes for a refused command, other than those that have `ERROR` as a word.
const REFUSALS: [&str; 4] = ["COMMAND NOT SUPPORT", "TOO MANY PARAMETERS", "ABORTED", "FAIL"];
/// The result codes that give a reason after a colon.
const ERRORS: [&str; 5] = ["+CME ERROR", "+CMS ERROR", "+EXT ERROR", "MODEM ERROR", "ERROR:"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Reply {
    Ok,
    Error,
    Connect {
        baud: Option<u32>,
    },
    NoConnect(&'static str),
    /// A numeric result code on whose meaning manufacturers disagree.
    VendorCode(u8),
    Ring,
    /// The modem is waiting for a command's payload.
    Prompt,
    Text,
}

impl Reply {
    /// Parses a line as a verbose result code.
    pub fn read(line: &[u8]) -> Self {
        let word = |word: &str| {
            let rest = line.strip_prefix(word.as_bytes())?;
            (!rest.first().is_some_and(u8::is_ascii_alphabetic)).then(|| rest.trim_ascii_start())
        };
        let is_error = line == b"ERROR"
            || ERRORS.iter().any(|start| line.starts_with(start.as_bytes()))
            || REFUSALS.iter().any(|refusal| line == refusal.as_bytes());
        match line {
            b"OK" => Self::Ok,
            _ if is_error => Self::Error,
            // Modules say these about a socket or a voice call, and stay in command mode.
            b"CONNECT OK" | b"CONNECT FAIL" => Self::Text,
            _ if line.starts_with(b"VOICE CALL") => Self::Text,
            _ if word("RING").or(word("+CRING")).is_some() => Self::Ring,
            _ => match word("CONNECT") {
                Some(rest) => Self::Connect { baud: rate(rest) },
                None => {
                    let known = NO_CONNECT.into_iter().find(|known| word(known).is_some());
                    known.map_or(Self::Text, Self::NoConnect)
                }
            },
        }
    }

    /// Parses a line as a numeric result code (`ATV0`).
    pub fn numeric(line: &[u8]) -> Option<Self> {
        let connect = |baud| Self::Connect { baud };
        Some(match line {
            b"0" => Self::Ok,
            b"1" => connect(None),
            b"2" => Self::Ring,
            b"3" => Self::NoConnect("NO CARRIER"),
            b"4" => Self::Error,
            b"5" => connect(Some(1200)),
            b"6" => Self::NoConnect("NO DIALTONE"),
            b"7" => Self::NoConnect("BUSY"),
            b"8" => Self::NoConnect("NO ANSWER"),
            b"10" => connect(Some(2400)),
            [b'1'..=b'9', ..] => Self::VendorCode(str::from_utf8(line).ok()?.parse().ok()?),
            _ => return None,
        })
    }
}

/// Returns the name of an extended command's line, such as `+CSQ` in `+CSQ: 20,0`.
pub(super) fn name_of(line: &[u8]) -> Option<&[u8]> {
    let [b'+' | b'^' | b'$' | b'%' | b'*' | b'#' | b'_' | b'!' | b'@', b'A'..=b'Z', ..] = line
    else {
        return None;
    };
    let is_name = |byte: &&u8| byte.is_ascii_alphanumeric() || **byte == b'_';
    Some(&line[..1 + line[1..].iter().take_while(is_name).count()])
}

/// Splits the values after a line's name at the commas that are outside quotes.
pub(super) fn fields(values: &[u8]) -> Vec<&[u8]> {
    let mut is_quoted = false;
    let separates = |byte: &u8| {
        is_quoted ^= *byte == b'"';
        *byte == b',' && !is_quoted
    };
    values.split(separates).map(<[u8]>::trim_ascii).collect()
}

pub(super) fn unquoted(field: &[u8]) -> Option<&[u8]> {
    field.strip_prefix(b"\"")?.strip_suffix(b"\"")
}

/// Returns the rate in a line such as `CARRIER 14400`, which some modems send before `CONNECT`.
pub(super) fn carrier_rate(line: &[u8]) -> Option<u32> {
    rate(line.strip_prefix(b"CARRIER")?.trim_ascii_start())
}

/// Whether a line only describes a call that is being set up.
pub(super) fn is_progress(line: &[u8]) -> bool {
    ["RINGING", "DIALING", "PROTOCOL", "COMPRESSION", "ATD", "ATA"]
        .iter()
        .any(|start| line.starts_with(start.as_bytes()))
}

fn rate(text: &[u8]) -> Option<u32> {
    let digits = text.split(|byte| !byte.is_ascii_digit()).next()?;
    str::from_utf8(digits).ok()?.parse().ok().filter(|baud| *baud > 0)
}

/// Trims the spaces, control bytes and noise that a modem leaves around a line as it wakes up.
pub(super) fn trimmed(mut line: &[u8]) -> &[u8] {
    while let [..=b' ' | 0xf8.., rest @ ..] | [rest @ .., ..=b' ' | 0xf8..] = line {
        line = rest;
    }
    line
}

/// Whether `command` dials, answers or returns to data mode.
pub(super) fn connects(command: &[u8]) -> bool {
    let command = command.to_ascii_uppercase();
    let basic = command.get(2..).unwrap_or_default().split(|byte| b"+#^$*".contains(byte)).next();
    let mut previous = b' ';
    basic.unwrap_or_default().iter().any(|&letter| {
        !b"&\\%".contains(&std::mem::replace(&mut previous, letter)) && b"ADO".contains(&letter)
    }) || command.starts_with(b"AT+CGDATA")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn connect_has_a_rate_or_none_whatever_follows() {
        let cases = [
            ("CONNECT", None),
            ("CONNECT 2400", Some(2400)),
            ("CONNECT 33600/ARQ/V34/LAPM/V42BIS", Some(33600)),
            ("CONNECT 1200/75", Some(1200)),
            ("CONNECT9600 V42bis", Some(9600)),
            ("CONNECT FAST", None),
            ("CONNECT 99999999999", None),
        ];
        for (line, baud) in cases {
            assert_eq!(Reply::read(line.as_bytes()), Reply::Connect { baud }, "{line}");
        }
    }

    #[test]
    fn a_word_that_only_starts_like_a_result_is_text() {
        for line in [
            "RINGING",
            "CONNECTED",
            "CONNECT OK",
            "VOICE CALL: BEGIN",
            "OKAY",
            "BUSYBOX",
            "+CMTI: \"SM\",1",
            "+CLIP: 1,1",
        ] {
            assert_eq!(Reply::read(line.as_bytes()), Reply::Text);
        }
    }

    #[test]
    fn only_dialling_answering_and_going_on_line_connect() {
        for command in ["ATDT555", "ata", "ATO", "ATX3 D*99#"] {
            assert!(connects(command.as_bytes()), "{command}");
        }
        for command in ["AT", "A", "AT&D2", "AT+CMGD=1", "AT\\A1%D0", "ATH"] {
            assert!(!connects(command.as_bytes()), "{command}");
        }
    }
}
