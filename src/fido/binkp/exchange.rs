//! The rest of a session: the login, and then files in both directions at once.
//!
//! The login belongs here because the peer's data follows it immediately, and the line must already
//! be in its transfer mode then.

use std::time::{Duration, Instant};

use async_trait::async_trait;

use super::channel::{Channel, out_of_turn};
use super::frame::{Command, FileArguments, Frame};
use super::handshake::Peer;
use super::receiver::Receiver;
use super::sender::Sender;
use crate::base::fault::{Failure, Fault, Result};
use crate::xpr::{Host, OptionKind, OptionSpec, Options, Outcome, Protocol, SetupFlags};

/// The most reads between two bursts of output. They take far more than a burst holds, so that two
/// systems that both send cannot fill each other's buffers and both wait.
const READS_PER_BURST: usize = 64;
/// The most files that wait to be closed together.
const MAX_ENDED_FILES: usize = 64;
/// The silence after which received data is written to its file.
const SAVE_AFTER: Duration = Duration::from_millis(200);

/// How our side completes the handshake.
#[derive(Clone)]
pub(crate) enum Login {
    /// We are the caller, with this password. It is empty if there is none.
    Give(Vec<u8>),
    /// We have answered, and accept the caller.
    Accept { is_secure: bool },
}

/// A session with a peer that has introduced itself, as a protocol for the host to run.
pub(crate) struct Exchange {
    pub peer: Peer,
    pub login: Login,
}

#[async_trait]
impl Protocol for Exchange {
    fn name(&self) -> &str {
        "binkp"
    }

    fn options(&self) -> Vec<OptionSpec> {
        let nr = "Whether the peer is asked to send in non-reliable mode.";
        vec![OptionSpec::timeout("5m"), OptionSpec::new("nr", OptionKind::Bool, "FALSE", nr)]
    }

    fn setup(&self, _: &Options) -> Result<SetupFlags> {
        Ok(SetupFlags { receives_names: true, ..SetupFlags::default() })
    }

    /// Sends and receives.
    async fn send(&self, host: &mut dyn Host) -> Result<()> {
        let options = host.options(&self.options())?;
        let mut session = Session::new(host, self.peer.clone(), options.time("timeout")?);
        if options.bool("nr")? {
            session.channel.add_command(Command::Nul, "OPT NR")?;
        }
        let outcome = match session.log_in(&self.login).await {
            Ok(()) => session.run().await,
            failed => failed,
        };
        match outcome {
            Ok(()) => session.receiver.finish(),
            Err(failure) => Err(session.give_up(failure).await),
        }
    }

    async fn receive(&self, host: &mut dyn Host) -> Result<()> {
        self.send(host).await
    }
}

struct Session<'h> {
    channel: Channel<'h>,
    peer: Peer,
    sender: Sender,
    receiver: Receiver,
    timeout: Duration,
    /// When the session fails, unless a file makes progress. Other frames do not extend it.
    deadline: Instant,
    batch: Batch,
    /// The number of the peer's `M_EOB` that no batch has used yet.
    peer_ends: u32,
    has_completed_batch: bool,
    is_over: bool,
}

#[derive(Default)]
struct Batch {
    has_sent_end: bool,
    /// A command other than `M_EOB` has been sent or received.
    has_traffic: bool,
}

impl<'h> Session<'h> {
    fn new(host: &'h mut dyn Host, peer: Peer, timeout: Duration) -> Self {
        let channel = Channel::new(host);
        Self {
            deadline: channel.io.deadline(timeout),
            channel,
            receiver: Receiver::new(peer.addresses.first().cloned().unwrap_or_default()),
            peer,
            sender: Sender::default(),
            timeout,
            // Mailers differ on whether the login is part of the first batch. A second batch does
            // no harm, whereas a missing one is an error for the peer.
            batch: Batch { has_traffic: true, ..Batch::default() },
            peer_ends: 0,
            has_completed_batch: false,
            is_over: false,
        }
    }

    async fn log_in(&mut self, login: &Login) -> Result<()> {
        let password = match login {
            Login::Give(password) => password,
            Login::Accept { is_secure } => {
                let text = if *is_secure { "secure" } else { "non-secure" };
                return self.channel.add_command(Command::Ok, text);
            }
        };
        let text = match &self.peer.challenge {
            _ if password.is_empty() => b"-".to_vec(),
            Some(challenge) => challenge.response(password).into_bytes(),
            None => password.clone(),
        };
        self.channel.add_command(Command::Pwd, text)?;
        let sent = self.channel.flush().await;
        let answer = self.peer.expect(&mut self.channel, Command::Ok, self.deadline).await?;
        if !password.is_empty() && answer.starts_with(b"non-secure") {
            return Err(Fault::Transfer.because("the peer has no password for our address"));
        }
        sent
    }

    async fn run(&mut self) -> Result<()> {
        while !self.is_over {
            match self.step().await {
                Ok(()) => {}
                // Not every mailer waits for the last, empty batch.
                Err(failure)
                    if matches!(failure.fault(), Fault::NoCarrier | Fault::Timeout)
                        && self.has_nothing_left() =>
                {
                    break;
                }
                Err(failure) => return Err(failure),
            }
        }
        Ok(())
    }

    fn has_nothing_left(&self) -> bool {
        let is_at_end =
            self.has_completed_batch || self.peer_ends > 0 && self.sender.has_finished_batch();
        is_at_end && self.sender.is_idle() && self.receiver.is_idle()
    }

    /// Handles the input that has arrived, sends a burst, and waits if there was nothing to send.
    async fn step(&mut self) -> Result<()> {
        self.read_frames().await?;
        if self.channel.io.host.now() >= self.deadline {
            return Err(Fault::Timeout.because("the session has made no progress for too long"));
        }
        let sends_files =
            !self.is_over && self.sender.add_frames(&mut self.channel, self.peer.wants_nr).await?;
        if let Some(progress) = self.receiver.progress().or_else(|| self.sender.progress()) {
            self.channel.io.host.update(progress);
        }
        let sends_end = self.sender.has_finished_batch() && !self.batch.has_sent_end;
        if sends_end {
            self.channel.add_command(Command::Eob, "")?;
            self.batch.has_sent_end = true;
        }
        if let Err(failure) = self.channel.flush().await {
            // A peer that has hung up may have said why, or confirmed files first.
            return self.read_frames().await.and(Err(failure));
        }
        if sends_files {
            self.note_progress();
        }
        let has_ended_batch = self.end_batch_if_complete();
        if sends_files || sends_end || has_ended_batch || self.is_over {
            Ok(())
        } else {
            self.wait_for_input().await
        }
    }

    async fn wait_for_input(&mut self) -> Result<()> {
        let soon = self.channel.io.deadline(SAVE_AFTER).min(self.deadline);
        if self.channel.io.fill(soon).await? {
            return Ok(());
        }
        self.receiver.save(&mut self.channel).await?;
        self.channel.io.fill(self.deadline).await.map(drop)
    }

    /// Handles the frames that have arrived. The files that they end are closed even if the line
    /// then fails.
    async fn read_frames(&mut self) -> Result<()> {
        let handled = self.handle_frames().await;
        self.channel.close_ended_files().await.and(handled)
    }

    async fn handle_frames(&mut self) -> Result<()> {
        for reads in 0.. {
            while !self.is_over
                && let Some(frame) = self.channel.take_frame()?
            {
                self.handle(frame).await?;
                self.end_batch_if_complete();
                if self.channel.ended.len() == MAX_ENDED_FILES {
                    self.channel.close_ended_files().await?;
                }
            }
            // The peer may be waiting for our answers before it sends more.
            let should_write = reads == READS_PER_BURST || self.channel.unsent_bytes() > 0;
            if self.is_over || should_write || !self.channel.io.poll().await? {
                break;
            }
        }
        Ok(())
    }

    async fn handle(&mut self, frame: Frame) -> Result<()> {
        let has_progressed = match frame {
            Frame::Ignored => false,
            Frame::Data(data) => self.receiver.store(&mut self.channel, &data).await?,
            Frame::Command(Command::Eob, _) => {
                self.receiver.interrupt();
                self.peer_ends = self.peer_ends.saturating_add(1);
                false
            }
            Frame::Command(command, text) => {
                self.batch.has_traffic = true;
                self.obey(command, &text).await?
            }
        };
        if has_progressed {
            self.note_progress();
        }
        Ok(())
    }

    /// Handles a command, and returns whether a file has made progress.
    async fn obey(&mut self, command: Command, text: &[u8]) -> Result<bool> {
        let file = || FileArguments::decode(command, text);
        match command {
            Command::Nul => {
                self.peer.learn(text);
                Ok(false)
            }
            Command::File => {
                // A file that we have requested still belongs to a batch that the peer has ended.
                if !self.receiver.expects_more() {
                    self.peer_ends = 0;
                }
                self.receiver.announce(&mut self.channel, file()?).await.map(|()| true)
            }
            Command::Get => {
                let FileArguments { id, offset, .. } = file()?;
                self.sender.restart(&id, offset.unwrap_or(0))
            }
            Command::Got => Ok(self.sender.end(&mut self.channel, &file()?.id, Outcome::Complete)),
            Command::Skip => Ok(self.sender.end(&mut self.channel, &file()?.id, Outcome::Skipped)),
            _ => Err(out_of_turn(command)),
        }
    }

    fn note_progress(&mut self) {
        self.batch.has_traffic = true;
        self.deadline = self.channel.io.deadline(self.timeout);
    }

    /// Ends the batch if both sides have, and returns whether it did. In version 1.1, another batch
    /// follows unless this one was empty.
    fn end_batch_if_complete(&mut self) -> bool {
        if self.is_over
            || !self.batch.has_sent_end
            || self.peer_ends == 0
            || self.receiver.expects_more()
        {
            return false;
        }
        (self.peer_ends, self.has_completed_batch) = (self.peer_ends - 1, true);
        self.is_over = !(self.batch.has_traffic && self.peer.has_batches());
        if !self.is_over {
            self.batch = Batch::default();
            self.sender.start_batch();
        }
        true
    }

    /// Tells the peer that the session has failed, if it still listens. The cause may name local
    /// files, so the peer is not given it.
    async fn give_up(mut self, failure: Failure) -> Failure {
        if self.channel.add_command(Command::Err, "The session has failed").is_ok() {
            self.channel.flush().await.ok();
        }
        failure
    }
}
