//! The keys that follow Ctrl-T.  The commonest ones are those of tio.

use super::Style;
use super::session::Session;
use crate::base::escape::quoted;
use crate::base::fault::{Fault, Result};
use crate::base::settings::Settings;
use crate::cli::terminal;
use crate::line::Line;
use crate::slave::Wpi;
use crate::transport::{InputSignal, OutputSignal};

pub(super) const CTRL_C: u8 = 0x03;
pub(super) const CTRL_T: u8 = 0x14;

const HELP: &str = "\
Press Ctrl-T, and then:
  q  quit                              o  show hex or text
  ?  list the keys                     t  timestamps on or off
  c  show the settings and signals     e  local echo on or off
  b  send a break                      m  Enter sends CR, LF or CRLF
  d  toggle DTR                        M  a received CR starts a new line, or not
  R  toggle RTS                        l  clear the screen
  B  set the rate                      r  run a script
  z  send files by ZMODEM              x  send a file by XMODEM
  y  send files by YMODEM              k  send files by Kermit
  v  receive files                     P  switch the power
  Ctrl-T  send Ctrl-T
A ZMODEM download starts by itself. Ctrl-C cancels a transfer or a script.";

/// What Enter sends.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(in crate::cli) enum LineEnd {
    Cr,
    Lf,
    Crlf,
}

impl LineEnd {
    pub fn bytes(self) -> &'static [u8] {
        match self {
            Self::Cr => b"\r",
            Self::Lf => b"\n",
            Self::Crlf => b"\r\n",
        }
    }
}

impl Session<'_> {
    pub async fn obey(&mut self, wpi: &mut Wpi, line: &Line, key: u8) -> Result<()> {
        match key {
            b'q' => self.has_quit = true,
            b'?' => {
                self.view.end_line();
                terminal::note(HELP);
            }
            b'c' | b'L' => self.show_settings(wpi, line).await?,
            b'b' => {
                wpi.wait(line.send_break(Line::BREAK_TIME)).await??;
                self.view.note("sent a break");
            }
            b'd' => self.toggle_signal(wpi, line, OutputSignal::Dtr).await?,
            b'R' => self.toggle_signal(wpi, line, OutputSignal::Rts).await?,
            b'B' => self.set_rate(wpi, line).await?,
            b'o' | b'h' => {
                let is_hex = self.view.style != Style::Hex;
                self.view.note(format!("hex {}", on_or_off(is_hex)));
                self.view.style = if is_hex { Style::Hex } else { Style::Received };
            }
            b't' => {
                self.view.has_timestamps ^= true;
                self.view.note(format!("timestamps {}", on_or_off(self.view.has_timestamps)));
            }
            b'e' => {
                self.echoes ^= true;
                self.view.note(format!("local echo {}", on_or_off(self.echoes)));
            }
            b'm' => self.next_line_end(line),
            b'M' => {
                self.view.breaks_at_cr ^= true;
                let verb = if self.view.breaks_at_cr { "starts" } else { "does not start" };
                self.view.note(format!("a received CR {verb} a new line"));
            }
            b'l' => self.view.clear(),
            b'r' => self.ask_and_run_script(wpi, line).await?,
            b'x' => self.ask_and_send(wpi, "xmodem").await?,
            b'y' => self.ask_and_send(wpi, "ymodem").await?,
            b'z' => self.ask_and_send(wpi, "zmodem").await?,
            b'k' => self.ask_and_send(wpi, "kermit").await?,
            b'v' => self.ask_and_receive(wpi).await?,
            b'P' => self.ask_and_switch_power(wpi, line).await?,
            _ => self
                .view
                .note(format!("Ctrl-T {} does nothing; Ctrl-T ? lists the keys", quoted([key]))),
        }
        Ok(())
    }

    async fn show_settings(&mut self, wpi: &mut Wpi, line: &Line) -> Result<()> {
        wpi.wait(line.refresh_signals()).await??;
        let (Settings { baud, format, flow }, levels) = (line.settings(), line.levels());
        let outputs = [("DTR", OutputSignal::Dtr), ("RTS", OutputSignal::Rts)];
        let has_signals = line.signal(InputSignal::Cts).is_ok();
        let outputs =
            outputs.map(|(name, signal)| (name, has_signals.then(|| levels.is_on(signal))));
        let inputs = [
            ("CTS", InputSignal::Cts),
            ("DSR", InputSignal::Dsr),
            ("DCD", InputSignal::Cd),
            ("RI", InputSignal::Ri),
        ];
        let inputs = inputs.map(|(name, signal)| (name, line.signal(signal).ok()));
        let known = outputs
            .into_iter()
            .chain(inputs)
            .filter_map(|(name, on)| Some(format!(", {name} {}", on_or_off(on?))));
        let name = &line.config().name;
        self.view
            .note(format!("{name}: {baud} {format}, flow {flow}{}", known.collect::<String>()));
        Ok(())
    }

    async fn toggle_signal(
        &mut self,
        wpi: &mut Wpi,
        line: &Line,
        signal: OutputSignal,
    ) -> Result<()> {
        let on = !line.levels().is_on(signal);
        wpi.wait(line.set_signal(signal, on)).await??;
        let name = if signal == OutputSignal::Dtr { "DTR" } else { "RTS" };
        self.view.note(format!("{name} {}", on_or_off(on)));
        Ok(())
    }

    async fn set_rate(&mut self, wpi: &mut Wpi, line: &Line) -> Result<()> {
        let Some(answer) = self.ask(wpi, &format!("Rate (now {})", line.settings().baud)).await?
        else {
            return Ok(());
        };
        let baud = answer.parse().ok().filter(|baud| *baud > 0).ok_or_else(|| {
            Fault::Script.because(format!("{} is not a rate, such as 115200", quoted(&answer)))
        })?;
        wpi.wait(line.set_serial(Settings { baud, ..line.settings() })).await??;
        self.view.note(format!("{baud} baud"));
        Ok(())
    }

    async fn ask_and_switch_power(&mut self, wpi: &mut Wpi, line: &Line) -> Result<()> {
        wpi.check_allowed("Power")?;
        if !line.is_replay() {
            line.config().power_pause()?;
        }
        let Some(answer) = self.ask(wpi, "Power (on, off or cycle)").await? else { return Ok(()) };
        let (action, slave) = (answer.trim().parse()?, wpi.publicport().clone());
        self.unless_cancelled(&slave, true, Box::pin(wpi.power(action))).await?;
        self.view.note(format!("power {}", answer.trim()));
        Ok(())
    }

    fn next_line_end(&mut self, line: &Line) {
        let (next, name) = match self.line_end.map_or(&line.config().newline[..], |end| end.bytes())
        {
            b"\r" => (LineEnd::Lf, "LF"),
            b"\n" => (LineEnd::Crlf, "CRLF"),
            _ => (LineEnd::Cr, "CR"),
        };
        self.line_end = Some(next);
        self.view.note(format!("Enter sends {name}"));
    }
}

fn on_or_off(is_on: bool) -> &'static str {
    if is_on { "on" } else { "off" }
}
