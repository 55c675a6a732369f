//! A terminal whose screen a test can read.

use super::{Folder, until};

/// A tmux server of the test's own.
pub struct Tmux(pub Folder);

impl Tmux {
    #[track_caller]
    pub fn run(&self, args: &[&str]) -> String {
        let mut tmux = self.0.program("tmux");
        let output =
            tmux.args(["-u", "-f", "/dev/null", "-S", "tmux.sock"]).args(args).output().unwrap();
        String::from_utf8(output.stdout).unwrap()
    }

    #[track_caller]
    pub fn await_screen(&self, shown: &[&str], hidden: &[&str]) {
        until(&format!("a screen with {shown:?} and without {hidden:?}"), || {
            let screen = self.run(&["capture-pane", "-p"]);
            shown.iter().all(|text| screen.contains(text))
                && !hidden.iter().any(|text| screen.contains(text))
        });
    }
}

impl Drop for Tmux {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.run(&["capture-pane", "-p"]));
        }
        self.run(&["kill-server"]);
    }
}
