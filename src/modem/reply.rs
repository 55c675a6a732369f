//! Parses a modem's lines: the result codes of ITU-T V.250, and common extensions.

/// The result codes for a call that has failed or ended.
const NO_CONNECT: [&str; 8] = [
    "NO CARRIER",
    "BUSY",
    "NO ANSWER",
    "NO DIALTONE",
    "NO DIAL TONE",
    "DELAYED",
    "BLACKLISTED",
    "VOICE",
];

/// The unsolicited result codes of cellular modems. Each can also answer a command of the same
/// name.
const UNSOLICITED: [&str; 12] = [
    "+CMTI", "+CDSI", "+CREG", "+CGREG", "+CEREG", "+CGEV", "+CIEV", "+CUSD", "+CTZV", "^RSSI",
    "^MODE", "^BOOT",
];

#[derive(Debug, PartialEq)]
pub(super) enum Reply {
    Ok,
    Error(Vec<u8>),
    Connect {
        baud: Option<u32>,
    },
    NoConnect(&'static str),
    Ring,
    /// The caller's number.
    Caller(Vec<u8>),
    /// The rest of caller ID: its date, time and name.
    CallerDetail,
    /// A text message is on the next line.
    MessageFollows,
    Text(Vec<u8>),
}

impl Reply {
    /// Parses a line as a verbose result code.
    pub fn read(line: &[u8]) -> Self {
        let word = |word: &str| {
            let rest = line.strip_prefix(word.as_bytes())?;
            (!rest.first().is_some_and(u8::is_ascii_alphabetic)).then(|| rest.trim_ascii_start())
        };
        let field = |name| Some(word(name)?.strip_prefix(b"=")?.trim_ascii_start());
        if line == b"OK" {
            Self::Ok
        } else if line == b"ERROR" || word("+CME ERROR").or(word("+CMS ERROR")).is_some() {
            Self::Error(line.to_vec())
        } else if let Some(rest) = word("CONNECT") {
            Self::Connect { baud: rate(rest) }
        } else if let Some(known) = NO_CONNECT.into_iter().find(|known| word(known).is_some()) {
            Self::NoConnect(known)
        } else if word("RING").or(word("+CRING")).is_some() {
            Self::Ring
        } else if let Some(number) = field("NMBR").or(field("DDN_NMBR")) {
            Self::Caller(number.to_vec())
        } else if let Some(number) = word("+CLIP").and_then(first_quoted) {
            Self::Caller(number.to_vec())
        } else if ["DATE", "TIME", "NAME", "MESG"].into_iter().any(|name| field(name).is_some()) {
            Self::CallerDetail
        } else if word("+CMT").is_some() {
            Self::MessageFollows
        } else {
            Self::Text(line.to_vec())
        }
    }
}

/// Parses a line as a numeric result code (`ATV0`).
pub(super) fn numeric(line: &[u8]) -> Option<Reply> {
    let connect = |baud| Reply::Connect { baud };
    Some(match line {
        b"0" => Reply::Ok,
        b"2" => Reply::Ring,
        b"3" => Reply::NoConnect("NO CARRIER"),
        b"4" => Reply::Error(b"ERROR".to_vec()),
        b"5" => connect(Some(1200)),
        b"6" => Reply::NoConnect("NO DIALTONE"),
        b"7" => Reply::NoConnect("BUSY"),
        b"8" => Reply::NoConnect("NO ANSWER"),
        b"10" => connect(Some(2400)),
        b"11" => connect(Some(4800)),
        b"12" => connect(Some(9600)),
        // Manufacturers agree that most other codes mean CONNECT, but not on their rates.
        [b'1'..=b'9'] | [b'1'..=b'9', b'0'..=b'9'] | [b'1', b'0'..=b'9', b'0'..=b'9'] => {
            connect(None)
        }
        _ => return None,
    })
}

/// Returns the rate in a line such as `CARRIER 14400`, which some modems send before `CONNECT`.
pub(super) fn carrier_rate(line: &[u8]) -> Option<u32> {
    rate(line.strip_prefix(b"CARRIER")?.trim_ascii_start())
}

fn rate(text: &[u8]) -> Option<u32> {
    let digits = text.split(|byte| !byte.is_ascii_digit()).next()?;
    str::from_utf8(digits).ok()?.parse().ok().filter(|baud| *baud > 0)
}

fn first_quoted(text: &[u8]) -> Option<&[u8]> {
    text.split(|byte| *byte == b'"').nth(1)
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

/// Whether `line` is an unsolicited result code that `command` did not ask for.
pub(super) fn is_unsolicited(line: &[u8], command: &[u8]) -> bool {
    let name = line.split(|byte| *byte == b':').next().unwrap_or_default();
    UNSOLICITED.iter().any(|report| report.as_bytes() == name)
        && memchr::memmem::find(&command.to_ascii_uppercase(), name).is_none()
}

/// The part of a command whose echo has not arrived yet. A RING can split an echo in two.
pub(super) struct Echo<'a>(&'a [u8]);

impl<'a> Echo<'a> {
    pub fn of(command: &'a [u8]) -> Self {
        Self(command.trim_ascii())
    }

    /// Consumes `line` if it is the next part of the echo, and returns whether it was.
    pub fn consumes(&mut self, line: &[u8]) -> bool {
        let rest = self.0.strip_prefix(line);
        self.0 = rest.map_or(self.0, <[u8]>::trim_ascii_start);
        rest.is_some()
    }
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
        for line in ["RINGING", "CONNECTED", "OKAY", "BUSYBOX", "+CMTI: \"SM\",1", "+CLIP: 1,1"] {
            assert_eq!(Reply::read(line.as_bytes()), Reply::Text(line.into()));
        }
    }

    #[test]
    fn caller_id_is_parsed_in_its_three_formats() {
        for line in ["NMBR = 555", "NMBR=555", "DDN_NMBR= 555", "+CLIP: \"555\",129,,,,0"] {
            assert_eq!(Reply::read(line.as_bytes()), Reply::Caller(b"555".into()), "{line}");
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
