//! Sets the rate, format and flow control through termios, and reads them back to check them.

use std::io;
use std::os::fd::AsFd;

use rustix::termios::{
    ControlModes, InputModes, OptionalActions, SpecialCodeIndex, Termios, tcgetattr, tcsetattr,
};

use crate::base::settings::{Flow, Format, Parity, Settings};

/// How far a UART's actual rate may differ from the requested one, in percent.
const RATE_TOLERANCE: u64 = 3;

const COMMON_RATES: [u32; 3] = [9600, 19_200, 2400];

const FORMAT: ControlModes = ControlModes::CSIZE
    .union(ControlModes::CSTOPB)
    .union(ControlModes::PARENB)
    .union(ControlModes::PARODD)
    .union(ControlModes::CMSPAR);

/// Makes the terminal raw and applies `settings`. If the driver does not accept them, the old mode
/// is restored.
///
/// Pass `checked` as false for a port on which the rate and the format mean nothing.
pub(super) fn apply(terminal: impl AsFd, settings: Settings, checked: bool) -> io::Result<()> {
    let before = tcgetattr(&terminal)?;
    change(terminal, &before, &with_settings(before.clone(), settings)?, settings, checked)
}

/// Like [`apply`], for a terminal that belongs to a session, which must still learn of a hang-up.
pub(super) fn apply_to_shared(
    terminal: impl AsFd,
    settings: Settings,
    checked: bool,
) -> io::Result<()> {
    let before = tcgetattr(&terminal)?;
    let mut wanted = with_settings(before.clone(), settings)?;
    wanted
        .control_modes
        .set(ControlModes::CLOCAL, before.control_modes.contains(ControlModes::CLOCAL));
    change(terminal, &before, &wanted, settings, checked)
}

fn change(
    terminal: impl AsFd,
    before: &Termios,
    wanted: &Termios,
    settings: Settings,
    checked: bool,
) -> io::Result<()> {
    tcsetattr(&terminal, OptionalActions::Now, wanted)?;
    match refusal(wanted, &tcgetattr(&terminal)?, settings).filter(|_| checked) {
        None => Ok(()),
        Some(refused) => {
            tcsetattr(&terminal, OptionalActions::Now, before)?;
            Err(unsupported(&refused))
        }
    }
}

/// Returns the settings that a terminal has.
pub(super) fn settings_of(mode: &Termios) -> Settings {
    let has = |flags| mode.control_modes.contains(flags);
    let data_bits = match mode.control_modes & ControlModes::CSIZE {
        ControlModes::CS5 => 5,
        ControlModes::CS6 => 6,
        ControlModes::CS7 => 7,
        _ => 8,
    };
    let parity = match (has(ControlModes::CMSPAR), has(ControlModes::PARODD)) {
        _ if !has(ControlModes::PARENB) => Parity::None,
        (false, false) => Parity::Even,
        (false, true) => Parity::Odd,
        (true, false) => Parity::Space,
        (true, true) => Parity::Mark,
    };
    let flow = match mode.input_modes.contains(InputModes::IXON) {
        _ if has(ControlModes::CRTSCTS) => Flow::RtsCts,
        true => Flow::XonXoff,
        false => Flow::None,
    };
    let format = Format { data_bits, parity, stop_bits: 1 + u8::from(has(ControlModes::CSTOPB)) };
    let baud = Some(mode.output_speed()).filter(|baud| *baud > 0);
    Settings { baud: baud.unwrap_or(Settings::default().baud), format, flow }
}

pub(super) fn unsupported(setting: &str) -> io::Error {
    io::Error::new(io::ErrorKind::Unsupported, format!("the port does not support {setting}"))
}

/// Whether the driver keeps its rate whatever is asked, as those of USB cellular modems do.
///
/// A UART also keeps its rate when it cannot do the new one, so this tries rates that every UART
/// can do. The terminal's mode is restored afterwards.
pub(super) fn ignores_rate(terminal: impl AsFd) -> io::Result<bool> {
    let before = tcgetattr(&terminal)?;
    for baud in COMMON_RATES {
        let mut trial = before.clone();
        trial.set_speed(baud)?;
        tcsetattr(&terminal, OptionalActions::Now, &trial)?;
        if tcgetattr(&terminal)?.output_speed() != before.output_speed() {
            tcsetattr(&terminal, OptionalActions::Now, &before)?;
            return Ok(false);
        }
    }
    Ok(true)
}

fn with_settings(mut mode: Termios, settings: Settings) -> io::Result<Termios> {
    mode.make_raw();
    mode.set_speed(settings.baud)?;
    mode.control_modes -= FORMAT | ControlModes::CRTSCTS;
    mode.control_modes |= ControlModes::CREAD | ControlModes::CLOCAL;
    mode.control_modes |= match settings.format.data_bits {
        5 => ControlModes::CS5,
        6 => ControlModes::CS6,
        7 => ControlModes::CS7,
        _ => ControlModes::CS8,
    };
    mode.control_modes |= match settings.format.parity {
        Parity::None => ControlModes::empty(),
        Parity::Even => ControlModes::PARENB,
        Parity::Odd => ControlModes::PARENB | ControlModes::PARODD,
        Parity::Space => ControlModes::PARENB | ControlModes::CMSPAR,
        Parity::Mark => ControlModes::PARENB | ControlModes::CMSPAR | ControlModes::PARODD,
    };
    mode.control_modes.set(ControlModes::CSTOPB, settings.format.stop_bits == 2);
    mode.control_modes.set(ControlModes::CRTSCTS, settings.flow == Flow::RtsCts);
    mode.input_modes = match settings.flow {
        Flow::XonXoff => InputModes::IXON | InputModes::IXOFF,
        _ => InputModes::empty(),
    };
    mode.special_codes[SpecialCodeIndex::VSTART] = 0x11;
    mode.special_codes[SpecialCodeIndex::VSTOP] = 0x13;
    Ok(mode)
}

/// Returns the setting that the driver did not accept, if any.
fn refusal(wanted: &Termios, kept: &Termios, settings: Settings) -> Option<String> {
    let changed = wanted.control_modes ^ kept.control_modes;
    let error = u64::from(kept.output_speed().abs_diff(settings.baud));
    if error * 100 > u64::from(settings.baud) * RATE_TOLERANCE {
        Some(format!("{} baud (it chose {})", settings.baud, kept.output_speed()))
    } else if changed.intersects(FORMAT) {
        Some(format!("the format {}", settings.format))
    } else {
        changed.contains(ControlModes::CRTSCTS).then(|| "rtscts flow control".to_owned())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::pty::Pty;

    fn formatted(format: &str) -> Settings {
        Settings { format: format.parse().unwrap(), ..Settings::default() }
    }

    #[tokio::test]
    async fn mark_parity_is_set_and_not_inherited() {
        let found = tcgetattr(Pty::cooked().unwrap().slave()).unwrap();
        let mark = with_settings(found, formatted("7M2")).unwrap();
        assert_eq!(mark.control_modes & FORMAT, (FORMAT - ControlModes::CSIZE) | ControlModes::CS7);
        let even = with_settings(mark, formatted("8E1")).unwrap();
        assert_eq!(even.control_modes & FORMAT, ControlModes::CS8 | ControlModes::PARENB);
    }

    #[tokio::test]
    async fn a_format_that_the_driver_drops_is_refused_and_changes_nothing() {
        let pty = Pty::raw().unwrap();
        let rate = tcgetattr(pty.slave()).unwrap().output_speed();
        let refused = apply(pty.slave(), formatted("7E1"), true).unwrap_err();
        assert_eq!(refused.to_string(), "the port does not support the format 7E1");
        assert_eq!(tcgetattr(pty.slave()).unwrap().output_speed(), rate);
    }

    #[tokio::test]
    async fn a_rate_is_refused_only_if_it_is_too_far_off() {
        let settings = Settings::default();
        let wanted = with_settings(tcgetattr(Pty::raw().unwrap().slave()).unwrap(), settings);
        let (wanted, mut kept) = wanted.map(|mode| (mode.clone(), mode)).unwrap();
        kept.set_speed(115_384).unwrap();
        assert_eq!(refusal(&wanted, &kept, settings), None);
        kept.set_speed(9600).unwrap();
        assert_eq!(refusal(&wanted, &kept, settings).unwrap(), "115200 baud (it chose 9600)");
    }

    #[tokio::test]
    async fn a_driver_that_takes_a_common_rate_is_left_as_it_was() {
        let pty = Pty::raw().unwrap();
        let rate = tcgetattr(pty.slave()).unwrap().output_speed();
        assert!(!ignores_rate(pty.slave()).unwrap());
        assert_eq!(tcgetattr(pty.slave()).unwrap().output_speed(), rate);
    }
}
