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
use crate::lang::Diagnostic;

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
    /// Reads the secret, without a final line ending. This function blocks.
    pub fn read(&self) -> Result<Vec<u8>> {
        let mut secret =
            self.source.read().map_err(|failure| failure.about(format!("secret {}", self.name)))?;
        for end in [b'\n', b'\r'] {
            secret.pop_if(|last| *last == end);
        }
        Ok(secret)
    }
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
