//! Speaks raw TCP, telnet or RFC 2217 with one client.

use std::io;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use super::Session;
use super::session::{Request, Requests};
use crate::base::settings::Settings;
use crate::line::Levels;
use crate::transport::com_port::{self, Control};
use crate::transport::telnet::{self, Decoded, Event, Role, Telnet};
use crate::transport::{Dialect, InputSignal};

const READ_BYTES: usize = 16 * 1024;
/// Linux does not report changes of the control signals on a port in local mode, so they are
/// polled.
const SIGNAL_POLL: Duration = Duration::from_millis(200);
/// A raw client that has closed its writing half, as `nc` does, gets output until this much
/// silence.
const LINGER: Duration = Duration::from_secs(1);

/// Serves a client until it leaves.
pub(crate) async fn serve_stream(
    session: Session,
    dialect: Dialect,
    reader: impl AsyncRead + Unpin,
    mut writer: impl AsyncWrite + Unpin,
) {
    let role = match dialect {
        Dialect::Raw => None,
        Dialect::Telnet => Some(Role::PortServer),
        Dialect::Rfc2217 => Some(Role::ComPortServer),
    };
    let (telnet, greeting) = role.map(Telnet::open).unzip();
    if writer.write_all(&greeting.unwrap_or_default()).await.is_err() {
        return;
    }
    let stream = Stream {
        session: &session,
        dialect,
        telnet: telnet.map(Mutex::new),
        writer: writer.into(),
        is_suspended: watch::Sender::new(false),
        modem_state_mask: watch::Sender::new(None),
    };
    let (requests, carrying_out) = session.start();
    // A failed write also shows in the input, after what the client had sent.
    let input = async { tokio::join!(biased; stream.pass_input(reader, requests), carrying_out) };
    let output = async { tokio::join!(stream.pass_output(), stream.report_modem_state()) };
    let (mut input, mut output) = (std::pin::pin!(input), std::pin::pin!(output));
    tokio::select! {
        biased;
        _ = &mut input => {}
        _ = &mut output => return input.await.0,
    }
    if dialect == Dialect::Raw {
        let _ = output.await;
    }
}

struct Stream<'s, W> {
    session: &'s Session,
    dialect: Dialect,
    telnet: Option<Mutex<Telnet>>,
    writer: tokio::sync::Mutex<W>,
    is_suspended: watch::Sender<bool>,
    /// The signals that the client wants to hear of. This is `None` until it has used RFC 2217.
    modem_state_mask: watch::Sender<Option<u8>>,
}

/// The port as the client believes it to be, which is how it will be during the client's turn.
struct View {
    settings: Settings,
    levels: Levels,
    is_breaking: bool,
}

impl<W: AsyncWrite + Unpin> Stream<'_, W> {
    async fn write(&self, bytes: &[u8]) -> io::Result<()> {
        if bytes.is_empty() { Ok(()) } else { self.writer.lock().await.write_all(bytes).await }
    }

    async fn pass_output(&self) -> io::Result<()> {
        let (session, mut is_suspended) = (self.session, self.is_suspended.subscribe());
        loop {
            is_suspended.wait_for(|is_suspended| !is_suspended).await.ok();
            let bytes = match session.left.run_until_cancelled(session.output()).await {
                Some(bytes) => bytes,
                None => match timeout(LINGER, session.output()).await {
                    Ok(bytes) => bytes,
                    Err(_) if session.client.is_holding() => continue,
                    Err(_) => return Ok(()),
                },
            };
            let encoded = self.telnet.as_ref().map(|telnet| telnet.lock().encode(&bytes));
            self.write(encoded.as_deref().unwrap_or(&bytes)).await?;
        }
    }

    async fn pass_input(&self, mut reader: impl AsyncRead + Unpin, requests: Requests<'_>) {
        let settings = self.session.client.config.settings;
        let mut view = View { settings, levels: Levels::default(), is_breaking: false };
        let mut buffer = vec![0; READ_BYTES];
        while let Ok(count @ 1..) = reader.read(&mut buffer).await {
            let Some(telnet) = &self.telnet else {
                requests.add(Request::Send(buffer[..count].to_vec())).await;
                continue;
            };
            let Decoded { data, mut replies, events, .. } = telnet.lock().decode(&buffer[..count]);
            let mut sent = 0;
            for (at, event) in
                events.into_iter().map(|(at, event)| (at, Some(event))).chain([(data.len(), None)])
            {
                if at > sent {
                    requests.add(Request::Send(data[sent..at].to_vec())).await;
                    sent = at;
                }
                if let Some(event) = event {
                    replies.extend(self.handle(event, &mut view, &requests).await);
                }
            }
            self.write(&replies).await.ok();
        }
    }

    /// Carries out a command, and returns the reply.
    async fn handle(&self, event: Event, view: &mut View, requests: &Requests<'_>) -> Vec<u8> {
        match event {
            Event::Break => requests.add(Request::SendBreak).await,
            Event::Mark => {
                requests.complete(Request::CatchUp).await;
                return telnet::MARK_REPLY.to_vec();
            }
            Event::ComPort(message) if self.dialect == Dialect::Rfc2217 => {
                self.modem_state_mask
                    .send_if_modified(|mask| mask.is_none() && mask.replace(u8::MAX).is_none());
                if let Some(request) = com_port::Request::parse(&message) {
                    return self.control(request, view, requests).await;
                }
            }
            Event::ComPort(_) => {}
        }
        Vec::new()
    }

    /// Carries out an RFC 2217 request. One that changes nothing needs no turn.
    async fn control(
        &self,
        request: com_port::Request,
        view: &mut View,
        requests: &Requests<'_>,
    ) -> Vec<u8> {
        match request {
            com_port::Request::Set(setting, _) => {
                let wanted = request.applied_to(view.settings);
                if wanted != view.settings {
                    view.settings =
                        requests.complete(Request::Configure(wanted)).await.unwrap_or(wanted);
                }
                setting.reply(view.settings)
            }
            com_port::Request::Control(control @ Control::Signal(signal), wanted) => {
                let is_on = view.levels.or(self.session.client.levels()).is_on(signal);
                if let Some(on) = wanted.filter(|on| *on != is_on) {
                    view.levels = view.levels.with(signal, on);
                    requests.complete(Request::SetLevels(Levels::default().with(signal, on))).await;
                }
                control.reply(wanted.unwrap_or(is_on))
            }
            com_port::Request::Control(Control::Break, wanted) => {
                if let Some(on) = wanted.filter(|on| *on != view.is_breaking) {
                    view.is_breaking = on;
                    requests.complete(Request::SetBreak(on)).await;
                }
                Control::Break.reply(view.is_breaking)
            }
            com_port::Request::ModemState => com_port::modem_state_notice(self.modem_state().await),
            com_port::Request::SetModemStateMask(mask) => {
                self.modem_state_mask.send_replace(Some(mask));
                com_port::Request::mask_reply(mask)
            }
            com_port::Request::Suspend(is_suspended) => {
                self.is_suspended.send_replace(is_suspended);
                Vec::new()
            }
            com_port::Request::Answered(reply) => reply,
        }
    }

    async fn modem_state(&self) -> u8 {
        let all = [InputSignal::Cd, InputSignal::Ri, InputSignal::Dsr, InputSignal::Cts];
        self.session.client.raised_signals(&all).await.into_iter().map(com_port::state_bit).sum()
    }

    /// Tells an RFC 2217 client the state of the control signals, and then each change.
    async fn report_modem_state(&self) -> io::Result<()> {
        let (mut masks, mut last) = (self.modem_state_mask.subscribe(), None);
        if self.dialect != Dialect::Rfc2217 {
            return Ok(());
        }
        loop {
            let mask =
                masks.wait_for(|mask| mask.is_some_and(|mask| mask != 0)).await.map(|mask| *mask);
            let (mask, state) = (mask.ok().flatten().unwrap_or(0), self.modem_state().await);
            // Each of the lower four bits says that the signal in the bit four above has changed.
            let changes = last.replace(state).map(|last| last ^ state);
            if changes.is_none_or(|changes| (changes | changes >> 4) & mask != 0) {
                let notice = (state | changes.unwrap_or(0) >> 4) & mask;
                self.write(&com_port::modem_state_notice(notice)).await?;
            }
            sleep(SIGNAL_POLL).await;
        }
    }
}
