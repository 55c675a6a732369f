//! The commands that run a transfer protocol: `XprSetup`, `XprSend`, `XprReceive` and `OnFile`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use super::queue;
use crate::base::fault::Result;
use crate::lang::{Param, Value};
use crate::slave::{Args, Command, Hook, Selection, Wpi};
use crate::transfer::host_options;
use crate::xpr::Direction::{Receive, Send};

const HOOK_NAMES: [&str; 4] = ["PreInbound", "PostInbound", "PreOutbound", "PostOutbound"];
const HOOKS: [Hook; 4] =
    [Hook::Before(Receive), Hook::After(Receive), Hook::Before(Send), Hook::After(Send)];

pub(super) fn commands() -> Vec<Command> {
    vec![
        Command::waiting("XprSetup", setup)
            .params([Param::value("protocol"), Param::value("letters").optional().repeated()])
            .any_option()
            .help(setup_help()),
        Command::waiting("XprSend", send)
            .params([Param::paths("pattern").optional().repeated()])
            .options([Param::value("within")])
            .help(
                "Sends files, and sets the list `FILES`, which has a map of `name`, `path`, \
                 `bytes`, `size` and `status` (`ok`, `skipped` or `failed`) for each file. Only \
                 wildcards that are written in the script are expanded. With `within=`, names are \
                 relative to that folder and cannot leave it. With no pattern, it sends the files \
                 that are queued for the open session.",
            ),
        Command::waiting("XprReceive", receive).params([Param::value("name").optional()]).help(
            "Receives files, and sets `FILES` as `XprSend` does. The first file is stored \
                 under `name`, which XMODEM and ASCII require. Like the sender's names, it cannot \
                 leave the `dir=` folder.",
        ),
        Command::in_turn("OnFile", on_file)
            .params([Param::choice("hook", &HOOK_NAMES), Param::label("target").optional()])
            .help(
                "Makes later transfers call a subroutine for each file, with the file's map as \
                 its argument. A `Pre` hook that returns `FALSE` skips the file. A `Post` hook is \
                 called however the file ended, so check its `status`. Without a target, the hook \
                 is removed.",
            ),
    ]
}

fn setup_help() -> String {
    let rows: String = host_options()
        .iter()
        .map(|spec| format!("\n| `{}=` | {} | {} |", spec.key, spec.default, spec.help))
        .collect();
    format!(
        "Chooses the protocol and options for later transfers, and opens the port. Until it is \
         used, transfers use ZMODEM with its default options. The protocols are `zmodem`, `zedzap`, `ymodem`, `ymodem-g`, `xmodem`, `xmodem-1k`, \
         `kermit` and `ascii`; Amiga names such as `xprzmodem.library` also work. ZMODEM also \
         accepts its Amiga option letters, as in `\"OR,M8192\"`. It sets the variable `XprSetup` to \
         the sum of these flags: 1 for success, 2 if receiving needs no file name, 4 if sending \
         needs none, and 8 if downloads start automatically. `RC` is 1 for bad options, 2 for \
         an unknown protocol, and 4 for no port. Every protocol has these options in addition \
         to its own:\n\n\
         | option | default | meaning |\n|---|---|---|{rows}"
    )
}

async fn setup(wpi: &mut Wpi, args: Args) -> Result<()> {
    let letters: Vec<_> = args.rest(1).map(Value::to_string_lossy).collect();
    let options =
        args.options().map(|(key, value)| (key.to_owned(), value.to_bytes().into_owned()));
    let setup =
        wpi.runtime().transfer_setup(&args.string(0), &letters.join(","), options.collect());
    wpi.set_up_transfers(setup).await
}

async fn send(wpi: &mut Wpi, args: Args) -> Result<()> {
    let patterns = args.flattened(0).map(|pattern| pattern.to_bytes().into_owned()).collect();
    let within = args.option("within").map(|dir| OsStr::from_bytes(&dir.to_bytes()).into());
    if args.count() == 0 {
        let batch = queue::batch(wpi, "XprSend names no files")?;
        return wpi.send_files(Selection::Queued(batch)).await;
    }
    wpi.send_files(Selection::Named { patterns, within }).await
}

async fn receive(wpi: &mut Wpi, args: Args) -> Result<()> {
    wpi.receive_files(args.get(0).map(Value::to_bytes).as_deref()).await
}

fn on_file(wpi: &mut Wpi, args: Args) -> Result<()> {
    let named = args.string(0);
    let hook = HOOK_NAMES.iter().zip(HOOKS).find(|(name, _)| name.eq_ignore_ascii_case(&named));
    let (_, hook) = hook.ok_or_else(|| args.value(0).is_not("the name of a hook"))?;
    wpi.set_hook(hook, args.label(1).ok().cloned());
    Ok(())
}
