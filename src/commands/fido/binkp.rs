//! The commands for binkp sessions.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::own::{self, duration_or};
use super::remote;
use crate::base::fault::{Fault, Result};
use crate::commands::queue;
use crate::fido::binkp::{self, Exchange, Introduction, Login, Peer};
use crate::lang::{Param, Value};
use crate::slave::{Args, Command, Wpi};

const HANDSHAKE_TIME: Duration = Duration::from_secs(60);

pub(crate) fn commands() -> Vec<Command> {
    let introducing = |command: Command| {
        let options = [Param::value("ident"), Param::time("timeout")];
        command.params([Param::value("addresses")]).options(options).writes_line()
    };
    vec![
        introducing(Command::waiting("BinkpCall", call)).help(
            "Introduces this system to the one that it has called, and stores the peer's details \
             in the `remote.*` variables. The password is not sent yet, so the script can first \
             check `remote.addresses` and `remote.cram`. `ident` is as for `EmsiCall`. It times \
             out after 60 s by default.",
        ),
        introducing(Command::waiting("BinkpListen", listen)).help(
            "Introduces this system to a caller, and waits for the caller's details and password. \
             It takes the options of `BinkpCall`, and sets the same variables.",
        ),
        Command::in_turn("BinkpCheck", check).params([Param::value("password")]).help(
            "Sets `OK` to whether the caller has given this password, by CRAM-MD5 or in plain. \
             Case matters.",
        ),
        Command::waiting("BinkpRefuse", refuse)
            .params([Param::value("reason")])
            .writes_line()
            .help("Tells the peer why there will be no exchange."),
        Command::waiting("BinkpExchange", exchange).any_option().help(
            "Completes the handshake that this scope or one around it has started, and then sends \
             the open session's queue and receives the peer's files at the same time. It sets \
             `FILES` as `XprSend` does. A caller gives `password=`. `nr=TRUE` asks the peer for \
             non-reliable mode, and `timeout=` (5 m) limits the time without progress. It also \
             takes the options that `XprSetup` has for every protocol.",
        ),
    ]
}

/// A handshake that waits for the script's decision. It belongs to its scope, so that one caller's
/// password cannot serve the next.
struct Pending(Mutex<Option<Handshake>>);

struct Handshake {
    peer: Peer,
    /// `BinkpCheck` has found a password that the caller has.
    is_secure: bool,
}

async fn call(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (ours, timeout) = begin(wpi, &args)?;
    let peer = binkp::call(wpi, &ours, timeout).await?;
    keep(wpi, peer)
}

async fn listen(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (ours, timeout) = begin(wpi, &args)?;
    let peer = binkp::listen(wpi, &ours, timeout).await?;
    keep(wpi, peer)
}

/// Forgets the previous peer, and reads the arguments.
fn begin(wpi: &mut Wpi, args: &Args) -> Result<(Introduction, Duration)> {
    take(wpi).ok();
    remote::forget(wpi)?;
    let ours = Introduction { addresses: own::addresses(args)?, ident: own::ident(args)? };
    Ok((ours, duration_or(args.option("timeout"), HANDSHAKE_TIME)?))
}

fn keep(wpi: &mut Wpi, peer: Peer) -> Result<()> {
    remote::publish_binkp(wpi, &peer)?;
    let handshake = Some(Handshake { peer, is_secure: false });
    // A script that loops within one scope must not fill the context stack.
    if let Some(pending) = wpi.vm.held::<Pending>().next() {
        *pending.0.lock() = handshake;
        return Ok(());
    }
    wpi.hold(Pending(Mutex::new(handshake)))
}

fn with_handshake<T>(
    wpi: &Wpi,
    work: impl FnOnce(&mut Option<Handshake>) -> Option<T>,
) -> Result<T> {
    let pending = wpi.vm.held::<Pending>().next();
    pending.and_then(|pending| work(&mut pending.0.lock())).ok_or_else(|| {
        Fault::Script.because(
            "no binkp handshake is under way: use BinkpCall or BinkpListen in this scope or one \
             around it",
        )
    })
}

fn take(wpi: &Wpi) -> Result<Handshake> {
    with_handshake(wpi, Option::take)
}

fn check(wpi: &mut Wpi, args: Args) -> Result<()> {
    let is_right = with_handshake(wpi, |handshake| {
        let handshake = handshake.as_mut()?;
        let is_right = handshake.peer.has_password(&args.bytes(0));
        handshake.is_secure |= is_right;
        Some(is_right)
    })?;
    wpi.set_ok(is_right);
    Ok(())
}

async fn refuse(wpi: &mut Wpi, args: Args) -> Result<()> {
    take(wpi)?;
    binkp::refuse(wpi, &args.bytes(0)).await
}

async fn exchange(wpi: &mut Wpi, args: Args) -> Result<()> {
    let batch = queue::batch(wpi, "BinkpExchange sends the queue")?;
    let Handshake { peer, is_secure } = take(wpi)?;
    let bytes = |value: &Value| value.to_bytes().into_owned();
    let login = match peer.is_caller() {
        true => Login::Accept { is_secure },
        false => Login::Give(args.option("password").map(bytes).unwrap_or_default()),
    };
    let options = args.options().filter(|(key, _)| !key.eq_ignore_ascii_case("password"));
    let options = options.map(|(key, value)| (key.to_owned(), bytes(value))).collect();
    wpi.exchange_files(Arc::new(Exchange { peer, login }), options, batch).await
}
