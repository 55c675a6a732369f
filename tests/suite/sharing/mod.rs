//! A port that is shared with people and other tools: the terminal, learning, serving and lending.

mod learning;
mod lending;
mod peers;
mod ports;
mod serving;
mod terminal;

use rustix::termios::tcgetattr;

use crate::support::{CTRL_T, Device, Rig, User, plug_in, unplug};

fn rate(device: &Device) -> u32 {
    tcgetattr(&device.master).unwrap().output_speed()
}
