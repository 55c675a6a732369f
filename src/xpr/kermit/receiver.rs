//! Receives a batch, putting packets back in order and asking for those that are missing.

use std::collections::VecDeque;
use std::time::Instant;

use super::Config;
use super::channel::Channel;
use super::deframer::Arrival;
use super::inbound::Inbound;
use super::packet::{DISCARD, Kind, Packet, REFUSE, STOP_FILE, Seq};
use super::terms::{Declaration, Terms};
use crate::base::fault::{Fault, Result};
use crate::xpr::Update;

pub(super) async fn receive(channel: &mut Channel<'_>, config: &Config) -> Result<()> {
    let last_progress = channel.now();
    let mut receiver = Receiver {
        channel,
        config,
        stage: Stage::Opening,
        expected: Seq::default(),
        early: VecDeque::new(),
        last_answer: Vec::new(),
        last_progress,
        repeats: Repeats::default(),
        setbacks: 0,
        errors: 0,
    };
    // A sender that started first need not wait for its time-out.
    receiver.ask_for(Seq::default()).await?;
    while !matches!(receiver.stage, Stage::Done) {
        let outcome = receiver.step().await;
        receiver.channel.turn = receiver.expected;
        outcome?;
    }
    Ok(())
}

struct Receiver<'a, 'h> {
    channel: &'a mut Channel<'h>,
    config: &'a Config,
    stage: Stage,
    expected: Seq,
    /// From `expected` on, the data that came early. Each gap has been asked for.
    early: VecDeque<Option<Vec<u8>>>,
    /// The ACK of the packet before `expected`, as it went on the line, unless that was data.
    last_answer: Vec<u8>,
    repeats: Repeats,
    last_progress: Instant,
    /// Time-outs and useless packets since then.
    setbacks: u32,
    errors: u32,
}

/// Keeps one spare ACK from doubling a whole transfer.
///
/// G-Kermit takes a second ACK for a refusal of its next packet, and sends that twice. If both copies
/// were answered, it would go on so for ever.
#[derive(Default)]
struct Repeats {
    /// Spare ACKs of the latest packet.
    answered: u32,
    /// Copies of it that the spare ACKs of the one before will have caused.
    provoked: u32,
}

impl Repeats {
    fn next_packet(&mut self) {
        self.provoked = std::mem::take(&mut self.answered);
    }

    /// Counts a copy of the latest packet, and says whether to leave it unanswered.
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
    async fn step(&mut self) -> Result<()> {
        let arrival = self.channel.next_unhurried(self.config.timeout).await?;
        self.setbacks += 1;
        match arrival {
            // These are our own, echoed.
            Some(Arrival::Packet(packet)) if matches!(packet.kind, Kind::ACK | Kind::NAK) => {}
            Some(Arrival::Packet(packet)) => self.take(packet).await?,
            Some(Arrival::Damaged(seq)) => self.take_damage(seq).await?,
            None => self.ask_for(self.expected).await?,
        }
        // One burst of noise can spoil a whole window, so a count alone does not decide.
        let stuck = self.channel.now() - self.last_progress;
        if self.setbacks > self.config.retries
            && stuck >= self.config.timeout.saturating_mul(self.config.retries)
        {
            let what = match self.stage {
                Stage::Opening => "no Kermit sender started",
                _ => "nothing usable came from the sender",
            };
            return Err(Fault::Transfer.because(format!("{what} in {} tries", self.setbacks)));
        }
        Ok(())
    }

    async fn take(&mut self, packet: Packet) -> Result<()> {
        let (place, window) = (packet.seq.since(self.expected), self.channel.terms.window);
        let behind = self.expected.since(packet.seq);
        let is_open = !matches!(self.stage, Stage::Opening);
        if is_open && window == 1 && behind == 1 && self.repeats.ignores_copy() {
            return Ok(());
        }
        match (&self.stage, packet.kind) {
            (Stage::Opening, Kind::SEND_INIT) if place == 0 => self.agree(&packet).await,
            // What is left of an earlier session is no reason to end this one.
            (Stage::Opening, _) => Ok(()),
            (Stage::InFile(_), Kind::DATA) if place < window => self.take_data(place, packet).await,
            _ if place == 0 => {
                let reply = self.act_on(&packet).await?;
                self.answer(reply).await
            }
            _ if behind == 1 && !self.last_answer.is_empty() => {
                self.channel.link.host.swrite(&self.last_answer).await
            }
            (_, Kind::DATA) if behind <= window => self.acknowledge_data(packet.seq).await,
            _ => self.ask_for(self.expected).await,
        }
    }

    async fn take_damage(&mut self, seq: Option<Seq>) -> Result<()> {
        self.errors += 1;
        // The number is believed if it is that of a gap, or of the next new packet.
        let place = seq.map(|seq| seq.since(self.expected));
        match place.filter(|&place| place < self.channel.terms.window) {
            Some(place) if place == self.early.len() => {
                self.early.push_back(None);
                self.ask_for(self.expected.plus(place)).await
            }
            Some(place) if self.early.get(place) == Some(&None) => {
                self.ask_for(self.expected.plus(place)).await
            }
            _ if self.early.is_empty() => self.ask_for(self.expected).await,
            // The next whole packet will show what is missing.
            _ => Ok(()),
        }
    }

    async fn take_data(&mut self, place: usize, packet: Packet) -> Result<()> {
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
        let Channel { link, terms, .. } = &mut *self.channel;
        if link.take_skip() {
            file.decline(link.host).await?;
        }
        while let Some(data) = self.early.pop_front_if(|data| data.is_some()).flatten() {
            file.write(link.host, terms.incoming.decode(&data)?).await?;
            self.expected = self.expected.plus(1);
        }
        link.host.update(Update {
            bytes: Some(file.received),
            errors: Some(self.errors),
            block_check: Some(terms.check.name()),
            ..Update::default()
        });
        Ok(())
    }

    async fn acknowledge_data(&mut self, seq: Seq) -> Result<()> {
        let declined = matches!(&self.stage, Stage::InFile(file) if file.is_declined());
        self.channel.send(&Packet::new(seq, Kind::ACK, flag(declined, STOP_FILE))).await
    }

    async fn agree(&mut self, opening: &Packet) -> Result<()> {
        let sender = Declaration::parse(&opening.data);
        let ours = self.config.ours.clone().answering(&sender);
        let agreed = Terms::between(&ours, &sender);
        // The answer is framed as the sender asks, but still has the opening's check.
        self.channel.terms.peer = sender;
        self.answer(ours.encode()).await?;
        self.channel.terms = agreed;
        self.stage = Stage::BetweenFiles;
        Ok(())
    }

    /// Acknowledges the expected packet, which is not data.
    async fn answer(&mut self, reply: Vec<u8>) -> Result<()> {
        self.last_answer = self.channel.frame(&Packet::new(self.expected, Kind::ACK, reply));
        self.expected = self.expected.plus(1);
        self.early.pop_front();
        self.note_progress();
        self.channel.link.host.swrite(&self.last_answer).await
    }

    /// Returns the data for the packet's ACK.
    async fn act_on(&mut self, packet: &Packet) -> Result<Vec<u8>> {
        let Channel { link, terms, .. } = &mut *self.channel;
        let mut reply = Vec::new();
        match (&mut self.stage, packet.kind) {
            (Stage::BetweenFiles, Kind::FILE) => {
                let name = terms.incoming.decode(&packet.data)?;
                self.stage =
                    Stage::InFile(Inbound::named(name, &terms.peer, self.config.ours.text));
                self.errors = 0;
            }
            (Stage::BetweenFiles, Kind::END_OF_BATCH) => self.stage = Stage::Done,
            (Stage::InFile(file), Kind::ATTRIBUTES) => {
                file.attributes.absorb(&packet.data);
                reply = flag(file.open(link.host).await?.is_none(), REFUSE);
            }
            (Stage::InFile(file), Kind::END_OF_FILE) => {
                if packet.data.first() == Some(&DISCARD) {
                    file.decline(link.host).await?;
                } else {
                    file.finish(link.host).await?;
                    reply = flag(file.is_declined(), STOP_FILE);
                }
                self.stage = Stage::BetweenFiles;
            }
            (_, kind) => {
                return Err(Fault::Transfer.because(format!("the sender sent {kind} out of turn")));
            }
        }
        Ok(reply)
    }

    fn note_progress(&mut self) {
        self.repeats.next_packet();
        (self.setbacks, self.last_progress) = (0, self.channel.now());
    }

    async fn ask_for(&mut self, seq: Seq) -> Result<()> {
        self.channel.send(&Packet::new(seq, Kind::NAK, [])).await
    }
}

fn flag(set: bool, letter: u8) -> Vec<u8> {
    if set { vec![letter] } else { Vec::new() }
}
