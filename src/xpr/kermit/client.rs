//! The client of a Kermit server, which sends nothing until it is asked to.
//!
//! Each request is packet 0 of a new exchange, and has the simplest block check. The server answers
//! it with an ACK that holds a short text, or starts a transfer of files or of a longer text.

use super::channel::Channel;
use super::deframer::Arrival;
use super::packet::{Check, Kind, Packet, SHORT_LENGTH, Seq, to_char};
use super::parameters::{Negotiated, Parameters};
use super::{Config, receiver};
use crate::base::escape::quoted;
use crate::base::fault::{Failure, Fault, Result};

const DIRECTORY: u8 = b'D';
const FINISH: u8 = b'F';
/// A server that has finished does not answer again, so that command is hardly retried.
const FINISH_RETRIES: u32 = 2;

/// What the options ask of a server.
pub(super) struct Requests {
    pub list: Vec<u8>,
    pub get: Vec<u8>,
    pub finish: bool,
}

impl Requests {
    pub fn is_empty(&self) -> bool {
        self.list.is_empty() && self.get.is_empty() && !self.finish
    }
}

/// Asks for the listing and the files that the options name.
pub(super) async fn fetch(channel: &mut Channel<'_>, config: &Config) -> Result<()> {
    let Requests { list, get, .. } = &config.requests;
    if list.len() > SHORT_LENGTH {
        return Err(too_long(list));
    }
    match &list[..] {
        [] => {}
        // The simplest servers accept no pattern.
        b"*" => ask(channel, config, Kind::COMMAND, &[DIRECTORY]).await?,
        _ => {
            let command = [&[DIRECTORY, to_char(list.len())], &list[..]].concat();
            ask(channel, config, Kind::COMMAND, &command).await?;
        }
    }
    if get.is_empty() { Ok(()) } else { ask(channel, config, Kind::GET, get).await }
}

/// Tells the server to leave server mode, if the options say so and it is still listening.
pub(super) async fn finish_after(
    channel: &mut Channel<'_>,
    config: &Config,
    outcome: Result<()>,
) -> Result<()> {
    let was_refused = channel.peer_gave_up;
    if !config.requests.finish || outcome.is_err() && !was_refused {
        return outcome;
    }
    channel.restart();
    let command = Packet::new(Seq::default(), Kind::COMMAND, [FINISH]);
    let retries = config.retries.min(FINISH_RETRIES);
    let reply = exchange(channel, config, &command, retries, |reply| reply.kind == Kind::ACK).await;
    channel.peer_gave_up |= was_refused;
    outcome.and(reply.map(drop).map_err(|failure| failure.about("finish")))
}

/// Makes one request, and receives what the server sends in reply.
async fn ask(channel: &mut Channel<'_>, config: &Config, kind: Kind, data: &[u8]) -> Result<()> {
    let server = initialise(channel, config).await?;
    let (encoded, taken) = channel.parameters.outgoing.encode(data, channel.parameters.room());
    if taken < data.len() {
        return Err(too_long(data));
    }
    let is_answer = |reply: &Packet| match reply.kind {
        // An ACK with the server's parameters answers a copy of our previous packet.
        Kind::ACK => kind == Kind::COMMAND && Some(&reply.data) != server.as_ref(),
        other => matches!(other, Kind::SEND_INIT | Kind::TEXT | Kind::FILE),
    };
    let request = Packet::new(Seq::default(), kind, encoded);
    let reply = exchange(channel, config, &request, config.retries, is_answer).await?;
    if reply.kind == Kind::ACK {
        let text = channel.parameters.incoming.decode(&reply.data)?;
        return channel.io.host.deliver_text(&text);
    }
    receiver::receive(channel, config, Some(reply)).await
}

/// Exchanges parameters, and returns the server's. An old server refuses, and uses the defaults.
async fn initialise(channel: &mut Channel<'_>, config: &Config) -> Result<Option<Vec<u8>>> {
    channel.restart();
    let ours = Packet::new(Seq::default(), Kind::INITIALISE, config.ours.encode());
    match exchange(channel, config, &ours, config.retries, |reply| reply.kind == Kind::ACK).await {
        Ok(reply) => {
            channel.parameters = Negotiated::between(&config.ours, &Parameters::parse(&reply.data));
            channel.parameters.check = Check::Sum6;
            Ok(Some(reply.data).filter(|data| !data.is_empty()))
        }
        Err(_) if std::mem::take(&mut channel.peer_gave_up) => Ok(None),
        Err(failure) => Err(failure),
    }
}

/// Sends a request until a packet arrives that `is_answer` accepts.
async fn exchange(
    channel: &mut Channel<'_>,
    config: &Config,
    request: &Packet,
    retries: u32,
    is_answer: impl Fn(&Packet) -> bool,
) -> Result<Packet> {
    // An idle server sends a NAK now and then, which is not about this request.
    channel.io.poll().await?;
    channel.io.consume(channel.io.buffered().len());
    for _ in 0..=retries {
        channel.send(request).await?;
        let deadline = channel.io.deadline(config.timeout);
        loop {
            let mut arrival = channel.next(deadline).await?;
            if arrival.is_none() && channel.is_within_packet() {
                arrival = channel.next_with_idle_timeout(config.timeout).await?;
            }
            match arrival {
                Some(Arrival::Packet(reply)) if reply.kind == Kind::NAK => break,
                Some(Arrival::Packet(reply))
                    if is_answer(&reply)
                        && (reply.kind != Kind::ACK || reply.seq == request.seq) =>
                {
                    return Ok(reply);
                }
                Some(_) if channel.now() < deadline => {}
                _ => break,
            }
        }
    }
    Err(Fault::Transfer.because(format!("no Kermit server answered in {} tries", retries + 1)))
}

fn too_long(request: &[u8]) -> Failure {
    Fault::Transfer.because(format!("the request {} does not fit a packet", quoted(request)))
}
