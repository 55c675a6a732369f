//! What each AT command does.

use futures_util::FutureExt;
use tokio::time::Instant;

use super::command::{self, Command, Editor};
use super::habit::Habit;
use super::hook::Hook;
use super::modem::Modem;
use super::profile::{Outcome, Profile, Register};
use crate::base::time::Time;

const DEAF_TIME: Time = Time::For(std::time::Duration::from_millis(500));
const BUSY_TIME: Time = Time::seconds(2);

/// What happens to the rest of a command line after a command.
pub(super) enum Step {
    Next,
    /// The rest of the line is dropped, and the command reports its own result.
    Leave,
}

impl Modem {
    /// Runs the commands that followed `AT`.
    pub(super) fn execute(&mut self, line: &str) {
        if self.profile.has(Habit::BusyAtStart)
            && !self.busy_until.get_or_insert_with(|| BUSY_TIME.deadline()).has_passed()
        {
            return self.report(Outcome::Error);
        }
        if self.profile.has(Habit::Chatty) {
            self.inform("^HCSQ:\"LTE\",40,35,120,20");
            self.inform("+QIND: SMS DONE");
        }
        let Some(commands) = command::parse(line).filter(|_| line.len() <= Editor::MAX_BYTES)
        else {
            return self.report(Outcome::Error);
        };
        for command in commands {
            match self.step(command) {
                Some(Step::Next) => {}
                Some(Step::Leave) => return,
                None => return self.report(Outcome::Error),
            }
        }
        self.report(Outcome::Ok);
    }

    /// Runs one command. `None` means `ERROR`.
    fn step(&mut self, command: Command) -> Option<Step> {
        match command {
            Command::Dial(number) => return self.dial(number),
            Command::Basic { prefix: None, letter, value } => return self.basic(letter, value),
            Command::Basic { prefix: Some('&'), letter, value } => self.ampersand(letter, value),
            // Error correction and compression settings are accepted and ignored.
            Command::Basic { .. } => {}
            Command::Set { register, value } => self.profile.write(register, value)?,
            Command::Query { register } => {
                self.inform(&format!("{:03}", self.profile.read(register)?))
            }
            Command::Extended { name, argument } => match (&*name, &*argument) {
                ("VCID" | "CID" | "CLIP", "=0" | "=1") => self.profile.caller_id = argument == "=1",
                ("FCLASS", "=0") => {}
                _ => return self.cellular(&name, &argument),
            },
        }
        Some(Step::Next)
    }

    fn basic(&mut self, letter: char, value: u32) -> Option<Step> {
        match (letter, value, &mut self.hook) {
            ('A' | 'O', 0, Hook::Connected(call)) => {
                call.online = true;
                let baud = call.baud;
                self.report(Outcome::Connect { baud });
                return Some(Step::Leave);
            }
            ('A', 0, _) => {
                self.answer();
                return Some(Step::Leave);
            }
            ('E', 0 | 1, _) => self.profile.echo = value == 1,
            ('H', 0, hook) => hook.hang_up(),
            ('H', 1, hook @ Hook::On) => *hook = Hook::Off,
            ('I', ..) => self.inform(&format!("wpl simulated modem {}", self.number)),
            ('Q', 0 | 1, _) => self.profile.quiet = value == 1,
            ('V', 0 | 1, _) => self.profile.verbose = value == 1,
            ('X', 0..=7, _) => self.profile.reports_rate = value > 0,
            ('Z', ..) if self.sim_card.is_locked => return None,
            ('Z', _, hook) => {
                hook.hang_up();
                self.reset_to(self.stored.clone());
            }
            // Loudspeaker, modulation and dialling method settings are accepted and ignored.
            ('B' | 'L' | 'M' | 'N' | 'P' | 'T' | 'W' | 'Y', ..) | ('H', 1, _) => {}
            _ => return None,
        }
        Some(Step::Next)
    }

    fn reset_to(&mut self, profile: Profile) {
        self.deaf_until = profile.has(Habit::DeafAfterReset).then(|| DEAF_TIME.deadline());
        self.profile = profile;
    }

    fn ampersand(&mut self, letter: char, value: u32) {
        match letter {
            'C' => self.profile.dcd_follows_carrier = value > 0,
            'D' => self.profile.obeys_dtr = value > 0,
            'F' => self.reset_to(self.factory.clone()),
            'W' => self.stored = self.profile.clone(),
            _ => {}
        }
    }

    fn dial(&mut self, number: String) -> Option<Step> {
        if self.hook.has_carrier() {
            return None;
        }
        let answer = self.exchange.clone().call(self.number.clone(), number, self.profile.clone());
        let dialling = Hook::Dialling { since: Instant::now(), answer: answer.boxed() };
        self.enter(dialling, self.profile.time(Register::DialTime, 1000).into());
        Some(Step::Leave)
    }
}
