//! The `format` function, which works like C's printf.

use super::{Output, text_of};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::lang::Value;

/// A real has no digits beyond this decimal place.
const MAX_DECIMALS: usize = 1074;

pub(super) fn format(arguments: &[Value]) -> Result<Value> {
    let template = text_of(&arguments[0])?;
    let mistake = |what: &str| Fault::Script.because(format!("{} {what}", quoted(&template)));
    let mut values = arguments[1..].iter();
    let mut output = Output::default();
    let mut rest = &template[..];
    while let Some(percent) = memchr::memchr(b'%', rest) {
        output.push(&rest[..percent])?;
        rest = &rest[percent + 1..];
        let field = Field::take(&mut rest).ok_or_else(|| {
            mistake("has a `%` without one of the letters s d x X o b f e E g c, or a second `%`")
        })?;
        match field.letter {
            b'%' => output.push(b"%")?,
            _ => {
                let value = values.next().ok_or_else(|| mistake("needs more values"))?;
                field.write(value, &mut output)?;
            }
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
    width: usize,
    precision: Option<usize>,
    letter: u8,
}

impl<'a> Field<'a> {
    fn take(rest: &mut &'a [u8]) -> Option<Self> {
        let flags = rest.split_off(..rest.iter().position(|byte| !b"-+0 ".contains(byte))?)?;
        let width = take_count(rest).unwrap_or(0);
        let precision = rest.strip_prefix(b".").map(|after| {
            *rest = after;
            take_count(rest).unwrap_or(0)
        });
        let letter = *rest.split_off_first().filter(|letter| b"%sdixXobfeEgc".contains(letter))?;
        Some(Self { flags, width, precision, letter })
    }

    fn write(&self, value: &Value, output: &mut Output) -> Result<()> {
        match self.letter {
            b's' => {
                let text = value.to_bytes();
                let shown = self.precision.and_then(|max| text.get(..max)).unwrap_or(&text);
                self.align(b"", 0, shown, output)
            }
            b'c' => self.align(b"", 0, &[super::bytes::byte_of(value)?], output),
            b'f' | b'e' | b'E' | b'g' => {
                let real = value.to_real()?;
                let digits = self.format_real(real.abs());
                self.align(self.sign(real < 0.0), 0, digits.as_bytes(), output)
            }
            _ => {
                let integer = value.to_int()?;
                let digits = self.format_integer(integer.unsigned_abs());
                let zeros = self.precision.unwrap_or(0).saturating_sub(digits.len());
                self.align(self.sign(integer < 0), zeros, digits.as_bytes(), output)
            }
        }
    }

    fn format_integer(&self, magnitude: u64) -> String {
        match self.letter {
            b'x' => format!("{magnitude:x}"),
            b'X' => format!("{magnitude:X}"),
            b'o' => format!("{magnitude:o}"),
            b'b' => format!("{magnitude:b}"),
            _ => magnitude.to_string(),
        }
    }

    fn format_real(&self, magnitude: f64) -> String {
        let precision = self.precision.unwrap_or(6).min(MAX_DECIMALS);
        match self.letter {
            b'f' => format!("{magnitude:.precision$}"),
            b'g' => shortest(magnitude, precision.saturating_sub(1)),
            letter => {
                let (mantissa, exponent) = scientific(magnitude, precision);
                format!("{mantissa}{}{exponent:+03}", char::from(letter))
            }
        }
    }

    fn sign(&self, negative: bool) -> &'static [u8] {
        match negative {
            true => b"-",
            false if self.flags.contains(&b'+') => b"+",
            false if self.flags.contains(&b' ') => b" ",
            false => b"",
        }
    }

    fn align(&self, sign: &[u8], zeros: usize, body: &[u8], output: &mut Output) -> Result<()> {
        let missing = self.width.saturating_sub(zeros).saturating_sub(sign.len() + body.len());
        let (before, zeros, after) = if self.flags.contains(&b'-') {
            (0, zeros, missing)
        } else if self.flags.contains(&b'0') {
            (0, zeros + missing, 0)
        } else {
            (missing, zeros, 0)
        };
        output.fill(b' ', before)?;
        output.push(sign)?;
        output.fill(b'0', zeros)?;
        output.push(body)?;
        output.fill(b' ', after)
    }
}

/// Takes the digits at the start of `rest`, if there are any.
pub(super) fn take_count(rest: &mut &[u8]) -> Option<usize> {
    let digits = rest.split_off(..rest.iter().take_while(|byte| byte.is_ascii_digit()).count())?;
    digits
        .iter()
        .map(|digit| usize::from(digit - b'0'))
        .reduce(|count, digit| count.saturating_mul(10).saturating_add(digit))
}

fn scientific(magnitude: f64, decimals: usize) -> (String, i32) {
    let text = format!("{magnitude:.decimals$e}");
    let (mantissa, exponent) = text.split_once('e').unwrap_or((&text, "0"));
    (mantissa.to_owned(), exponent.parse().unwrap_or(0))
}

/// Formats as `%g` does, with one significant digit more than `decimals` and no trailing zeros.
fn shortest(magnitude: f64, decimals: usize) -> String {
    let trimmed = |digits: String| match digits.contains('.') {
        true => digits.trim_end_matches('0').trim_end_matches('.').to_owned(),
        false => digits,
    };
    let (mantissa, exponent) = scientific(magnitude, decimals);
    match decimals.checked_add_signed(-exponent as isize) {
        Some(decimals) if exponent >= -4 => trimmed(format!("{magnitude:.decimals$}")),
        _ => format!("{}e{exponent:+03}", trimmed(mantissa)),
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
}
