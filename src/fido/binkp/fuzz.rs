//! A fuzz target that runs a session against a peer which puts valid frames around arbitrary
//! content.

use std::time::Duration;

use super::frame::{self, Command};
use super::{Exchange, Introduction, Login};
use crate::base::fault::Result;
use crate::base::fuzzing::{Input, assert_printable, on_paused_clock};
use crate::xpr::fuzz::{messages, scripted_line};
use crate::xpr::test_support::{File, Side, TestHost};
use crate::xpr::{Host, Protocol};

const TIMEOUT: Duration = Duration::from_secs(20);

pub(crate) fn binkp(bytes: &[u8]) {
    let mut input = Input(bytes);
    let is_calling = input.choose(&[true, false]);
    let files = [("a", "five!"), ("b", "")]
        .map(|(name, data)| File { modified: None, ..File::new(name, data) });
    let outcome = on_paused_clock(async {
        let mut host = TestHost::new(Side::with(files), scripted_line(messages(input, frame)));
        let hung = Duration::from_secs(30 * 24 * 3600);
        tokio::time::timeout(hung, session(&mut host, is_calling, b"word")).await.expect("it hung")
    });
    if let Err(failure) = outcome {
        assert_printable(failure.message());
    }
}

/// Runs a whole session, as a script would.
pub(super) async fn session(host: &mut dyn Host, is_calling: bool, password: &[u8]) -> Result<()> {
    let ours = Introduction { addresses: vec![b"2:999/1".into()], ..Introduction::default() };
    let exchange = if is_calling {
        let peer = super::call(host, &ours, TIMEOUT).await?;
        Exchange { peer, login: Login::Give(password.into()) }
    } else {
        let peer = super::listen(host, &ours, TIMEOUT).await?;
        Exchange { login: Login::Accept { is_secure: peer.has_password(password) }, peer }
    };
    exchange.send(host).await
}

fn frame(input: &mut Input) -> Vec<u8> {
    let command = input.choose(&Command::ALL);
    let text = match input.byte() % 4 {
        0 => {
            let data = input.piece();
            return [&frame::data_header(data.len())[..], data].concat();
        }
        1 => input.piece().to_vec(),
        2 => input.choose(&["OPT NR", "VER x binkp/1.1", "OPT CRAM-MD5-00ff", "2:999/2"]).into(),
        _ => {
            let file = input.choose(&["a 5 0", "b 0 0", "a 3 0", "c 4 -1"]);
            frame::with_offset(file.as_bytes(), input.choose(&[0, -1, 2, 3, 5]))
        }
    };
    frame::command(command, &text).unwrap_or_default()
}
