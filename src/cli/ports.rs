//! `wpl ports`: this machine's serial devices, and a configuration for them.

use serde::Serialize;

use super::terminal::{self, columns};
use crate::base::escape::Escaped;
use crate::base::fault::Result;
use crate::transport::{Device, SerialDevice, serial_devices};

/// List this machine's serial devices, without opening them
#[derive(clap::Args)]
pub(super) struct Ports {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Listed {
    node: String,
    /// The most stable name, for a port's `device`.
    device: String,
    /// The USB id, in the syntax of `device`.
    usb: Option<String>,
    driver: Option<String>,
    description: Option<String>,
}

impl Ports {
    pub fn run(self) -> Result<u8> {
        let listed = list(&serial_devices());
        if self.json {
            return terminal::print_json(&listed);
        }
        if listed.is_empty() {
            terminal::note(
                "no serial devices were found (`sim:NUMBER` is a simulated modem that needs none)",
            );
        }
        terminal::print(render(&listed))
    }
}

fn list(devices: &[SerialDevice]) -> Vec<Listed> {
    let describe = |device: &SerialDevice| {
        let node = device.node.to_string_lossy().into_owned();
        let usb = device.usb.clone().map(|id| Device::Usb(id).to_string());
        let is_only_such = devices.iter().filter(|other| other.usb == device.usb).count() == 1;
        let stable = device.stable_path.as_ref().map(|path| path.to_string_lossy().into_owned());
        Listed {
            device: stable.or(usb.clone().filter(|_| is_only_such)).unwrap_or(node.clone()),
            node,
            usb,
            driver: device.driver.clone(),
            description: device.description.clone(),
        }
    };
    devices.iter().map(describe).collect()
}

/// Formats the list. An adapter chooses its own description and serial number, so they are escaped.
fn render(listed: &[Listed]) -> String {
    let row = |port: &Listed| {
        [Some(&port.node), port.usb.as_ref(), port.driver.as_ref(), port.description.as_ref()]
            .map(|cell| Escaped(cell.map_or(&[], |text| text.as_bytes())).to_string())
    };
    let section = |(port, number): (&Listed, usize)| {
        let escape = |character: char| match character {
            '"' | '\\' | ..' ' | '\x7f'.. => format!("\\U{:08x}", u32::from(character)),
            _ => character.into(),
        };
        let device: String = port.device.chars().map(escape).collect();
        format!("\n[ports.line{number}]\ndevice = \"{device}\"\nbaud = 115200\n")
    };
    let sections: String = listed.iter().zip(1..).map(section).collect();
    columns(["NODE", "USB", "DRIVER", "DESCRIPTION"], listed.iter().map(row)) + &sections
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::UsbId;

    fn adapter(node: &str, serial: Option<&str>, stable_path: Option<&str>) -> SerialDevice {
        SerialDevice {
            node: node.into(),
            stable_path: stable_path.map(Into::into),
            driver: Some("ftdi_sio".into()),
            usb: Some(UsbId { vendor: 0x403, product: 0x6001, serial: serial.map(Into::into) }),
            description: Some("FTDI \x1b[2J".into()),
        }
    }

    #[test]
    fn each_device_gets_its_most_stable_name_in_a_configuration_that_loads() {
        let text = render(&list(&[
            adapter("/dev/ttyUSB0", Some("A1"), Some("/dev/serial/by-id/usb-A1")),
            adapter("/dev/ttyUSB1", Some("B\"\x1b"), None),
            adapter("/dev/ttyUSB2", None, None),
            adapter("/dev/ttyUSB3", None, None),
        ]));
        let (table, configuration) = text.split_once("\n\n").unwrap();
        assert!(
            table.contains(r"/dev/ttyUSB0  usb:0403:6001:A1    ftdi_sio  FTDI \e[2J"),
            "{table}"
        );
        assert!(!text.contains('\x1b'));
        let configuration: toml::Table = configuration.parse().unwrap();
        let ports = configuration["ports"].as_table().unwrap().values();
        let devices: Vec<_> = ports.map(|port| port["device"].as_str().unwrap()).collect();
        let expected =
            ["/dev/serial/by-id/usb-A1", "usb:0403:6001:B\"\x1b", "/dev/ttyUSB2", "/dev/ttyUSB3"];
        assert_eq!(devices, expected);
    }
}
