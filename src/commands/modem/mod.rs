//! Commands for modems and calls, and for what a BBS does with a call: doors, bridges and
//! passwords.

mod bridge;
mod calls;
mod channel;
mod door;
mod password;
mod record;
mod relay;

use crate::lang::Param;
use crate::slave::Command;

pub(super) fn commands() -> Vec<Command> {
    let time = || Param::time("TIME").optional();
    let rings = Param::integer("rings").checked_by(|rings| calls::ring_count(rings).map(drop));
    vec![
        Command::waiting("Modem", channel::modem)
            .params([Param::time("TIME"), Param::value("command")])
            .options([
                Param::value("payload"),
                Param::value("prompt"),
                Param::value("ok"),
                Param::value("error"),
            ])
            .writes_line()
            .help(
                "Sends one AT command, and stores the lines of its response in the list \
                 `RESPONSE`. It fails if the modem answers `ERROR`. `payload` is sent when a line \
                 starts with `prompt`, which is `>` by default. `ok` is a pattern, or a list of \
                 them, for the line that ends the command instead of `OK`. `error` is the same for \
                 more lines that make it fail.",
            ),
        Command::waiting("ModemInit", channel::init).options([Param::value("pin")]).help(
            "Hangs up any call, forgets earlier rings, and sends the port's init strings. It \
             makes three attempts, and copes with a modem that is busy or was left in a call. \
             With `pin`, even an empty one, it also waits until the SIM is ready, and unlocks it.",
        ),
        Command::waiting("WaitReport", channel::wait_report)
            .params([Param::time("TIME"), Param::pattern("PATTERN").optional().repeated()])
            .help(
                "Waits as an idle slave for an unsolicited report whose line matches a pattern, or \
                 for any report. One that arrived during an earlier command counts. `RESPONSE` is \
                 its line, followed by the text or PDU if it is a message.",
            ),
        Command::waiting("Dial", calls::dial)
            .params([Param::value("number"), time()])
            .writes_line()
            .help(
                "Makes a call and sets `BAUD`. It times out after TIME, which is 90 s by default. \
                 The number may be a Wi-Fi modem's `HOST:PORT`, or end with `;` for a voice call. \
                 If it fails with `NOCONNECT`, `ERROR` is the modem's result code, such as \
                 `BUSY`. A network port connects to its configured address.",
            ),
        Command::waiting("WaitRing", calls::wait_ring)
            .params([time()])
            .options([rings, Param::time("id_wait")])
            .help(
                "Waits until a call has rung twice, or `rings` times, and sets `CALLER` and \
             `wpl.caller_name`. It returns once for each call. If the number has not come by then, \
             it waits `id_wait` longer: 250 ms after a first ring, and otherwise not at all. While \
             it waits, it lends the port to any slave that wants it, and initialises the modem \
             again afterwards.",
            ),
        Command::waiting("Answer", calls::answer)
            .params([time()])
            .options([Param::value("raw")])
            .help(
                "Answers the call, and sets `BAUD` and `CALLER`. It times out after TIME, which \
             is 90 s by default. With `raw=TRUE`, a `listen://` port does not speak telnet in \
             this call.",
            ),
        Command::in_turn("AllowRaw", calls::allow_raw).help(
            "Switches the rest of a `listen://` call to raw TCP if the caller has ignored \
                 telnet negotiation so far. Use it after the caller has sent something.",
        ),
        Command::waiting("HangUp", calls::hang_up).help(
            "Hangs up after pending output has been sent. It drops DTR, and falls back on \
                 `+++` and `ATH`.",
        ),
        Command::waiting("Door", door::door)
            .params([Param::value("program"), Param::value("arg").optional().repeated()])
            .options([Param::time("idle"), Param::value("dir"), Param::value("from_cp437")])
            .help(
                "Connects the call to a program on a pseudo-terminal, without a shell. A list \
                 becomes one argument per item. The program is ended if the caller hangs up, or \
                 types nothing for `idle`. An exit status other than 0 is an error, with that \
                 status in `RC`. `dir` is the program's working folder. With `from_cp437=TRUE`, \
                 its output is translated from code page 437 to UTF-8.",
            ),
        Command::waiting("Bridge", bridge::bridge)
            .params([Param::value("PORT")])
            .options([
                Param::time("idle"),
                Param::value("terminal"),
                Param::value("speed"),
                Param::value("location"),
            ])
            .writes_line()
            .help(
                "Joins the call to another port, device or open line, and passes all bytes both \
                 ways until that side closes. It fails with `NOCARRIER` if the caller hangs up, \
                 and times out if no data passes for `idle`, which is 10 m by default. A \
                 `telnet://` server is offered the `terminal` type, `speed` and `location` that \
                 are given.",
            ),
        Command::waiting("HashPassword", password::hash_password)
            .params([Param::variable("name"), Param::value("text")])
            .help("Stores a salted Argon2id hash of the text in the variable."),
        Command::waiting("CheckPassword", password::check_password)
            .params([Param::value("hash"), Param::value("text")])
            .help("Sets `OK` to whether the hash was made from this text."),
    ]
}
