//! Receives a batch, putting packets back in order and asking for those that are missing.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Config;
use super::channel::Channel;
use super::deframer::Arrival;
use super::inbound::Inbound;
use super::packet::{DISCARD, Kind, Packet, REFUSE, STOP_FILE, Seq};
use super::parameters::{Negotiated, Parameters};
use crate::base::fault::{Fault, Result};
use crate::xpr::Update;

/// How long to listen for a sender that has started already, before asking for its first packet.
const LISTEN_FIRST: Duration = Duration::from_millis(250);

/// Receives a batch. `first` is its first packet, if a server has sent that in reply to a request.
pub(super) async fn receive(
    channel: &mut Channel<'_>,
    config: &Config,
    first: Option<Packet>,
) -> Result<()> {
    let last_progress = channel.now();
    let mut receiver = Receiver {
        channel,
        config,
        stage: Stage::Opening,
        expected: Seq::default(),
        early: VecDeque::new(),
        last_answer: Vec::new(),
        last_progress,
        duplicates: DuplicateFilter::default(),
        failed_tries: 0,
        errors: 0,
    };
    let outcome = receiver.run(first).await;
    receiver.channel.peer_expects = receiver.expected;
    outcome
}

struct Receiver<'a, 'h> {
    channel: &'a mut Channel<'h>,
    config: &'a Config,
    stage: Stage,
    expected: Seq,
    /// The data that arrived out of order, starting at `expected`. A NAK has been sent for each
    /// gap.
    early: VecDeque<Option<Vec<u8>>>,
    /// The encoded ACK of the packet before `expected`. It is empty if that was a data packet.
    last_answer: Vec<u8>,
    duplicates: DuplicateFilter,
    last_progress: Instant,
    /// Timeouts and unusable packets since `last_progress`.
    failed_tries: u32,
    errors: u32,
}

/// Prevents one duplicate ACK from making the sender send every later packet twice.
/// G-Kermit and E-Kermit treat a duplicate ACK as a NAK of their next packet, and send that packet
/// again. If we acknowledged both copies, this would repeat for the rest of the transfer.
#[derive(Default)]
struct DuplicateFilter {
    /// Duplicate ACKs that were sent for the latest packet.
    answered: u32,
    /// Copies of the latest packet that are expected because of duplicate ACKs for the previous
    /// one.
    provoked: u32,
}

impl DuplicateFilter {
    fn next_packet(&mut self) {
        self.provoked = std::mem::take(&mut self.answered);
    }

    /// Counts a copy of the latest packet, and returns whether to ignore it.
    fn ignores_copy(&mut self) -> bool {
        let is_provoked = self.provoked > 0;
        if is_provoked {
            self.provoked -= 1
        } else {
            self.answered += 1
        }
        is_provoked
    }
}

enum Stage {
    Opening,
    BetweenFiles,
    InFile(Inbound),
    Done,
}

impl Receiver<'_, '_> {
    async fn run(&mut self, first: Option<Packet>) -> Result<()> {
        // A server that has our parameters may leave out the Send-Init packet.
        if let Some(packet) = first.as_ref().filter(|packet| packet.kind != Kind::SEND_INIT) {
            (self.stage, self.expected) = (Stage::BetweenFiles, packet.seq);
        }
        let first = match first {
            Some(packet) => Some(Arrival::Packet(packet)),
            None => self.channel.next(self.channel.io.deadline(LISTEN_FIRST)).await?,
        };
        match first {
            Some(_) => self.step(first).await?,
            None if self.channel.is_within_packet() => {}
            // This saves a sender whose first packet was lost from waiting for its timeout.
            None => self.ask_for(Seq::default()).await?,
        }
        while !matches!(self.stage, Stage::Done) {
            let arrival = self.channel.next_with_idle_timeout(self.config.timeout).await?;
            self.step(arrival).await?;
        }
        Ok(())
    }

    /// Handles a packet, or a timeout.
    async fn step(&mut self, arrival: Option<Arrival>) -> Result<()> {
        self.failed_tries += 1;
        match arrival {
            // These are echoes of our own packets.
            Some(Arrival::Packet(packet)) if matches!(packet.kind, Kind::ACK | Kind::NAK) => {}
            Some(Arrival::Packet(packet)) => self.take(packet).await?,
            Some(Arrival::Damaged(seq)) => self.handle_damaged(seq).await?,
            None => self.ask_for(self.expected).await?,
        }
        // One burst of noise can damage a whole window, so the time without progress must be
        // exceeded as well as the count.
        let stuck = self.channel.now() - self.last_progress;
        if self.failed_tries > self.config.retries
            && stuck >= self.config.timeout.saturating_mul(self.config.retries)
        {
            let what = match self.stage {
                Stage::Opening => "no Kermit sender started",
                _ => "no usable packet arrived from the sender",
            };
            return Err(Fault::Transfer.because(format!("{what} in {} tries", self.failed_tries)));
        }
        Ok(())
    }

    async fn take(&mut self, packet: Packet) -> Result<()> {
        let (place, window) = (packet.seq.since(self.expected), self.channel.parameters.window);
        let behind = self.expected.since(packet.seq);
        let is_open = !matches!(self.stage, Stage::Opening);
        if is_open && behind == 1 && self.duplicates.ignores_copy() {
            return Ok(());
        }
        match (&self.stage, packet.kind) {
            (Stage::Opening, Kind::SEND_INIT) if place == 0 => self.negotiate(&packet).await,
            // Packets left over from an earlier session are ignored.
            (Stage::Opening, _) => Ok(()),
            (Stage::InFile(_), Kind::DATA) if place < window => {
                self.handle_data(place, packet).await
            }
            _ if place == 0 => {
                let reply = self.handle(&packet).await?;
                self.answer(reply).await
            }
            _ if behind == 1 && !self.last_answer.is_empty() => {
                self.channel.io.host.swrite(&self.last_answer).await
            }
            (_, Kind::DATA) if behind <= window => self.acknowledge_data(packet.seq).await,
            _ => self.ask_for(self.expected).await,
        }
    }

    async fn handle_damaged(&mut self, seq: Option<Seq>) -> Result<()> {
        self.errors += 1;
        // The sequence number is trusted only if it belongs to a gap or to the next new packet.
        let place = seq.map(|seq| seq.since(self.expected));
        match place.filter(|&place| place < self.channel.parameters.window) {
            Some(place) if place == self.early.len() => {
                self.early.push_back(None);
                self.ask_for(self.expected.plus(place)).await
            }
            Some(place) if self.early.get(place) == Some(&None) => {
                self.ask_for(self.expected.plus(place)).await
            }
            _ if self.early.is_empty() => self.ask_for(self.expected).await,
            // The next valid packet will show what is missing.
            _ => Ok(()),
        }
    }

    async fn handle_data(&mut self, place: usize, packet: Packet) -> Result<()> {
        while self.early.len() <= place {
            if self.early.len() < place {
                self.ask_for(self.expected.plus(self.early.len())).await?;
            }
            self.early.push_back(None);
        }
        if self.early[place].replace(packet.data).is_none() {
            self.note_progress();
        }
        self.last_answer.clear();
        self.store_what_is_in_order().await?;
        self.acknowledge_data(packet.seq).await
    }

    async fn store_what_is_in_order(&mut self) -> Result<()> {
        let Stage::InFile(file) = &mut self.stage else { return Ok(()) };
        let Channel { io, parameters, .. } = &mut *self.channel;
        if io.take_skip() {
            file.decline(io.host).await?;
        }
        while let Some(data) = self.early.pop_front_if(|data| data.is_some()).flatten() {
            file.write(io.host, parameters.incoming.decode(&data)?).await?;
            self.expected = self.expected.plus(1);
        }
        file.flush(io.host).await?;
        io.host.update(Update {
            bytes: Some(file.received),
            errors: Some(self.errors),
            block_check: Some(parameters.check.name()),
            ..Update::default()
        });
        Ok(())
    }

    async fn acknowledge_data(&mut self, seq: Seq) -> Result<()> {
        let declined = matches!(&self.stage, Stage::InFile(file) if file.is_declined());
        self.channel.send(&Packet::new(seq, Kind::ACK, flag(declined, STOP_FILE))).await
    }

    async fn negotiate(&mut self, opening: &Packet) -> Result<()> {
        let sender = Parameters::parse(&opening.data);
        let ours = self.config.ours.clone().answering(&sender);
        let agreed = Negotiated::between(&ours, &sender);
        self.channel.parameters = Negotiated::opening();
        // The ACK is framed as the sender asks, but it still uses the Send-Init packet's block
        // check.
        self.channel.parameters.peer = sender;
        self.answer(ours.encode()).await?;
        self.channel.parameters = agreed;
        self.stage = Stage::BetweenFiles;
        Ok(())
    }

    /// Acknowledges the expected packet, which is not data.
    async fn answer(&mut self, reply: Vec<u8>) -> Result<()> {
        self.last_answer = self.channel.frame(&Packet::new(self.expected, Kind::ACK, reply));
        self.expected = self.expected.plus(1);
        self.early.pop_front();
        self.note_progress();
        self.channel.io.host.swrite(&self.last_answer).await
    }

    /// Handles a packet other than data, and returns the data for its ACK.
    async fn handle(&mut self, packet: &Packet) -> Result<Vec<u8>> {
        let Channel { io, parameters, .. } = &mut *self.channel;
        let mut reply = Vec::new();
        match (&mut self.stage, packet.kind) {
            (Stage::BetweenFiles, Kind::FILE) => {
                let name = parameters.incoming.decode(&packet.data)?;
                self.stage =
                    Stage::InFile(Inbound::named(name, &parameters.peer, self.config.ours.text));
                self.errors = 0;
            }
            (Stage::BetweenFiles, Kind::TEXT) => self.stage = Stage::InFile(Inbound::text()),
            (Stage::BetweenFiles, Kind::END_OF_BATCH) => self.stage = Stage::Done,
            (Stage::InFile(file), Kind::ATTRIBUTES) => {
                file.attributes.merge(&packet.data);
                file.open(io.host).await?;
                reply = flag(file.is_declined(), REFUSE);
            }
            (Stage::InFile(file), Kind::END_OF_FILE) => {
                if packet.data.first() == Some(&DISCARD) {
                    file.decline(io.host).await?;
                } else {
                    file.finish(io.host).await?;
                    reply = flag(file.is_declined(), STOP_FILE);
                }
                self.stage = Stage::BetweenFiles;
            }
            (_, kind) => {
                return Err(
                    Fault::Transfer.because(format!("the sender sent {kind} out of sequence"))
                );
            }
        }
        Ok(reply)
    }

    fn note_progress(&mut self) {
        self.duplicates.next_packet();
        (self.failed_tries, self.last_progress) = (0, self.channel.now());
    }

    async fn ask_for(&mut self, seq: Seq) -> Result<()> {
        self.channel.send(&Packet::new(seq, Kind::NAK, [])).await
    }
}

fn flag(set: bool, letter: u8) -> Vec<u8> {
    if set { vec![letter] } else { Vec::new() }
}
