//! Commands for a line's settings, control signals and breaks.

use std::time::Duration;

use crate::base::fault::Result;
use crate::base::settings::{Format, Settings};

use crate::lang::{Builtin, Param, Value};
use crate::line::{Call, Filter, Levels, Line};
use crate::screen::{Charset, ScreenFormat, ScreenSize};
use crate::slave::{Args, Command, Wpi};
use crate::transport::OutputSignal;

pub(super) fn commands() -> Vec<Command> {
    let output_signal = || Param::choice("wire", &["dtr", "rts"]);
    vec![
        Command::waiting("SetSerial", set_serial)
            .options([
                Param::integer("baud").checked_by(|baud| rate(baud).map(drop)),
                Param::value("format").checked_by(|format| format.parse::<Format>().map(drop)),
                Param::choice("flow", &["none", "rtscts", "xonxoff"]),
                Param::time("pace").checked_by(|pace| pause(pace).map(drop)),
                Param::value("filter").checked_by(|filter| filter.parse::<Filter>().map(drop)),
                Param::value("screen").checked_by(|size| size.parse::<ScreenSize>().map(drop)),
                Param::choice("charset", &["utf8", "cp437"]),
            ])
            .help(
                "Changes the line's settings once pending output has been sent, and sets `BAUD`. \
                 `format` is written as in `8N1`. `pace` is the pause between sent bytes. \
                 `filter` chooses what is hidden from matching: `ansi`, `printk`, `ansi,printk` \
                 or `none`. `screen` and `charset` describe the terminal of `ExpectScreen` and \
                 `screen()`, which is `80x25` and `utf8` by default.",
            ),
        Command::waiting("Signal", signal)
            .params([
                output_signal(),
                Param::choice("level", &["on", "off"]),
                // Anything else here is ignored with a warning, as extra parameters always were.
                Param::value("wire").optional(),
                Param::value("level").optional(),
            ])
            .help(
                "Raises or lowers DTR or RTS. `Signal dtr off rts off` sets both at the same \
                 moment. To read an input signal, use `signal('cd')`.",
            ),
        Command::waiting("Pulse", pulse).params([output_signal(), Param::time("TIME")]).help(
            "Toggles DTR or RTS for TIME, and then restores it. Both signals are on when a \
             port opens, unless its `dtr` or `rts` says otherwise.",
        ),
        Command::waiting("SendBreak", send_break)
            .params([Param::time("TIME").optional()])
            .help("Sends a break that lasts for TIME, or 250 ms by default."),
    ]
}

async fn set_serial(wpi: &mut Wpi, args: Args) -> Result<()> {
    let baud = args.option("baud").map(rate).transpose()?;
    let pace = args.option("pace").map(pause).transpose()?;
    let format = args.option("format").map(Value::parse).transpose()?;
    let flow = args.option("flow").map(Value::parse).transpose()?;
    let filter = args.option("filter").map(Value::parse).transpose()?;
    let size = args.option("screen").map(Value::parse).transpose()?;
    let charset = args.option("charset").map(|name| {
        if name.to_bytes().eq_ignore_ascii_case(b"cp437") { Charset::Cp437 } else { Charset::Utf8 }
    });
    let line = wpi.line().await?;
    let (old, screen) = (line.settings(), line.line_settings().screen);
    let settings = Settings {
        baud: baud.unwrap_or(old.baud),
        format: format.unwrap_or(old.format),
        flow: flow.unwrap_or(old.flow),
    };
    wpi.wait(line.set_serial(settings)).await??;
    pace.into_iter().for_each(|pace| line.set_pace(pace));
    filter.map_or(Ok(()), |filter| line.set_filter(filter))?;
    let (size, charset) = (size.unwrap_or(screen.size), charset.unwrap_or(screen.charset));
    line.set_screen_format(ScreenFormat { size, charset });
    // During a call `BAUD` is the rate at which the modems connected.
    if baud.is_some() || line.call() != Call::Up {
        wpi.set_builtin(Builtin::Baud, settings.baud);
    }
    Ok(())
}

fn rate(value: &Value) -> Result<u32> {
    value.to_int_in(1.., "a rate, such as 115200")
}

fn pause(value: &Value) -> Result<Duration> {
    value.to_time()?.duration().ok_or_else(|| value.is_not("a finite pause"))
}

fn output_signal(args: &Args) -> OutputSignal {
    if args.bytes(0).eq_ignore_ascii_case(b"dtr") { OutputSignal::Dtr } else { OutputSignal::Rts }
}

async fn signal(wpi: &mut Wpi, args: Args) -> Result<()> {
    let word = |index| args.bytes(index).to_ascii_lowercase();
    let first = output_signal(&args);
    let mut levels = Levels::default().with(first, word(1) == b"on");
    match (first, &word(2)[..], &word(3)[..]) {
        (OutputSignal::Dtr, b"rts", level @ (b"on" | b"off")) => levels.rts = Some(level == b"on"),
        (OutputSignal::Rts, b"dtr", level @ (b"on" | b"off")) => levels.dtr = Some(level == b"on"),
        _ if args.count() > 2 => {
            tracing::warn!("Signal ignores its extra parameters: write Signal dtr off rts off");
        }
        _ => {}
    }
    let line = wpi.line().await?;
    wpi.wait(line.set_levels(levels)).await?
}

async fn pulse(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, line) = (args.time(1)?, wpi.line().await?);
    wpi.wait(line.pulse(output_signal(&args), time)).await?
}

async fn send_break(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, line) = (args.time_or(0, Line::BREAK_TIME)?, wpi.line().await?);
    wpi.wait(line.send_break(time)).await?
}
