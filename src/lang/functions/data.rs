//! Functions that write and read JSON and CSV.

use std::io;
use std::ops::Range;

use super::{Output, Topic, plain, spread, text_of};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::number::Number;
use crate::lang::{Value, check_size};

#[rustfmt::skip]
pub(super) const TOPIC: Topic = Topic { title: "Data", functions: &[
    plain("json", "value", json,
        "The value as JSON on one line. Text that is not UTF-8 is read as Latin-1."),
    plain("parse_json", "text", parse_json,
        "Parses JSON, up to 127 levels deep. `null` becomes empty text, and an integer beyond 64 \
         bits becomes text."),
    plain("csv", "field...", csv,
        "One CSV row, without a line ending, from the fields or a list of them. Text that a \
         spreadsheet would run as a formula gets a `'` in front."),
]};

impl io::Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.push(bytes).map(|()| bytes.len()).map_err(io::Error::other)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn json(arguments: &[&Value]) -> Result<Value> {
    let mut output = Output::default();
    serde_json::to_writer(&mut output, &arguments[0].to_json())
        .map_err(|error| Fault::Script.because(error.to_string()))?;
    Ok(output.into())
}

fn parse_json(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[0])?;
    let (items, long_integers) = survey(&text);
    check_size(items * size_of::<Value>())?;
    // The parser would round these to reals, so they are read as text.
    let (mut exact, mut done) = (Vec::new(), 0);
    for range in long_integers {
        exact.extend([&text[done..range.start], b"\"", &text[range.clone()], b"\""].concat());
        done = range.end;
    }
    exact.extend_from_slice(&text[done..]);
    let json = serde_json::from_slice(&exact).map_err(|error| {
        Fault::Failed.because(format!("{} is not JSON: {error}", quoted(&text)))
    })?;
    Value::from_json(&json)
}

/// Estimates how many values some JSON holds, and finds the integers that do not fit in 64 bits.
fn survey(json: &[u8]) -> (usize, Vec<Range<usize>>) {
    let (mut items, mut long_integers, mut in_string, mut at) = (0, Vec::new(), false, 0);
    while let Some(&byte) = json.get(at) {
        let start = at;
        at += 1;
        match byte {
            b'\\' => at += 1,
            b'"' => in_string = !in_string,
            b',' | b'[' | b'{' if !in_string => items += 1,
            b'-' | b'0'..=b'9' if !in_string => {
                at +=
                    json[at..].iter().take_while(|byte| b"0123456789+-.eE".contains(byte)).count();
                let is_integer = json[start + 1..at].iter().all(u8::is_ascii_digit);
                if is_integer && matches!(Number::parse(&json[start..at]), Some(Number::Real(_))) {
                    long_integers.push(start..at);
                }
            }
            _ => {}
        }
    }
    (items, long_integers)
}

fn csv(arguments: &[&Value]) -> Result<Value> {
    let mut row = Output::default();
    for (index, field) in spread(arguments).iter().enumerate() {
        if index > 0 {
            row.push(b",")?;
        }
        write_field(&text_of(field)?, &mut row)?;
    }
    Ok(row.into())
}

fn write_field(field: &[u8], row: &mut Output) -> Result<()> {
    let is_formula = Number::parse(field).is_none()
        && (matches!(field, [b'\t' | b'\r', ..])
            || matches!(field.trim_ascii_start(), [b'=' | b'+' | b'-' | b'@', ..]));
    // Some spreadsheets also split at semicolons and tabs.
    let quotes = usize::from(field.iter().any(|byte| b",;\t\"\r\n".contains(byte)));
    row.fill(b'"', quotes)?;
    row.fill(b'\'', is_formula.into())?;
    for part in field.split_inclusive(|&byte| byte == b'"') {
        row.push(part)?;
        row.fill(b'"', part.ends_with(b"\"").into())?;
    }
    row.fill(b'"', quotes)
}

#[cfg(test)]
mod tests {
    use super::super::testing::{call, check};
    use crate::base::fault::Fault;

    #[test]
    fn json_goes_both_ways() {
        check(&[
            (r#"json({"a": [1, 2.5, true, "x\n"]})"#, r#"{"a":[1,2.5,true,"x\n"]}"#),
            (r#"json("x")"#, r#""x""#),
            (r#"parse_json(" [null, {\"a\": 1}]")"#, r#"["",{"a":1}]"#),
            (
                r#"parse_json("[1,")"#,
                r#"FAILED: "[1," is not JSON: EOF while parsing a value at line 1 column 3"#,
            ),
        ]);
        let deep = call("parse_json", &["[".repeat(100_000).into()]);
        assert_eq!(deep.unwrap_err().fault(), Fault::Failed);
    }

    #[test]
    fn csv_quotes_fields_and_disarms_formulas_but_not_numbers() {
        check(&[
            (r#"csv("a,b", "say \"hi\"", 3, "")"#, r#""a,b","say ""hi""",3,"#),
            (r#"csv(["=1+1", " @x", "-5", "+1.25E-03", "-2+3"])"#, "'=1+1,' @x,-5,+1.25E-03,'-2+3"),
        ]);
    }
}
