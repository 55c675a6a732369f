//! Commands for a line's settings, control signals and breaks.

use std::time::Duration;

use crate::base::fault::Result;
use crate::base::settings::{Format, Settings};
use crate::base::time::Time;
use crate::lang::{Builtin, Param, Value};
use crate::line::{Call, Filter};
use crate::slave::{Args, Command, Wpi};
use crate::transport::OutputSignal;

const BREAK_TIME: Time = Time::For(Duration::from_millis(250));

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
            ])
            .help(
                "Changes the line's settings once pending output has been sent, and sets `BAUD`. \
                 `format` is written as in `8N1`. `pace` is the pause between sent bytes. \
                 `filter` chooses what is hidden from matching: `ansi`, `printk`, `ansi,printk` \
                 or `none`.",
            ),
        Command::waiting("Signal", signal)
            .params([output_signal(), Param::choice("level", &["on", "off"])])
            .help("Raises or lowers DTR or RTS. To read an input signal, use `signal('cd')`."),
        Command::waiting("Pulse", pulse).params([output_signal(), Param::time("TIME")]).help(
            "Toggles DTR or RTS for TIME, and then restores it. Both signals are on when a \
                 port opens.",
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
    let line = wpi.line().await?;
    let old = line.settings();
    let settings = Settings {
        baud: baud.unwrap_or(old.baud),
        format: format.unwrap_or(old.format),
        flow: flow.unwrap_or(old.flow),
    };
    wpi.wait(line.set_serial(settings)).await??;
    pace.into_iter().for_each(|pace| line.set_pace(pace));
    filter.map_or(Ok(()), |filter| line.set_filter(filter))?;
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
    let line = wpi.line().await?;
    wpi.wait(line.set_signal(output_signal(&args), args.bytes(1).eq_ignore_ascii_case(b"on")))
        .await?
}

async fn pulse(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, line) = (args.time(1)?, wpi.line().await?);
    wpi.wait(line.pulse(output_signal(&args), time)).await?
}

async fn send_break(wpi: &mut Wpi, args: Args) -> Result<()> {
    let (time, line) = (args.time_or(0, BREAK_TIME)?, wpi.line().await?);
    wpi.wait(line.send_break(time)).await?
}
