//! A modem's task, which handles bytes from its terminal, events on its line, and its timer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::{Notify, mpsc};
use tokio_util::sync::CancellationToken;

use super::cellular::SimCard;
use super::command::Editor;
use super::exchange::{Delivery, Exchange, Incoming};
use super::habit::Habit;
use super::hook::{BUFFER_BYTES, Call, Event, Hook};
use super::profile::{Outcome, Profile, Register};
use super::sms::Messages;
use crate::base::time::{Deadline, Time};

/// If the terminal does not read, modem output beyond this size is dropped.
const UNREAD_BYTES: usize = 64 * BUFFER_BYTES;
/// V.250 gives a terminal this long to finish its line before a key aborts dialling.
const ABORT_AFTER: Duration = Duration::from_millis(125);

/// The control signals between a modem and its terminal.
#[derive(Default)]
pub(crate) struct Cable {
    dtr_is_low: AtomicBool,
    dtr_fell: Notify,
    dcd: AtomicBool,
    ri: AtomicBool,
    unplugged: CancellationToken,
}

impl Cable {
    pub fn set_dtr(&self, on: bool) {
        if !self.dtr_is_low.swap(!on, Ordering::Relaxed) && !on {
            self.dtr_fell.notify_one();
        }
    }

    pub fn dcd(&self) -> bool {
        self.dcd.load(Ordering::Relaxed)
    }

    pub fn ri(&self) -> bool {
        self.ri.load(Ordering::Relaxed)
    }

    /// Switches the modem off, which ends its call and frees its number.
    pub fn unplug(&self) {
        self.unplugged.cancel();
    }

    pub(super) fn is_plugged(&self) -> bool {
        !self.unplugged.is_cancelled()
    }
}

pub(super) struct Modem {
    pub number: String,
    pub exchange: Exchange,
    pub profile: Profile,
    /// The profile that `ATZ` restores.
    pub stored: Profile,
    /// The profile that `AT&F` restores.
    pub factory: Profile,
    pub hook: Hook,
    /// The next ring, or the end of dialling, of an escape or of a lost carrier, depending on
    /// `hook`.
    pub timer: Deadline,
    pub sim_card: SimCard,
    pub messages: Messages,
    /// When the search for networks that is in progress ends.
    pub scan_ends: Deadline,
    pub busy_until: Option<Deadline>,
    pub deaf_until: Option<Deadline>,
    editor: Editor,
    output: Vec<u8>,
    cable: Arc<Cable>,
}

impl Modem {
    pub fn new(number: &str, profile: Profile, exchange: Exchange, cable: Arc<Cable>) -> Self {
        let mut messages = Messages::default();
        if profile.has(Habit::AtPrompt) {
            messages.begin_draft("");
        }
        Self {
            sim_card: SimCard::new(profile.has(Habit::Locked)),
            number: number.to_owned(),
            exchange,
            stored: profile.clone(),
            factory: profile.clone(),
            profile,
            hook: Hook::On,
            timer: Deadline::Never,
            messages,
            scan_ends: Deadline::Never,
            busy_until: None,
            deaf_until: None,
            editor: Editor::default(),
            output: Vec::new(),
            cable,
        }
    }

    pub async fn run(
        mut self,
        terminal: impl AsyncRead + AsyncWrite,
        mut deliveries: mpsc::Receiver<Delivery>,
    ) {
        let (mut keyboard, mut screen) = tokio::io::split(terminal);
        let mut input = [0; BUFFER_BYTES];
        let cable = Arc::clone(&self.cable);
        while cable.is_plugged() {
            self.show_signals();
            let takes_input = self.hook.takes_input() && self.scan_ends == Deadline::Never;
            let room = self.output.len() < BUFFER_BYTES;
            tokio::select! {
                // A drop of DTR is handled before the commands that the terminal sent after it.
                biased;
                () = cable.unplugged.cancelled() => {}
                () = cable.dtr_fell.notified() => {
                    if self.profile.obeys_dtr {
                        self.drain_terminal(&mut keyboard);
                        self.dtr_fell();
                    }
                }
                () = self.timer.passed() => self.timer_passed(),
                () = self.scan_ends.passed() => self.end_scan(),
                Some(delivery) = deliveries.recv() => self.delivered(delivery),
                written = screen.write(&self.output), if !self.output.is_empty() => match written {
                    Ok(count) => drop(self.output.drain(..count)),
                    Err(_) => cable.unplug(),
                },
                read = keyboard.read(&mut input), if takes_input => match read {
                    Ok(count @ 1..) => input[..count].iter().for_each(|byte| self.typed(*byte)),
                    _ => cable.unplug(),
                },
                event = self.hook.event(room) => self.handle_event(event),
            }
        }
        self.drain_terminal(&mut keyboard);
        self.hook.hang_up();
    }

    /// Reads the data that the terminal wrote before it hung up, so that the far end gets it.
    fn drain_terminal(&mut self, keyboard: &mut (impl AsyncRead + Unpin)) {
        if let Hook::Connected(Call { online: true, unsent, .. }) = &mut self.hook {
            let mut waiting = keyboard.take(UNREAD_BYTES as u64);
            tokio::task::unconstrained(waiting.read_to_end(unsent)).now_or_never();
        }
    }

    fn show_signals(&self) {
        let dcd = self.hook.has_carrier() || !self.profile.dcd_follows_carrier;
        self.cable.dcd.store(dcd, Ordering::Relaxed);
        self.cable.ri.store(matches!(self.hook, Hook::Ringing(_)), Ordering::Relaxed);
    }

    fn typed(&mut self, byte: u8) {
        match &mut self.hook {
            Hook::Connected(call) if call.online => {
                call.unsent.push(byte);
                let guard = self.profile.time(Register::GuardTime, 20);
                let escapes = byte.is_ascii()
                    && self.profile.get(Register::EscapeCharacter) == u32::from(byte);
                let complete = call.escape.note(escapes, guard);
                self.timer = if complete { Time::For(guard).deadline() } else { Deadline::Never };
            }
            Hook::Dialling { since, .. } if since.elapsed() >= ABORT_AFTER => {
                self.end(Outcome::NoCarrier)
            }
            Hook::Dialling { .. } | Hook::LosingCarrier => {}
            _ if self.deaf_until.is_some_and(|until| !until.has_passed()) => {}
            _ => {
                if self.profile.echo {
                    self.print([byte]);
                }
                if self.messages.draft.is_some() {
                    self.compose(byte);
                } else if let Some(line) = self.editor.typed(byte).map(str::to_owned) {
                    self.execute(&line);
                }
            }
        }
    }

    fn handle_event(&mut self, event: Event) {
        match event {
            Event::Dialled(Ok(call)) => self.connect(call),
            Event::Dialled(Err(outcome)) => self.end(outcome),
            Event::CallerGaveUp => self.enter(Hook::On, Time::Forever),
            Event::Received(data) if matches!(&self.hook, Hook::Connected(call) if call.online) => {
                self.output.extend(data);
            }
            Event::Received(_) | Event::Sent => {}
            Event::CarrierLost => {
                self.enter(Hook::LosingCarrier, self.profile.time(Register::LossTime, 100).into());
            }
        }
    }

    fn timer_passed(&mut self) {
        self.timer = Deadline::Never;
        match &mut self.hook {
            Hook::Ringing(_) => self.ring(),
            Hook::Dialling { .. } => self.end(Outcome::NoAnswer),
            Hook::Connected(call) => {
                call.online = false;
                self.report(Outcome::Ok);
            }
            Hook::LosingCarrier => self.end(Outcome::NoCarrier),
            Hook::On | Hook::Off => {}
        }
    }

    fn delivered(&mut self, delivery: Delivery) {
        match (delivery, &self.hook) {
            (Delivery::Sms(message), _) => self.receive(message),
            (Delivery::Call(incoming), Hook::On) => self.start_ringing(incoming),
            (Delivery::Call(incoming), Hook::Ringing(earlier)) if earlier.reply.is_closed() => {
                self.start_ringing(incoming);
            }
            (Delivery::Call(incoming), _) => drop(incoming.reply.send(Err(Outcome::Busy))),
        }
    }

    fn start_ringing(&mut self, incoming: Incoming) {
        let now = jiff::Timestamp::now().strftime("DATE = %m%d\r\nTIME = %H%M").to_string();
        let caller_id = format!("{now}\r\nNMBR = {}", incoming.from);
        self.hook = Hook::Ringing(incoming);
        self.profile.set(Register::RingCount, 0);
        self.ring();
        if self.profile.caller_id
            && !self.profile.has(Habit::Clip)
            && matches!(self.hook, Hook::Ringing(_))
        {
            self.inform(&caller_id);
        }
    }

    fn ring(&mut self) {
        let rings = self.profile.get(Register::RingCount).saturating_add(1);
        self.profile.set(Register::RingCount, rings);
        self.timer = Time::For(self.profile.time(Register::RingPeriod, 1)).deadline();
        self.report(Outcome::Ring);
        if let Hook::Ringing(Incoming { from, .. }) = &self.hook
            && self.profile.caller_id
            && self.profile.has(Habit::Clip)
        {
            self.inform(&format!("+CLIP: \"{from}\",129,\"\",0,\"Modem {from}\",0"));
        }
        let ready = !(self.profile.obeys_dtr && self.cable.dtr_is_low.load(Ordering::Relaxed));
        if ready && (1..=rings).contains(&self.profile.get(Register::AutoAnswer)) {
            self.answer();
        }
    }

    pub fn answer(&mut self) {
        if let Hook::Ringing(incoming) = std::mem::replace(&mut self.hook, Hook::On) {
            let [ours, theirs] = Call::over(&self.profile.wire_to(&incoming.profile));
            if incoming.reply.send(Ok(theirs)).is_ok() {
                return self.connect(ours);
            }
        }
        self.end(Outcome::NoCarrier);
    }

    fn connect(&mut self, call: Call) {
        if self.profile.has(Habit::Progress) {
            self.print(if self.profile.verbose {
                "\r\nCARRIER\r\n\r\nPROTOCOL: LAP-M\r\n"
            } else {
                "47\r77\r"
            });
        }
        self.report(Outcome::Connect { baud: call.baud });
        self.editor = Editor::default();
        self.enter(Hook::Connected(call), Time::Forever);
    }

    fn dtr_fell(&mut self) {
        match self.hook {
            Hook::On | Hook::Off | Hook::Ringing(_) => self.hook.hang_up(),
            _ => self.end(Outcome::NoCarrier),
        }
    }

    fn end(&mut self, outcome: Outcome) {
        self.hook.hang_up();
        self.timer = Deadline::Never;
        self.report(outcome);
        if self.profile.has(Habit::Chatty) {
            self.inform("^CEND:1,0,104,16");
        }
    }

    fn end_scan(&mut self) {
        self.scan_ends = Deadline::Never;
        self.inform("+COPS: (2,\"wpl\",\"wpl\",\"00101\")");
        self.report(Outcome::Ok);
    }

    pub fn enter(&mut self, hook: Hook, time: Time) {
        (self.hook, self.timer) = (hook, time.deadline());
    }

    pub fn report(&mut self, outcome: Outcome) {
        self.print(self.profile.format_result(outcome));
    }

    pub fn inform(&mut self, text: &str) {
        self.print(self.profile.format_information(text));
    }

    pub fn print(&mut self, text: impl AsRef<[u8]>) {
        if self.output.len() < UNREAD_BYTES {
            self.output.extend(text.as_ref());
        }
    }
}
