//! Modems and calls, and what a board does with a call: doors and passwords.

mod calls;
mod door;
mod password;
mod record;

use crate::lang::Param;
use crate::slave::Command;

pub(super) fn commands() -> Vec<Command> {
    let time = || Param::time("TIME").optional();
    let rings = Param::integer("rings").checked_by(|rings| calls::ring_count(rings).map(drop));
    vec![
            Command::waiting("Modem", calls::modem)
                .params([Param::time("TIME"), Param::value("command")])
                .writes_line()
                .help(
                    "Sends one AT command, and puts the lines of its reply in the list `RESPONSE`. \
                     `ERROR` is a failure. A `RING` meanwhile counts towards `WaitRing`.",
                ),
            Command::waiting("ModemInit", calls::init).help(
                "Ends any call, forgets earlier rings, and sends the port's init strings. It tries \
                 three times, and hangs up a modem that was left on-line.",
            ),
            Command::waiting("Dial", calls::dial)
                .params([Param::value("number"), time()])
                .writes_line()
                .help(
                    "Makes a call, within 90 s by default, and sets `BAUD`. If it fails with \
                     `NOCONNECT`, `ERROR` is the modem's word, such as `BUSY`. A network port \
                     connects to its own address.",
                ),
            Command::waiting("WaitRing", calls::wait_ring)
                .params([time()])
                .options([rings])
                .help(
                    "Waits for a call to ring twice, or `rings` times, and sets `CALLER`. Meanwhile \
                     it lends the port to a slave that wants it, and then initialises the modem again.",
                ),
            Command::waiting("Answer", calls::answer)
                .params([time()])
                .help("Takes the call, within 90 s by default, and sets `BAUD` and `CALLER`."),
            Command::in_turn("AllowRaw", calls::allow_raw).help(
                "If the caller of a `listen://` port has ignored telnet's negotiation so far, the \
                 rest of the call is raw TCP. Use it once the caller has answered something.",
            ),
            Command::waiting("HangUp", calls::hang_up).help(
                "Ends the call after pending output: by DTR, or else by a guarded `+++` and `ATH`.",
            ),
            Command::waiting("Door", door::door)
                .params([Param::value("program"), Param::value("arg").optional().repeated()])
                .options([Param::time("idle")])
                .help(
                    "Gives the call to a program on a pseudo-terminal, without a shell. A list gives \
                     an argument for each item. A hang-up ends it, and so does a caller who types \
                     nothing for `idle`. A status other than 0 is a failure, and is in `RC`.",
                ),
            Command::waiting("HashPassword", password::hash_password)
                .params([Param::variable("name"), Param::value("text")])
                .help("Puts a salted Argon2id hash of the text in the variable."),
            Command::waiting("CheckPassword", password::check_password)
                .params([Param::value("hash"), Param::value("text")])
                .help("Sets `OK` if the hash was made from this text."),
        ]
}
