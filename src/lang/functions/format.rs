//! The `format` function, which works like C's printf.

use super::{Output, text_of};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::lang::Value;

/// A real has no digits beyond this decimal place.
const MAX_DECIMALS: usize = 1074;

pub(super) fn format(arguments: &[&Value]) -> Result<Value> {
    let template = text_of(arguments[0])?;
    let mistake = |what: &str| Fault::Script.because(format!("{} {what}", quoted(&template)));
    let mut values = arguments[1..].iter();
    let mut output = Output::default();
    let mut rest = &template[..];
    while let Some(percent) = memchr::memchr(b'%', rest) {
        output.push(&rest[..percent])?;
        rest = &rest[percent + 1..];
        let mut next = || values.next().ok_or_else(|| mistake("needs more values"));
        let field = Field::take(&mut rest, || next()?.to_int())?.ok_or_else(|| {
            mistake(
                "has a `%` without one of the letters s d u x X o b f e E g G c, or a second `%`",
            )
        })?;
        match field.letter {
            b'%' => output.push(b"%")?,
            _ => field.write(next()?, &mut output)?,
        }
    }
    if values.next().is_some() {
        return Err(mistake("has no `%` field for the last value"));
    }
    output.push(rest)?;
    Ok(output.into())
}

/// A conversion specification: what follows one `%`.
struct Field<'a> {
    flags: &'a [u8],
    is_left_aligned: bool,
    width: usize,
    precision: Option<usize>,
    letter: u8,
}

impl<'a> Field<'a> {
    /// Parses a specification. `star` supplies the number for each `*`.
    fn take(rest: &mut &'a [u8], mut star: impl FnMut() -> Result<i64>) -> Result<Option<Self>> {
        let flags = take_any(rest, b"-+0# ");
        let mut count = |rest: &mut &[u8]| match rest.strip_prefix(b"*") {
            Some(after) => {
                *rest = after;
                star().map(|number| {
                    (number < 0, usize::try_from(number.unsigned_abs()).unwrap_or(usize::MAX))
                })
            }
            None => Ok((false, take_count(rest).unwrap_or(0))),
        };
        let (is_negative, width) = count(rest)?;
        let mut precision = None;
        if let Some(after) = rest.strip_prefix(b".") {
            *rest = after;
            precision = count(rest).map(|(is_negative, count)| (!is_negative).then_some(count))?;
        }
        // C's sizes for long arguments mean nothing here.
        take_any(rest, b"lLjzt");
        let is_left_aligned = is_negative || flags.contains(&b'-');
        let letter = rest.split_off_first().filter(|letter| b"%sdiuxXobfFeEgGc".contains(letter));
        Ok(letter.map(|&letter| Self { flags, is_left_aligned, width, precision, letter }))
    }

    fn write(&self, value: &Value, output: &mut Output) -> Result<()> {
        match self.letter {
            b's' => {
                let text = value.to_bytes();
                let shown = self.precision.and_then(|max| text.get(..max)).unwrap_or(&text);
                self.align(b"", 0, shown, output)
            }
            b'c' => self.align(b"", 0, &[super::bytes::byte_of(value)?], output),
            b'f' | b'F' | b'e' | b'E' | b'g' | b'G' => {
                let real = value.to_real()?;
                let (sign, digits) =
                    (self.sign(real.is_sign_negative()), self.format_real(real.abs()));
                self.align(
                    sign,
                    self.zero_padding(sign.len() + digits.len()),
                    digits.as_bytes(),
                    output,
                )
            }
            _ => self.write_integer(value.to_int()?, output),
        }
    }

    fn write_integer(&self, integer: i64, output: &mut Output) -> Result<()> {
        let bits = integer.cast_unsigned();
        let marked = |prefix: &'static [u8]| {
            if self.is_alternative() && integer != 0 { prefix } else { b"" }
        };
        let (prefix, mut digits) = match self.letter {
            b'x' => (marked(b"0x"), format!("{bits:x}")),
            b'X' => (marked(b"0X"), format!("{bits:X}")),
            b'b' => (marked(b"0b"), format!("{bits:b}")),
            b'o' => (marked(b""), format!("{bits:o}")),
            b'u' => (marked(b""), bits.to_string()),
            _ => (self.sign(integer < 0), integer.unsigned_abs().to_string()),
        };
        if integer == 0 && self.precision == Some(0) {
            digits.clear();
        }
        let zeros = match self.precision {
            Some(precision) => precision.saturating_sub(digits.len()),
            None => self.zero_padding(prefix.len() + digits.len()),
        };
        let needs_zero = self.letter == b'o' && self.is_alternative() && digits != "0";
        self.align(prefix, zeros.max(needs_zero.into()), digits.as_bytes(), output)
    }

    fn format_real(&self, magnitude: f64) -> String {
        let precision = self.precision.unwrap_or(6).min(MAX_DECIMALS);
        let is_general = self.letter.eq_ignore_ascii_case(&b'g');
        let (mut digits, exponent) = match self.letter {
            b'f' | b'F' => (format!("{magnitude:.precision$}"), None),
            b'g' | b'G' => general(magnitude, precision.saturating_sub(1)),
            _ => scientific(magnitude, precision),
        };
        match (digits.contains('.'), self.is_alternative()) {
            (false, true) => digits.push('.'),
            (true, false) if is_general => {
                digits.truncate(digits.trim_end_matches('0').trim_end_matches('.').len())
            }
            _ => {}
        }
        let letter = if self.letter.is_ascii_uppercase() { 'E' } else { 'e' };
        digits + &exponent.map(|exponent| format!("{letter}{exponent:+03}")).unwrap_or_default()
    }

    fn is_alternative(&self) -> bool {
        self.flags.contains(&b'#')
    }

    fn sign(&self, negative: bool) -> &'static [u8] {
        match negative {
            true => b"-",
            false if self.flags.contains(&b'+') => b"+",
            false if self.flags.contains(&b' ') => b" ",
            false => b"",
        }
    }

    /// Returns the zeros that the `0` flag puts before a number of this length.
    fn zero_padding(&self, length: usize) -> usize {
        if self.flags.contains(&b'0') && !self.is_left_aligned {
            self.width.saturating_sub(length)
        } else {
            0
        }
    }

    fn align(&self, prefix: &[u8], zeros: usize, body: &[u8], output: &mut Output) -> Result<()> {
        let missing = self.width.saturating_sub(zeros).saturating_sub(prefix.len() + body.len());
        let (before, after) = if self.is_left_aligned { (0, missing) } else { (missing, 0) };
        output.fill(b' ', before)?;
        output.push(prefix)?;
        output.fill(b'0', zeros)?;
        output.push(body)?;
        output.fill(b' ', after)
    }
}

fn take_any<'a>(rest: &mut &'a [u8], wanted: &[u8]) -> &'a [u8] {
    rest.split_off(..rest.iter().take_while(|byte| wanted.contains(byte)).count())
        .unwrap_or_default()
}

/// Takes the digits at the start of `rest`, if there are any.
pub(super) fn take_count(rest: &mut &[u8]) -> Option<usize> {
    let digits = rest.split_off(..rest.iter().take_while(|byte| byte.is_ascii_digit()).count())?;
    digits
        .iter()
        .map(|digit| usize::from(digit - b'0'))
        .reduce(|count, digit| count.saturating_mul(10).saturating_add(digit))
}

fn scientific(magnitude: f64, decimals: usize) -> (String, Option<i32>) {
    let text = format!("{magnitude:.decimals$e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    (mantissa.to_owned(), exponent.parse().ok())
}

/// Chooses the notation as `%g` does, with one significant digit more than `decimals`.
fn general(magnitude: f64, decimals: usize) -> (String, Option<i32>) {
    let (mantissa, exponent) = scientific(magnitude, decimals);
    match exponent
        .filter(|exponent| *exponent >= -4)
        .and_then(|exponent| decimals.checked_add_signed(-exponent as isize))
    {
        Some(decimals) => (format!("{magnitude:.decimals$}"), None),
        None => (mantissa, exponent),
    }
}

#[cfg(test)]
mod tests {
    use super::super::testing::check;

    #[test]
    fn fields_are_formatted_as_printf_formats_them() {
        check(&[
            (r#"format("%04X %x %o %b", 255, "0x1F", 8, 5)"#, "00FF 1f 10 101"),
            (r#"format("[%5d|%-5d|%05d|%+d|%.3d]", 1, 2, -3, 4, 5)"#, "[    1|2    |-0003|+4|005]"),
            (r#"format("%.2f%% %8.3f %f", 99.456, -1.5, 2)"#, "99.46%   -1.500 2.000000"),
            (r#"format("%.2e %E", 0.00125, 1e100)"#, "1.25e-03 1.000000E+100"),
            (
                r#"format("%g %g %g %g", 100, 0.0001, 1234567, 0.00001)"#,
                "100 0.0001 1.23457e+06 1e-05",
            ),
            (r#"format("%-4s|%.2s|%c", "a", "xyz", 65)"#, "a   |xy|A"),
        ]);
    }

    #[test]
    fn a_template_must_fit_its_values() {
        check(&[
            (r#"format("%d")"#, r#"SCRIPT: "%d" needs more values"#),
            (r#"format("{}", 1)"#, r#"SCRIPT: "{}" has no `%` field for the last value"#),
            (r#"format("%d", 1.5)"#, "SCRIPT: 1.5 is not a whole number"),
            (r#"format("%99999999999999999999d", 1)"#, "SCRIPT: a value may hold at most 64 MiB"),
        ]);
    }

    #[test]
    fn every_combination_agrees_with_the_shells_printf() {
        let flags = ["", "-", "+", " ", "0", "#", "+0", "-0", "#0"];
        let sizes = ["", "7", ".0", "9.3", "3.8"];
        let kinds: [(&str, &[&str]); 2] = [
            ("diuxXo", &["0", "7", "-255", "9223372036854775807"]),
            ("feEgG", &["0", "-0.0", "2.5", "-0.125", "1234567.5", "0.00006103515625"]),
        ];
        for (letters, values) in kinds {
            let mut fields = Vec::new();
            for (flag, size) in flags.iter().flat_map(|flag| sizes.map(|size| (flag, size))) {
                fields.extend(letters.chars().map(|letter| format!("[%{flag}{size}{letter}]\n")));
            }
            for value in values {
                let arguments = vec![*value; fields.len()];
                let mut printf = std::process::Command::new("sh");
                let printed = printf
                    .args(["-c", "printf \"$@\"", "sh", &fields.concat()])
                    .args(arguments)
                    .output()
                    .unwrap();
                assert!(printed.status.success());
                for (field, expected) in
                    fields.iter().zip(printed.stdout.split_inclusive(|byte| *byte == b'\n'))
                {
                    let formatted =
                        super::format(&[&field.as_str().into(), &(*value).into()]).unwrap();
                    assert_eq!(
                        formatted.to_string_lossy(),
                        String::from_utf8_lossy(expected),
                        "{field} of {value}"
                    );
                }
            }
        }
    }

    #[test]
    fn a_width_or_a_precision_can_be_a_value() {
        check(&[(
            r#"format("%*d|%*s|%.*f|%ld|%05s", 3, 1, -3, "a", 1, 2.25, 4, "b")"#,
            "  1|a  |2.2|4|    b",
        )]);
    }
}
