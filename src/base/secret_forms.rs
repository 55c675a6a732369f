//! The forms that a secret can take once it has been trimmed, split or escaped.

use super::escape::{Escaped, for_regex};

/// A shorter line of a secret, such as a lone brace, is too common to mask.
const MIN_LINE_BYTES: usize = 4;
/// The same for a word of a passphrase, or a part of `user:password`.
const MIN_WORD_BYTES: usize = 6;

/// Returns the forms in which a script is likely to send the secret, or to store it.
pub(super) fn in_data(secret: &[u8]) -> Vec<Vec<u8>> {
    let lines = secret.split(|byte| matches!(byte, b'\r' | b'\n')).map(<[u8]>::trim_ascii);
    let parts = [secret, secret.trim_ascii()]
        .into_iter()
        .chain(lines.filter(|line| line.len() >= MIN_LINE_BYTES));
    parts
        .flat_map(|part| {
            [
                part.to_vec(),
                in_json(part),
                replaced(part, b'\'', br"'\''"),
                replaced(part, b'"', b"\"\""),
                in_regex(part),
            ]
        })
        .collect()
}

/// Returns the forms that can appear in a message. They include single words, because masking an
/// ordinary word by mistake does little harm there.
pub(super) fn in_messages(secret: &[u8]) -> Vec<Vec<u8>> {
    let words = secret.split(|byte| byte.is_ascii_whitespace() || b":,;=|".contains(byte));
    let words = words.filter(|word| word.len() >= MIN_WORD_BYTES).map(<[u8]>::to_vec);
    let shown = |form: Vec<u8>| {
        let (lossy, escaped) =
            (String::from_utf8_lossy(&form).into_owned(), Escaped(&form).to_string());
        [
            in_json(escaped.as_bytes()),
            lossy.escape_debug().to_string().into(),
            lossy.into(),
            escaped.into(),
        ]
    };
    in_data(secret).into_iter().chain(words).flat_map(shown).collect()
}

fn in_json(bytes: &[u8]) -> Vec<u8> {
    let quoted = serde_json::Value::from(String::from_utf8_lossy(bytes)).to_string();
    quoted.as_bytes()[1..quoted.len() - 1].to_vec()
}

fn in_regex(bytes: &[u8]) -> Vec<u8> {
    for_regex(bytes).into_bytes()
}

/// Quotes one byte, as a shell or CSV does.
fn replaced(bytes: &[u8], quote: u8, with: &[u8]) -> Vec<u8> {
    bytes.split(|byte| *byte == quote).collect::<Vec<_>>().join(with)
}
