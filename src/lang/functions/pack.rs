//! `pack` and `unpack`, which convert between values and bytes by Python's format letters.

use smallvec::SmallVec;

use super::format::take_count;
use super::{Output, spread, text_of};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::lang::{ListBuilder, Value, check_size};

pub(super) fn pack(arguments: &[&Value]) -> Result<Value> {
    let written = text_of(arguments[0])?;
    let layout = Layout::parse(&written)?;
    let values = spread(&arguments[1..]);
    let wanted = layout.fields().filter(|field| field.kind != Kind::Padding).count();
    if values.len() != wanted {
        let (layout, given) = (quoted(&written), values.len());
        return Err(Fault::Script.because(format!("{layout} takes {wanted} values, not {given}")));
    }
    let mut values = values.iter();
    let mut packed = Output::default();
    for field in layout.fields() {
        let value = if field.kind == Kind::Padding { None } else { values.next() };
        let end = packed.0.len() + field.size;
        value.map_or(Ok(()), |value| field.encode(value, layout.big_endian, &mut packed))?;
        packed.fill(0, end - packed.0.len())?;
    }
    Ok(packed.into())
}

pub(super) fn unpack(arguments: &[&Value]) -> Result<Value> {
    let (written, bytes) = (text_of(arguments[0])?, text_of(arguments[1])?);
    let layout = Layout::parse(&written)?;
    if bytes.len() != layout.size {
        let (name, size, given) = (quoted(&written), layout.size, bytes.len());
        return Err(Fault::Failed.because(format!("{name} takes {size} bytes, not {given}")));
    }
    let mut values = ListBuilder::default();
    let mut rest = &bytes[..];
    for field in layout.fields() {
        let own = rest.split_off(..field.size).unwrap_or_default();
        if field.kind != Kind::Padding {
            values.push(field.decode(own, layout.big_endian)?)?;
        }
    }
    Ok(Value::List(values.into()))
}

struct Layout {
    big_endian: bool,
    runs: SmallVec<[(Field, usize); 8]>,
    size: usize,
}

#[derive(Clone, Copy)]
struct Field {
    kind: Kind,
    size: usize,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Padding,
    Text,
    /// Text that follows a length byte.
    Counted,
    Bool,
    Signed,
    Unsigned,
    Real,
}

impl Layout {
    fn parse(written: &[u8]) -> Result<Self> {
        let (big_endian, mut rest) = match written {
            [b'>' | b'!', rest @ ..] => (true, rest),
            [b'<', rest @ ..] => (false, rest),
            [b'=', rest @ ..] | rest => (cfg!(target_endian = "big"), rest),
        };
        let mut layout = Self { big_endian, runs: SmallVec::new(), size: 0 };
        while !rest.trim_ascii_start().is_empty() {
            let (field, count) = take_run(&mut rest).ok_or_else(|| {
                Fault::Script.because(format!(
                    "{} is not a layout: after `<` or `>`, write the letters \
                     x c b B ? h H i I l L q Q e f d s p, each after an optional count",
                    quoted(written)
                ))
            })?;
            layout.size = layout.size.saturating_add(field.size.saturating_mul(count));
            layout.runs.push((field, count));
            check_size(layout.size.max(size_of_val(&layout.runs[..])))?;
        }
        Ok(layout)
    }

    fn fields(&self) -> impl Iterator<Item = Field> {
        self.runs.iter().flat_map(|&(field, count)| std::iter::repeat_n(field, count))
    }
}

/// Parses a count and a letter, and returns the field and how often it repeats.
fn take_run(rest: &mut &[u8]) -> Option<(Field, usize)> {
    *rest = rest.trim_ascii_start();
    let count = take_count(rest).unwrap_or(1);
    let letter = *rest.split_off_first()?;
    let integer = if letter.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
    let (kind, size, count) = match letter {
        b'x' => (Kind::Padding, count, 1),
        b's' => (Kind::Text, count, 1),
        b'p' if count > 0 => (Kind::Counted, count, 1),
        b'c' => (Kind::Text, 1, count),
        b'?' => (Kind::Bool, 1, count),
        b'b' | b'B' => (integer, 1, count),
        b'h' | b'H' => (integer, 2, count),
        b'i' | b'I' | b'l' | b'L' => (integer, 4, count),
        b'q' | b'Q' => (integer, 8, count),
        b'e' => (Kind::Real, 2, count),
        b'f' => (Kind::Real, 4, count),
        b'd' => (Kind::Real, 8, count),
        _ => return None,
    };
    Some((Field { kind, size }, count))
}

impl Field {
    /// Encodes a value in at most `size` bytes. The caller pads the rest with zeros.
    fn encode(self, value: &Value, big_endian: bool, packed: &mut Output) -> Result<()> {
        let bits = match self.kind {
            Kind::Padding | Kind::Text => {
                let text = text_of(value)?;
                return packed.push(text.get(..self.size).unwrap_or(&text));
            }
            Kind::Counted => {
                let text = text_of(value)?;
                let text = text.get(..self.size - 1).unwrap_or(&text);
                packed.push(&[text.len().try_into().unwrap_or(u8::MAX)])?;
                return packed.push(text);
            }
            Kind::Bool => Some(value.is_true().into()),
            Kind::Signed | Kind::Unsigned => self.integer_bits(value.to_int()?),
            Kind::Real => self.real_bits(value.to_real()?),
        };
        let bits = bits.ok_or_else(|| {
            let sort = match self.kind {
                Kind::Unsigned => "an unsigned",
                Kind::Real => "a real",
                _ => "a signed",
            };
            value.is_not(&format!("within the range of {sort} {}-bit number", self.size * 8))
        })?;
        match big_endian {
            true => packed.push(&bits.to_be_bytes()[8 - self.size..]),
            false => packed.push(&bits.to_le_bytes()[..self.size]),
        }
    }

    fn integer_bits(self, integer: i64) -> Option<u64> {
        let span = 1i128 << (self.size * 8);
        let min = if self.kind == Kind::Signed { -span / 2 } else { 0 };
        (min..min + span).contains(&integer.into()).then_some(integer as u64)
    }

    fn real_bits(self, real: f64) -> Option<u64> {
        match self.size {
            2 => half_bits(real),
            4 => (real as f32).is_finite().then(|| (real as f32).to_bits().into()),
            _ => Some(real.to_bits()),
        }
    }

    fn decode(self, bytes: &[u8], big_endian: bool) -> Result<Value> {
        let append = |bits: u64, byte: &u8| bits << 8 | u64::from(*byte);
        let bits = || match big_endian {
            true => bytes.iter().fold(0, append),
            false => bytes.iter().rfold(0, append),
        };
        let value = match self.kind {
            Kind::Padding | Kind::Text => Some(bytes.into()),
            Kind::Counted => bytes
                .split_first()
                .map(|(&length, text)| text.get(..length.into()).unwrap_or(text).into()),
            Kind::Bool => Some((bits() != 0).into()),
            Kind::Unsigned => bits().try_into().ok().map(Value::Int),
            Kind::Signed => {
                let unused = 64 - self.size * 8;
                Some(Value::Int((bits() << unused) as i64 >> unused))
            }
            Kind::Real => Some(match self.size {
                2 => half_from_bits(bits()),
                4 => f32::from_bits(bits() as u32).into(),
                _ => f64::from_bits(bits()),
            })
            .filter(|real| real.is_finite())
            .map(Value::Real),
        };
        value.ok_or_else(|| {
            let bytes = hex::encode(bytes);
            Fault::Failed.because(format!("the bytes {bytes} hold no number that a script can use"))
        })
    }
}

const HALF_SIGN: u64 = 0x8000;
const HALF_INFINITY: u64 = 0x7c00;

/// Encodes IEEE 754 half precision: a sign, five bits of exponent and ten of fraction.
fn half_bits(real: f64) -> Option<u64> {
    let exponent = real.abs().log2().floor().max(-14.0);
    let fraction = (real.abs() / (exponent - 10.0).exp2()).round_ties_even();
    let magnitude = ((exponent + 14.0) * 1024.0 + fraction) as u64;
    let sign = if real.is_sign_negative() { HALF_SIGN } else { 0 };
    (magnitude < HALF_INFINITY).then_some(sign | magnitude)
}

fn half_from_bits(bits: u64) -> f64 {
    let fraction = (bits & 0x3ff) as f64;
    let magnitude = match (bits & HALF_INFINITY) >> 10 {
        0 => fraction * 2f64.powi(-24),
        31 => f64::INFINITY,
        exponent => (1024.0 + fraction) * 2f64.powi(exponent as i32 - 25),
    };
    if bits & HALF_SIGN == 0 { magnitude } else { -magnitude }
}

#[cfg(test)]
mod tests {
    use super::super::testing::{call, check};
    use super::*;

    #[test]
    fn layouts_give_the_bytes_that_python_gives() {
        for (layout, values, bytes) in [
            (">BBHH", "[1,3,107,2]", "0103006b0002"),
            ("<h2xI", "[-2,4294967295]", "feff0000ffffffff"),
            ("!q?", "[-9223372036854775808,true]", "800000000000000001"),
            (">f d", "[1.5,-0.1]", "3fc00000bfb999999999999a"),
            (">3e", "[1.0,-65504.0,0.000030517578125]", "3c00fbff0200"),
            ("2c3s4p", r#"["a","b","c\u0000\u0000","d"]"#, "616263000001640000"),
        ] {
            let values = Value::from_json(&serde_json::from_str(values).unwrap()).unwrap();
            let bytes = Value::from(hex::decode(bytes).unwrap());
            assert_eq!(call("pack", &[layout.into(), values.clone()]), Ok(bytes.clone()));
            assert_eq!(call("unpack", &[layout.into(), bytes]), Ok(values));
        }
    }

    #[test]
    fn bad_data_is_failed_and_a_bad_call_is_a_script_error() {
        check(&[
            (r#"unpack(">H", "a")"#, r#"FAILED: ">H" takes 2 bytes, not 1"#),
            (
                r#"unpack(">e", "|a")"#,
                "FAILED: the bytes 7c61 hold no number that a script can use",
            ),
            (r#"pack("BB", 1)"#, r#"SCRIPT: "BB" takes 2 values, not 1"#),
            (
                r#"pack("e", 70000)"#,
                "SCRIPT: 70000 is not within the range of a real 16-bit number",
            ),
            (r#"pack("b", 128)"#, "SCRIPT: 128 is not within the range of a signed 8-bit number"),
            (r#"pack("99999999999x")"#, "SCRIPT: a value may hold at most 64 MiB"),
        ]);
    }
}
