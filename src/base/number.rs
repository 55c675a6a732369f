//! Numbers, and how they are parsed from text.

use std::cmp::Ordering;

/// No number needs more characters, so longer text is not scanned.
const MAX_TEXT_BYTES: usize = 1024;

/// An operand of arithmetic.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Number {
    Int(i64),
    Real(f64),
}

impl Number {
    /// Parses text such as ` 42`, `0x1F` or `+1.25E-03`. Infinities and NaN are not numbers.
    #[inline]
    pub fn parse(text: &[u8]) -> Option<Self> {
        let digit = |number: i64, byte: &u8| {
            byte.is_ascii_digit().then(|| number * 10 + i64::from(byte - b'0'))
        };
        // Most numbers are a few plain digits, which cannot overflow.
        match text.len() {
            1..=18 if let Some(number) = text.iter().try_fold(0, digit) => Some(Self::Int(number)),
            _ => Self::parse_any(text),
        }
    }

    fn parse_any(text: &[u8]) -> Option<Self> {
        if text.len() > MAX_TEXT_BYTES {
            return None;
        }
        let text = std::str::from_utf8(text.trim_ascii()).ok()?;
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        if let Some(digits) = unsigned.strip_prefix("0x").or_else(|| unsigned.strip_prefix("0X")) {
            if !digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
                return None;
            }
            let magnitude = i128::from_str_radix(digits, 16).ok()?;
            let signed = if text.starts_with('-') { -magnitude } else { magnitude };
            return signed.try_into().ok().map(Self::Int);
        }
        if let Ok(integer) = text.parse() {
            return Some(Self::Int(integer));
        }
        text.parse().ok().filter(|real: &f64| real.is_finite()).map(Self::Real)
    }

    pub fn to_real(self) -> f64 {
        match self {
            Self::Int(integer) => integer as f64,
            Self::Real(real) => real,
        }
    }

    /// Converts to an integer, if the number has no fraction and is in range.
    pub fn to_int(self) -> Option<i64> {
        const BOUND: f64 = -(i64::MIN as f64);
        match self {
            Self::Int(integer) => Some(integer),
            Self::Real(real) if real.fract() == 0.0 && (-BOUND..BOUND).contains(&real) => {
                Some(real as i64)
            }
            Self::Real(_) => None,
        }
    }

    /// Compares two numbers. The comparison is exact if both are integers.
    pub fn compare(self, other: Self) -> Ordering {
        match (self.to_int(), other.to_int()) {
            (Some(left), Some(right)) => left.cmp(&right),
            _ => self.to_real().total_cmp(&other.to_real()),
        }
    }
}

/// Compares two decimal integers of any length, or returns `None` if either is not one.
pub(crate) fn compare_decimal(left: &[u8], right: &[u8]) -> Option<Ordering> {
    fn parts(text: &[u8]) -> Option<(bool, usize, &[u8])> {
        let (is_negative, digits) = match text.trim_ascii() {
            [b'-', digits @ ..] => (true, digits),
            [b'+', digits @ ..] | digits => (false, digits),
        };
        let digits = &digits[digits.iter().take_while(|digit| **digit == b'0').count()..];
        digits.iter().all(u8::is_ascii_digit).then_some((
            is_negative && !digits.is_empty(),
            digits.len(),
            digits,
        ))
    }
    Some(match (parts(left)?, parts(right)?) {
        (left @ (false, ..), right @ (false, ..)) => left.cmp(&right),
        (left, right) => right.cmp(&left),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numeric_text_is_parsed() {
        assert_eq!(Number::parse(b" 42\r\n"), Some(Number::Int(42)));
        assert_eq!(Number::parse(b"-0x1F"), Some(Number::Int(-31)));
        assert_eq!(Number::parse(b"+1.25E-03"), Some(Number::Real(0.00125)));
    }

    #[test]
    fn other_text_is_not_a_number() {
        for text in ["", "0x", "0x-1", "inf", "NaN", "1e999", "4 2", "0x8000000000000000"] {
            assert_eq!(Number::parse(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn integers_of_any_length_are_ordered_by_their_digits() {
        let ascending = ["-89014103211118510721", "-89014103211118510720", "-0", "9", " +0010"];
        for (index, left) in ascending.iter().enumerate() {
            for (other, right) in ascending.iter().enumerate() {
                assert_eq!(
                    compare_decimal(left.as_bytes(), right.as_bytes()),
                    Some(index.cmp(&other))
                );
            }
        }
        assert_eq!(compare_decimal(b"1e20", b"1"), None);
    }
}
