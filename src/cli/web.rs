//! `wpl web`: prints a link that logs in to the web console, or the hash of a user's password.

use std::io::{self, BufRead, IsTerminal, Read};

use super::client::Remote;
use super::console::{Keyboard, RawMode, read_hidden};
use super::{status, terminal};
use crate::base::fault::{Fault, Result};
use crate::base::password::PasswordHash;
use crate::base::text::without_byte_order_mark;
use crate::control::{Client, WebLink, WebRole};

const MAX_PASSWORD_BYTES: usize = 512;

/// Print a link that logs in to the daemon's web console, once
#[derive(clap::Args)]
pub(super) struct Web {
    /// What the person who opens the link may do
    #[arg(long, default_value_t = WebRole::Admin)]
    role: WebRole,
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Instead, read a password and print its hash, for a user in [web.users]
    #[arg(long, conflicts_with_all = ["role", "json"])]
    hash_password: bool,
}

impl Web {
    pub async fn run(self, remote: Remote) -> Result<u8> {
        if self.hash_password {
            return terminal::print(format!("{}\n", PasswordHash::of(password().await?).await?));
        }
        let link =
            Client::connect(&remote.path()?).await?.call(&WebLink { role: self.role }).await?;
        if self.json {
            return terminal::print_json(&link);
        }
        let (role, expires) = (link.role, status::local(link.expires));
        terminal::note(format_args!("This link logs in once, as {role}, until {expires}:"));
        terminal::print(link.url + "\n")
    }
}

async fn password() -> Result<Vec<u8>> {
    let password = if io::stdin().is_terminal() { typed_twice().await? } else { first_line()? };
    if !(1..=MAX_PASSWORD_BYTES).contains(&password.len()) || str::from_utf8(&password).is_err() {
        let why = format!("a password must have from 1 to {MAX_PASSWORD_BYTES} bytes of UTF-8");
        return Err(Fault::Script.because(why));
    }
    Ok(password)
}

async fn typed_twice() -> Result<Vec<u8>> {
    let (mut keyboard, _raw_mode) = (Keyboard::new(), RawMode::enter()?);
    let password = read_hidden(&mut keyboard, "Password").await?;
    if read_hidden(&mut keyboard, "Once more").await? != password {
        return Err(Fault::Failed.because("the two passwords differ"));
    }
    Ok(password)
}

fn first_line() -> Result<Vec<u8>> {
    let mut line = Vec::new();
    (io::stdin().lock().take(2 * MAX_PASSWORD_BYTES as u64).read_until(b'\n', &mut line))
        .map_err(|error| Fault::Failed.because(format!("cannot read standard input: {error}")))?;
    while line.pop_if(|last| matches!(last, b'\r' | b'\n')).is_some() {}
    Ok(without_byte_order_mark(&line).to_vec())
}
