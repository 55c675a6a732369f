//! A person at the terminal: their keys go to the line, and its output to their screen.

use std::io::{self, IsTerminal};
use std::pin::pin;
use std::sync::atomic::Ordering;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::menu::{CTRL_C, CTRL_T, LineEnd};
use super::{Console, Keyboard, LINGER, RawMode, Style, View};
use crate::base::fault::{Failure, Fault, Result};
use crate::cli::terminal;
use crate::line::{Call, Line};
use crate::slave::{Slave, Wpi};
use crate::transcript::Kind;
use crate::transport::Device;

/// The start of ZRQINIT, with which a ZMODEM sender announces itself.
const ZMODEM_START: &[u8] = b"**\x18B00";
/// The most that may wait for a blocked line before the keyboard is no longer read.
const UNSENT_BYTES: usize = 1 << 20;
/// Keys that are pressed within this time of the start of a connection are kept for the line.
const CONNECT_TIME: Duration = Duration::from_millis(500);
const RECONNECT_PAUSE: Duration = Duration::from_millis(250);

pub(super) struct Session<'c> {
    pub console: &'c Console,
    pub keyboard: &'c mut Keyboard,
    pub view: View,
    pub echoes: bool,
    pub line_end: Option<LineEnd>,
    pub has_quit: bool,
    /// Whether the input is a terminal. The bytes of a pipe are all data.
    is_interactive: bool,
    has_input_ended: bool,
    is_after_ctrl_t: bool,
    unsent: Vec<u8>,
    /// The end of the output so far, in which a ZMODEM sender's announcement may have begun.
    tail: Vec<u8>,
    /// The first loss of data that no person has been told of. It makes the session fail.
    loss: Option<Failure>,
}

enum Event {
    Output(Vec<u8>),
    Keys(Option<Vec<u8>>),
    Sent,
    Silence,
}

impl<'c> Session<'c> {
    pub fn new(console: &'c Console, keyboard: &'c mut Keyboard) -> Self {
        let options = &console.options;
        let mut view = match options.uses_standard_error {
            true => View::on_standard_error(),
            false => View::new(if options.is_hex { Style::Hex } else { Style::Received }),
        };
        view.has_timestamps = options.has_timestamps;
        Self {
            console,
            keyboard,
            view,
            echoes: options.echoes,
            line_end: options.line_end,
            has_quit: false,
            is_interactive: io::stdin().is_terminal(),
            has_input_ended: false,
            is_after_ctrl_t: false,
            unsent: Vec::new(),
            tail: Vec::new(),
            loss: None,
        }
    }

    /// Runs until the person leaves.
    pub async fn run(mut self, wpi: &mut Wpi) -> Result<()> {
        let current = wpi.lines.current().open_line().cloned();
        if wpi.lines.current().ports().iter().any(|port| port.device == Device::Stdio) {
            return Err(Fault::Script.because("Interact needs standard input, which is the port"));
        }
        let _raw_mode = self.is_interactive.then(RawMode::enter).transpose()?;
        let mut mirror = None;
        let mut take_mirror = || mirror = self.console.mirror.lock().take();
        match current.filter(|_| self.console.mirror.lock().is_some()) {
            // What the script has left unread is on the screen already.
            Some(line) => drop(line.take_recorded_input(take_mirror)),
            None => take_mirror(),
        }
        mirror.iter_mut().for_each(View::end_line);
        let outcome = self.converse_until_quit(wpi).await;
        *self.console.mirror.lock() = mirror;
        match outcome {
            Err(failure) if self.has_lost_piped_input().await => {
                Err(failure.with_detail("not all of standard input was sent"))
            }
            outcome => outcome.and(self.loss.take().map_or(Ok(()), Err)),
        }
    }

    /// Whether a session that has been cut short has dropped or left some of its piped input.
    async fn has_lost_piped_input(&mut self) -> bool {
        !self.is_interactive
            && (self.loss.is_some()
                || matches!(timeout(CONNECT_TIME, self.keyboard.next()).await, Ok(Ok(Some(_)))))
    }

    async fn converse_until_quit(&mut self, wpi: &mut Wpi) -> Result<()> {
        let mut pause = Duration::ZERO;
        loop {
            let outcome = match self.connect(wpi, pause).await {
                Ok(line) => self.converse(wpi, &line).await,
                Err(_) if self.has_quit => Ok(()),
                Err(failure) => Err(failure),
            };
            let has_gone =
                |failure: &Failure| matches!(failure.fault(), Fault::Lost | Fault::NoCarrier);
            if !self.unsent.is_empty() {
                let count = std::mem::take(&mut self.unsent).len();
                let failure = Fault::Timeout.because(format!("{count} typed bytes were not sent"));
                self.view.note(failure.message());
                self.note_unseen_failure(&failure);
            }
            match outcome {
                Err(failure)
                    if has_gone(&failure)
                        && self.console.options.reconnects
                        && !self.has_input_ended =>
                {
                    self.view.note(failure.message());
                    if failure.fault() == Fault::NoCarrier {
                        wpi.close_port().await?;
                    }
                    pause = RECONNECT_PAUSE;
                }
                Ok(()) if !self.has_quit => {}
                outcome => return outcome,
            }
        }
    }

    /// Opens the line after `pause`, and answers a call if that is how the port connects.
    async fn connect(&mut self, wpi: &mut Wpi, pause: Duration) -> Result<Line> {
        let slave = wpi.publicport().clone();
        let connecting = async {
            wpi.wait(sleep(pause)).await?;
            let line = wpi.line().await?;
            match (&line.config().device, line.calls()) {
                (Device::Listen(_), Some(calls)) if line.call() == Call::None => {
                    wpi.wait(calls.answer()).await??;
                    line.begin_call();
                }
                _ => wpi.wait(line.connect()).await??,
            }
            Result::<_>::Ok(line)
        };
        let mut connecting = pin!(connecting);
        let line = match timeout(CONNECT_TIME, &mut connecting).await {
            Ok(line) => line,
            Err(_) => {
                if self.is_interactive {
                    self.view.note("not connected yet; Ctrl-T q quits");
                }
                self.unless_cancelled(&slave, false, connecting).await
            }
        }?;
        if self.is_interactive {
            let (name, settings) = (&line.config().name, line.settings());
            let (baud, format) = (settings.baud, settings.format);
            self.view.note(format!(
                "connected to {name} at {baud} {format}; Ctrl-T q quits, Ctrl-T ? lists the keys"
            ));
        }
        Ok(line)
    }

    /// Awaits `work`, which belongs to `slave`, and aborts that on Ctrl-T q or Ctrl-C. Other keys
    /// are ignored. Ctrl-C also quits, unless `may_go_on`.
    pub async fn unless_cancelled<T>(
        &mut self,
        slave: &Slave,
        may_go_on: bool,
        work: impl Future<Output = T>,
    ) -> T {
        let mut work = pin!(work);
        loop {
            let key = tokio::select! {
                biased;
                outcome = &mut work => return outcome,
                key = self.keyboard.next_key(), if self.is_interactive && !self.has_quit => key,
            };
            let is_command = std::mem::replace(&mut self.is_after_ctrl_t, key == Some(CTRL_T));
            let quits =
                key.is_none_or(|key| (is_command && key == b'q') || (key == CTRL_C && !may_go_on));
            if quits || key == Some(CTRL_C) {
                self.has_quit = quits;
                slave.abort();
            }
        }
    }

    async fn converse(&mut self, wpi: &mut Wpi, line: &Line) -> Result<()> {
        let _typing = line.begin_typing();
        // A script that the person has run may have closed the line, or opened another.
        while !self.has_quit && !line.is_lost() {
            let sent_before = line.sent_count();
            let event = wpi.wait(self.next_event(line)).await;
            self.forget_sent(line, sent_before)?;
            match event?? {
                Event::Output(bytes) => self.show_output(wpi, line, bytes).await?,
                Event::Keys(Some(keys)) => self.press(wpi, line, &keys).await?,
                Event::Keys(None) => {
                    (self.has_input_ended, self.has_quit) = (true, self.is_interactive)
                }
                Event::Sent => {}
                Event::Silence => self.has_quit = true,
            }
        }
        self.send_rest(wpi, line).await
    }

    async fn next_event(&mut self, line: &Line) -> Result<Event> {
        let has_room = self.unsent.len() < if self.is_interactive { UNSENT_BYTES } else { 1 };
        let lingered = async {
            line.drain().await?;
            sleep(LINGER).await;
            Ok(Event::Silence)
        };
        tokio::select! {
            bytes = line.next_input() => bytes.map(Event::Output),
            // The device's last words must be shown before its loss is.
            Ok(()) = line.send_keys(&self.unsent), if !self.unsent.is_empty() => Ok(Event::Sent),
            keys = self.keyboard.next(), if has_room && !self.has_input_ended => keys.map(Event::Keys),
            silence = lingered, if self.has_input_ended && self.unsent.is_empty() => silence,
        }
    }

    /// Gives the keys that are still waiting a moment to be sent.
    pub async fn send_rest(&mut self, wpi: &mut Wpi, line: &Line) -> Result<()> {
        if self.unsent.is_empty() {
            return Ok(());
        }
        let sent_before = line.sent_count();
        let outcome = wpi.wait(timeout(LINGER, line.send_keys(&self.unsent))).await;
        self.forget_sent(line, sent_before)?;
        outcome?.unwrap_or(Ok(()))
    }

    /// Removes the keys that have been sent since the line's count was `before`, and echoes them.
    fn forget_sent(&mut self, line: &Line, before: u64) -> Result<()> {
        let count = ((line.sent_count() - before) as usize).min(self.unsent.len());
        let sent: Vec<_> = self.unsent.drain(..count).collect();
        if !sent.is_empty() && self.view.style == Style::Hex {
            self.view.show(Kind::Sent, &sent)?;
        } else if !sent.is_empty() && self.echoes {
            let breaks_at_cr = std::mem::replace(&mut self.view.breaks_at_cr, true);
            self.view.show(Kind::Received, &sent)?;
            self.view.breaks_at_cr = breaks_at_cr;
        }
        Ok(())
    }

    async fn show_output(&mut self, wpi: &mut Wpi, line: &Line, bytes: Vec<u8>) -> Result<()> {
        let (shown_before, recent) = (self.tail.len(), [&self.tail[..], &bytes].concat());
        let is_ours = !self.console.options.is_held_by_another.load(Ordering::Relaxed);
        let start = memchr::memmem::find(&recent, ZMODEM_START).filter(|_| is_ours);
        let text = &bytes[..start.map_or(bytes.len(), |start| start.saturating_sub(shown_before))];
        self.has_quit |= !text.is_empty() && !self.view.show(Kind::Received, text)?;
        self.tail = recent[recent.len().saturating_sub(ZMODEM_START.len() - 1)..].to_vec();
        let Some(start) = start else { return Ok(()) };
        self.tail.clear();
        line.unread(&recent[start..]);
        let received = self.receive(wpi, "zmodem", None).await;
        // If the download could not even start, its announcement must not start it again.
        if received.is_err() {
            line.discard_input();
        }
        self.report(wpi, received)
    }

    async fn press(&mut self, wpi: &mut Wpi, line: &Line, keys: &[u8]) -> Result<()> {
        for (index, &key) in keys.iter().enumerate() {
            match (std::mem::take(&mut self.is_after_ctrl_t), key) {
                (false, CTRL_T) if self.is_interactive => self.is_after_ctrl_t = true,
                (false, b'\r') if self.is_interactive => {
                    self.unsent.extend(
                        self.line_end.map_or(&line.config().newline[..], |end| end.bytes()),
                    );
                }
                (false, b'\n') if !self.is_interactive && self.line_end.is_some() => {
                    self.unsent.extend(self.line_end.into_iter().flat_map(LineEnd::bytes));
                }
                (false, _) | (true, CTRL_T) => self.unsent.push(key),
                (true, _) => {
                    self.keyboard.unread(&keys[index + 1..]);
                    self.send_rest(wpi, line).await?;
                    let outcome = self.obey(wpi, line, key).await;
                    return self.report(wpi, outcome);
                }
            }
        }
        Ok(())
    }

    /// Makes the session fail at its end, if no person is there to see the message.
    pub fn note_unseen_failure(&mut self, failure: &Failure) {
        if !self.is_interactive || self.has_quit {
            self.loss.get_or_insert_with(|| failure.clone());
        }
    }

    /// Shows why something that the person asked for has failed, unless that ends the session.
    fn report(&mut self, wpi: &mut Wpi, outcome: Result<()>) -> Result<()> {
        // An abort may have come too late for the work that it was meant for.
        let stop = wpi.interruption().filter(|failure| !wpi.may_catch(failure));
        match stop.map_or(outcome, Err) {
            Err(failure) if failure.fault() == Fault::Lost || !wpi.may_catch(&failure) => {
                Err(failure)
            }
            Err(failure) => {
                self.view.end_line();
                terminal::report_error(&wpi.runtime().masked(failure));
                Ok(())
            }
            Ok(()) => Ok(()),
        }
    }
}
