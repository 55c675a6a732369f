//! The `[secrets]` section, which says where secrets are stored and never holds one itself.

use std::fs::File;
use std::io::Read;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use super::Spanned;
use super::document::{Item, Table};
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::name::Name;
use crate::base::text::without_byte_order_mark;
use crate::lang::{Diagnostic, decode_utf16};

const MAX_SECRET_BYTES: usize = 64 * 1024;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SecretConfig {
    pub name: Name,
    pub source: Spanned<SecretSource>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum SecretSource {
    File(PathBuf),
    Env(String),
    /// A credential that systemd passes with `LoadCredential=`.
    Credential(String),
}

impl SecretConfig {
    /// Reads the secret, without what an editor has added to it. This function blocks.
    pub fn read(&self) -> Result<Vec<u8>> {
        let secret =
            self.source.read().map_err(|failure| failure.about(format!("secret {}", self.name)))?;
        Ok(without_padding(secret))
    }

    /// Returns a warning if the secret is probably not what was meant.
    pub fn doubt(&self, secret: &[u8]) -> Option<String> {
        let problem = match secret {
            [] => "is empty",
            _ if as_text(secret).is_some_and(|text| text.trim() != text) => {
                "starts or ends with white space, which is kept"
            }
            _ => return None,
        };
        Some(format!("the secret {} {problem}", self.name))
    }
}

/// Returns `None` for a binary key, in which any byte may matter.
fn as_text(bytes: &[u8]) -> Option<&str> {
    str::from_utf8(bytes)
        .ok()
        .filter(|text| !text.contains(|c: char| c.is_control() && !c.is_ascii_whitespace()))
}

/// Converts text from UTF-16, and drops its byte-order mark, a final Ctrl-Z and surrounding blank
/// lines. Anything else loses only a final line ending.
fn without_padding(mut saved: Vec<u8>) -> Vec<u8> {
    let decoded = decode_utf16(&saved).map(String::into_bytes);
    let bytes = decoded.as_ref().unwrap_or(&saved);
    let bytes = bytes.strip_suffix(b"\x1a").unwrap_or(bytes);
    // Latin-1 is not UTF-8, but has no control characters either.
    if as_text(String::from_utf8_lossy(bytes).as_bytes()).is_none() {
        for end in [b'\n', b'\r'] {
            saved.pop_if(|last| *last == end);
        }
        return saved;
    }
    let text = without_byte_order_mark(bytes);
    let is_line_end = |byte: &u8| matches!(byte, b'\r' | b'\n');
    let (first, last) = (text.len() - text.trim_ascii_start().len(), text.trim_ascii_end().len());
    let start = text[..first].iter().rposition(is_line_end).map_or(0, |at| at + 1);
    let end = text[last..].iter().position(is_line_end).map_or(text.len(), |at| last + at);
    text.get(start..end).unwrap_or_default().to_vec()
}

impl SecretSource {
    fn read(&self) -> Result<Vec<u8>> {
        match self {
            Self::File(path) => read_file(path),
            Self::Env(name) => std::env::var_os(name).map(OsStringExt::into_vec).ok_or_else(|| {
                Fault::Failed.because(format!("the environment has no {}", quoted(name)))
            }),
            Self::Credential(name) => match std::env::var_os("CREDENTIALS_DIRECTORY") {
                Some(folder) => read_file(&Path::new(&folder).join(name)),
                None => Err(Fault::Failed.because(format!(
                    "systemd passed no credentials (add LoadCredential={name}:FILE to the unit)"
                ))),
            },
        }
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>> {
    let mut secret = Vec::new();
    let reason = match File::open(path)
        .and_then(|file| file.take(MAX_SECRET_BYTES as u64 + 1).read_to_end(&mut secret))
    {
        Ok(..=MAX_SECRET_BYTES) => return Ok(secret),
        Ok(_) => format!("a secret may hold at most {} KiB", MAX_SECRET_BYTES / 1024),
        Err(error) => error.to_string(),
    };
    Err(Fault::Failed.because(format!("{}: {reason}", path.display())))
}

pub(super) fn read_all(file: &mut Table) -> Vec<SecretConfig> {
    let Some(section) = file.get("secrets") else { return Vec::new() };
    file.named("secrets", |name, item| {
        if item.is_table() {
            return Some(SecretConfig { name, source: item.spanned(item.table(source)??) });
        }
        // Report this on the section, because quoting the line would show the secret.
        let message = format!("the secret {} does not belong in this file", quoted(item.key));
        let help = "write { file = \"PATH\" }, { env = \"NAME\" } or { credential = \"NAME\" }";
        item.note(Diagnostic::error(section.key_span, message).help(help));
        None
    })
}

fn source(table: &mut Table) -> Option<SecretSource> {
    match (table.get("file"), table.get("env"), table.get("credential")) {
        (Some(file), None, None) => file.path().map(SecretSource::File),
        (None, Some(env), None) => plain_name(env).map(SecretSource::Env),
        (None, None, Some(credential)) => plain_name(credential).map(SecretSource::Credential),
        _ => table.refuse("a secret needs exactly one of `file`, `env` and `credential`"),
    }
}

fn plain_name(item: Item) -> Option<String> {
    let name = item.string()?;
    if name.is_empty() || name.contains(['/', '=']) || name.contains(char::is_control) {
        return item.must_be("a name, without `/` or `=`");
    }
    Some(name)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_editors_add_to_a_secret_is_dropped() {
        for saved in [
            &b"a b"[..],
            b"\xef\xbb\xbfa b\r\n",
            b"\xff\xfea\0 \0b\0\r\0\n\0",
            b"\xfe\xff\0a\0 \0b",
            b" \na b\n\n  ",
            b"a b\r\n\x1a",
        ] {
            assert_eq!(without_padding(saved.to_vec()), b"a b", "{}", saved.escape_ascii());
        }
        assert_eq!(without_padding(b"caf\xe9\r\n\r\nb\r\n\r\n".to_vec()), b"caf\xe9\r\n\r\nb");
    }

    #[test]
    fn a_binary_key_loses_only_a_final_line_ending() {
        assert_eq!(without_padding(b"\n\x01\x80\x1a\n\n".to_vec()), b"\n\x01\x80\x1a\n");
    }
}
