//! A person who runs `wpl` at a terminal.

use super::terminal::{Session, cooked_terminal};
use super::{Device, Folder, until_some};

pub const CTRL_T: &str = "\x14";

/// A person at a terminal, who has started `wpl`.
pub struct User {
    pub terminal: Device,
    pub session: Session,
}

impl User {
    pub fn start(folder: &Folder, args: &[&str]) -> Self {
        let terminal = cooked_terminal();
        Self { session: Session::start(folder.command(args), &terminal), terminal }
    }

    pub fn connected(folder: &Folder, args: &[&str]) -> Self {
        let mut user = Self::start(folder, args);
        user.sees("connected to");
        user
    }

    #[track_caller]
    pub fn sees(&mut self, text: &str) -> String {
        String::from_utf8_lossy(&self.terminal.expect(text)).into_owned()
    }

    pub fn types(&mut self, keys: &str) {
        self.terminal.send(keys);
    }

    /// Presses Ctrl-T, and then `keys`.
    pub fn commands(&mut self, keys: &str) {
        self.types(&format!("{CTRL_T}{keys}"));
    }

    #[track_caller]
    pub fn status(&mut self) -> Option<i32> {
        until_some("wpl to end", || self.session.0.try_wait().unwrap()).code()
    }

    #[track_caller]
    pub fn quits(&mut self) {
        self.commands("q");
        assert_eq!(self.status(), Some(0));
    }
}
