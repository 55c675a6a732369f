//! A program in a session of its own, with a pseudo-terminal as its controlling terminal.

use std::fs::File;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};

use rustix::termios::{
    InputModes, LocalModes, OptionalActions, OutputModes, Winsize, tcgetattr, tcsetattr,
    tcsetwinsize,
};

use super::Device;

/// The program ends when this is dropped.
pub struct Session(pub Child);

/// A terminal of 80 by 24 that edits lines, echoes, and turns Ctrl-C into a signal.
pub fn cooked_terminal() -> Device {
    let device = Device::new();
    let mut mode = tcgetattr(&device.slave).unwrap();
    mode.input_modes |= InputModes::ICRNL | InputModes::IXON;
    mode.output_modes |= OutputModes::OPOST | OutputModes::ONLCR;
    mode.local_modes |=
        LocalModes::ICANON | LocalModes::ECHO | LocalModes::ISIG | LocalModes::IEXTEN;
    tcsetattr(&device.slave, OptionalActions::Now, &mode).unwrap();
    resize(&device, 80, 24);
    device
}

pub fn resize(device: &Device, columns: u16, rows: u16) {
    let size = Winsize { ws_col: columns, ws_row: rows, ws_xpixel: 0, ws_ypixel: 0 };
    tcsetwinsize(&device.master, size).unwrap();
}

impl Session {
    #[allow(unsafe_code, reason = "a session can be made only between fork and exec")]
    pub fn start(mut command: Command, terminal: &Device) -> Self {
        let stream = || File::from(terminal.slave.try_clone().unwrap());
        command.stdin(stream()).stdout(stream()).stderr(stream());
        let take_terminal = || {
            // A test that runs in a shell's background has inherited these as ignored.
            for signal in [libc::SIGHUP, libc::SIGINT, libc::SIGQUIT] {
                // SAFETY: the default action runs none of our code.
                unsafe { libc::signal(signal, libc::SIG_DFL) };
            }
            rustix::process::setsid()?;
            Ok(rustix::process::ioctl_tiocsctty(rustix::stdio::stdin())?)
        };
        // SAFETY: the closure only makes system calls, and neither allocates nor locks.
        Self(unsafe { command.pre_exec(take_terminal) }.spawn().unwrap())
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
