//! The commands for EMSI, FidoNet's session handshake (FSC-0056).

use std::time::Duration;

use super::own::{self, duration_or, items};
use super::remote;
use crate::fido::emsi::{EmsiData, Handshake, words};
use crate::{Args, Command, Fault, Library, Param, Result, Wpi};

const STEP_TIME: Duration = Duration::from_secs(60);
const LISTENING_TIME: Duration = Duration::from_secs(10);

pub(crate) struct Emsi;

impl Library for Emsi {
    fn name(&self) -> &str {
        "EMSI"
    }

    fn commands(&self) -> Vec<Command> {
        let introducing = |command: Command| {
            let about_us = ["password", "ident", "link", "compat"].map(Param::value);
            let options = about_us.into_iter().chain([Param::time("timeout")]);
            command.params([Param::value("addresses")]).options(options).writes_line()
        };
        vec![
            introducing(Command::waiting("EmsiCall", call)).help(
                "Runs the calling side of the handshake, and stores the peer's data in the \
                 `remote.*` variables. Checking the address and the password is left to the \
                 script. `ident` is a map of `system`, `location`, `sysop`, `phone`, `speed` and \
                 `flags`. By default `link` is `8N1,PUA`, `compat` is `ZAP,ZMO,NRQ,ARC,XMA`, and \
                 each step times out after 60 s.",
            ),
            Command::waiting("EmsiListen", listen)
                .params([Param::time("TIME").optional()])
                .options([Param::time("timeout")])
                .help(
                    "Runs the first half of the answering side, and stores a calling mailer's data in \
                 the `remote.*` variables. `OK` is false if the caller is a person, which is \
                 assumed after two Escape keys or once TIME (10 s by default) has passed.",
                ),
            introducing(Command::waiting("EmsiReply", reply)).help(
                "Runs the second half of the answering side. It takes the options of `EmsiCall`. \
                 By default `link` is `8N1`, and `compat` is `remote.protocol` (or `NCP` if that \
                 is empty) followed by `NRQ,ARC,XMA`.",
            ),
        ]
    }
}

async fn call(wpi: &mut Wpi, args: Args) -> Result<()> {
    let ours = emsi_data(&args, b"8N1,PUA", b"ZAP,ZMO,NRQ,ARC,XMA")?;
    remote::forget(wpi)?;
    let peer =
        Handshake::new(wpi, duration_or(args.option("timeout"), STEP_TIME)?).call(&ours).await?;
    remote::publish(wpi, &peer)
}

async fn listen(wpi: &mut Wpi, args: Args) -> Result<()> {
    let wait = duration_or(args.get(0), LISTENING_TIME)?;
    remote::forget(wpi)?;
    let peer =
        Handshake::new(wpi, duration_or(args.option("timeout"), STEP_TIME)?).listen(wait).await?;
    wpi.set_ok(peer.is_some());
    peer.map_or(Ok(()), |peer| remote::publish(wpi, &peer))
}

async fn reply(wpi: &mut Wpi, args: Args) -> Result<()> {
    let protocol = remote::protocol(wpi).ok_or_else(|| {
        Fault::Script
            .because("there is no mailer to reply to: EmsiListen has not received one's data")
    })?;
    let protocol: &[u8] = if protocol.is_empty() { b"NCP" } else { &protocol };
    let ours = emsi_data(&args, b"8N1", &[protocol, b",NRQ,ARC,XMA"].concat())?;
    Handshake::new(wpi, duration_or(args.option("timeout"), STEP_TIME)?).reply(&ours).await
}

fn emsi_data(args: &Args, link: &[u8], compat: &[u8]) -> Result<EmsiData> {
    Ok(EmsiData {
        addresses: own::addresses(args)?,
        password: args.option("password").map(|text| text.to_bytes().into()).unwrap_or_default(),
        link: args.option("link").map_or_else(|| words(link), items),
        compat: args.option("compat").map_or_else(|| words(compat), items),
        mailer: env!("CARGO_PKG_NAME").into(),
        version: env!("CARGO_PKG_VERSION").into(),
        ident: own::ident(args)?,
        extras: Vec::new(),
    })
}
