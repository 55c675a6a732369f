//! A simulated SCPI instrument on a pseudo-terminal. Like most, it accepts only LF as a line
//! ending.

use std::collections::VecDeque;
use std::io::{BufRead, BufReader, Write};
use std::os::fd::OwnedFd;

use crate::support::Device;

pub struct Instrument {
    pub port: String,
    _terminal: OwnedFd,
}

/// Every byte value, with line ends and a `#` among them.
pub fn waveform() -> Vec<u8> {
    (0..=255).cycle().take(70_000).collect()
}

impl Instrument {
    pub fn new() -> Self {
        Self::start(false)
    }

    /// Returns an instrument that echoes each command and ends its lines with CRLF.
    pub fn echoing() -> Self {
        Self::start(true)
    }

    fn start(echoes: bool) -> Self {
        let Device { mut master, slave, path, .. } = Device::new();
        let commands = BufReader::new(master.try_clone().unwrap()).split(b'\n');
        let end: &[u8] = if echoes { b"\r\n" } else { b"\n" };
        std::thread::spawn(move || {
            let mut state = State::default();
            for command in commands.map_while(Result::ok) {
                let reply = state.answer(&String::from_utf8_lossy(&command));
                for line in echoes.then_some(command).into_iter().chain(reply) {
                    let _ = master.write_all(&[&line, end].concat());
                }
            }
        });
        Self { port: path, _terminal: slave }
    }
}

#[derive(Default)]
struct State {
    errors: VecDeque<&'static str>,
    readings: u32,
    is_jammed: bool,
}

impl State {
    fn answer(&mut self, command: &str) -> Option<Vec<u8>> {
        let text = match command {
            "*IDN?" => "Example Instruments, DMM-1 ,SN042,1.2,beta".to_owned(),
            "MEAS:VOLT?" => "-1.25000000E-03".to_owned(),
            "MEAS:RES?" => "+9.90000000E+37".to_owned(),
            "FUNC?" => "\"VOLT\"".to_owned(),
            "READ?" => {
                self.readings += 1;
                if self.readings == 2 {
                    "+9.91E+37".to_owned()
                } else {
                    format!("+{}", self.readings)
                }
            }
            "SYST:ERR?" if self.is_jammed => "-350,\"Queue overflow\"".to_owned(),
            "SYST:ERR?" => self.errors.pop_front().unwrap_or("+0,\"No error\"").to_owned(),
            "CURV?" => return Some([b":CURVE #800070000", &waveform()[..]].concat()),
            "CURV:EMPTY?" => "#10".to_owned(),
            "CURV:OPEN?" => "#0a\nb".to_owned(),
            "CURV:CUT?" => "#3100abc".to_owned(),
            "CURV:BAD?" => "#4ab!?".to_owned(),
            _ => {
                self.execute(command);
                return None;
            }
        };
        Some(text.into())
    }

    fn execute(&mut self, command: &str) {
        match command {
            "VOLT 5" => {}
            "VOLT 500" => {
                self.errors.push_back("-222,\"Data out of range; \"\"500\"\", at most 30\"")
            }
            "JAM" => self.is_jammed = true,
            _ => self.errors.push_back("-113,\"Undefined header\""),
        }
    }
}
