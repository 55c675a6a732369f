//! Checks what is dialled, so that it cannot end the AT command or add another.

use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};

const DIAL_CHARACTERS: &[u8] = b"0123456789*#ABCD+,WPT!@-(). ";

/// Accepts a telephone number, with a final `;` for a voice call, or a Wi-Fi modem's `HOST:PORT`.
pub(super) fn check(number: &[u8]) -> Result<()> {
    let digits = number.strip_suffix(b";").unwrap_or(number);
    let is_foreign = |byte: &&u8| !DIAL_CHARACTERS.contains(&byte.to_ascii_uppercase());
    let problem = match digits.iter().find(is_foreign) {
        Some(_) if is_address(super::reply::unquoted(number).unwrap_or(number)) => return Ok(()),
        Some(_) if number.contains(&b':') => "it is not of the form HOST:PORT".to_owned(),
        Some(byte) => format!("{} is not a dial character", quoted([*byte])),
        None if !digits.iter().any(u8::is_ascii_digit) => "it has no digit".to_owned(),
        None => return Ok(()),
    };
    Err(Fault::Failed.because(format!("cannot dial {}: {problem}", quoted(number))))
}

fn is_address(text: &[u8]) -> bool {
    let Some((host, port)) = str::from_utf8(text).ok().and_then(|text| text.rsplit_once(':'))
    else {
        return false;
    };
    let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.parse::<std::net::Ipv6Addr>().is_ok(),
        None => {
            (1..=253).contains(&host.len())
                && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
        }
    };
    is_host && port.bytes().all(|byte| byte.is_ascii_digit()) && port.parse::<u16>().is_ok()
}

#[cfg(test)]
mod tests {
    use super::check;

    #[test]
    fn numbers_and_addresses_pass_and_nothing_that_could_hold_a_command() {
        for number in ["555-0100", "+1555;", "bbs.example:23", "\"bbs.example:23\"", "[::1]:6400"] {
            assert_eq!(check(number.as_bytes()), Ok(()), "{number}");
        }
        for number in
            ["1;H0", "1;;", ";", "a;Z:23", "a:23;", "a:23\rATZ", "\"a\"&F\":23", "a:+1", "a:99999"]
        {
            assert!(check(number.as_bytes()).is_err(), "{number}");
        }
    }
}
