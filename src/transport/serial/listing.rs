//! Lists the kernel's serial devices from sysfs, without opening any of them.

use std::collections::{HashMap, HashSet};
use std::ffi::OsString;
use std::fs;
use std::path::{Path, PathBuf};

use rustix::fs::{Dev, major, minor};

use crate::base::blocking;
use crate::base::fault::{Fault, Result};
use crate::transport::UsbId;

/// A serial port of this machine.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct SerialDevice {
    pub node: PathBuf,
    /// A symbolic link that names the same hardware whichever device node it gets.
    pub stable_path: Option<PathBuf>,
    pub driver: Option<String>,
    pub usb: Option<UsbId>,
    /// The manufacturer and product strings of a USB device.
    pub description: Option<String>,
}

pub(crate) fn serial_devices() -> Vec<SerialDevice> {
    list(Path::new("/"))
}

/// Returns the adapter's current device node.
pub(crate) async fn locate_usb(id: UsbId) -> Result<PathBuf> {
    blocking::DEVICES.run(move || choose(&id, serial_devices())).await
}

fn choose(wanted: &UsbId, devices: Vec<SerialDevice>) -> Result<PathBuf> {
    let fits = |id: &UsbId| {
        (id.vendor, id.product) == (wanted.vendor, wanted.product)
            && (wanted.serial.is_none() || id.serial == wanted.serial)
    };
    let fitting = devices.into_iter().filter(|device| device.usb.as_ref().is_some_and(fits));
    match &fitting.map(|device| device.node).collect::<Vec<_>>()[..] {
        [node] => Ok(node.clone()),
        [] => Err(super::terminal::explain(rustix::io::Errno::NODEV)),
        nodes => {
            let nodes: Vec<_> = nodes.iter().map(|node| node.to_string_lossy()).collect();
            Err(Fault::NoPort.because(format!(
                "could be any of {} (`wpl ports` gives a name for each)",
                nodes.join(", ")
            )))
        }
    }
}

/// Returns the name of the driver behind a device number.
pub(super) fn driver_of(device: Dev) -> Option<String> {
    driver(format!("/sys/dev/char/{}:{}/device", major(device), minor(device)).as_ref())
}

fn list(root: &Path) -> Vec<SerialDevice> {
    let [by_id, by_path] =
        ["dev/serial/by-id", "dev/serial/by-path"].map(|folder| links(root.join(folder)));
    let classes = || entries(root.join("sys/class/tty"));
    let adapters: HashSet<_> = classes().filter_map(|class| adapter_of(&class)).collect();
    // A by-id link follows its adapter to another socket, but only a serial number of its own keeps
    // an identical adapter from taking the link over.
    let is_unique = |adapter: &PathBuf| {
        usb_id(adapter).is_some_and(|id| {
            let twins = adapters.iter().filter(|other| usb_id(other).as_ref() == Some(&id));
            id.serial.is_some() && twins.count() == 1
        })
    };
    let describe = |class: PathBuf| {
        let name = class.file_name()?;
        let hardware = class.join("device").canonicalize().ok()?;
        // The 8250 driver creates nodes for UARTs that do not exist.
        if attribute(&class, "type").as_deref() == Some("0") {
            return None;
        }
        let usb = adapter_of(&class);
        let own_link = by_id.get(name).filter(|_| usb.as_ref().is_none_or(is_unique));
        Some(SerialDevice {
            node: root.join("dev").join(name),
            stable_path: own_link.or(by_path.get(name)).cloned(),
            driver: hardware.ancestors().find_map(driver),
            usb: usb.as_deref().and_then(usb_id),
            description: usb.as_deref().and_then(description),
        })
    };
    let mut devices: Vec<_> = classes().filter_map(describe).collect();
    devices.sort_by(|a, b| a.node.cmp(&b.node));
    devices
}

/// Returns the links in `folder`, by the name of the node that each leads to.
fn links(folder: PathBuf) -> HashMap<OsString, PathBuf> {
    entries(folder)
        .filter_map(|link| Some((fs::read_link(&link).ok()?.file_name()?.to_owned(), link)))
        .collect()
}

/// Returns the sysfs folder of the USB device that a terminal belongs to.
fn adapter_of(class: &Path) -> Option<PathBuf> {
    let hardware = class.join("device").canonicalize().ok()?;
    hardware.ancestors().find(|folder| folder.join("idVendor").exists()).map(Path::to_owned)
}

fn entries(folder: PathBuf) -> impl Iterator<Item = PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path())
}

fn attribute(folder: &Path, name: &str) -> Option<String> {
    Some(String::from_utf8_lossy(&fs::read(folder.join(name)).ok()?).trim().to_owned())
}

fn driver(folder: &Path) -> Option<String> {
    let name = fs::read_link(folder.join("driver")).ok()?.file_name()?.to_str()?.to_owned();
    // Newer kernels put two layers of the serial core between a UART and its driver.
    (name != "port" && name != "ctrl").then_some(name)
}

fn usb_id(folder: &Path) -> Option<UsbId> {
    let number = |name| u16::from_str_radix(&attribute(folder, name)?, 16).ok();
    let serial = attribute(folder, "serial").filter(|serial| !serial.is_empty());
    Some(UsbId { vendor: number("idVendor")?, product: number("idProduct")?, serial })
}

fn description(folder: &Path) -> Option<String> {
    let words: Vec<_> =
        ["manufacturer", "product"].iter().filter_map(|name| attribute(folder, name)).collect();
    (!words.is_empty()).then(|| words.join(" "))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    fn add_node(root: &Path, node: &str, hardware: &str) -> PathBuf {
        let (class, hardware) = (root.join("sys/class/tty").join(node), root.join(hardware));
        fs::create_dir_all(&class).unwrap();
        fs::create_dir_all(&hardware).unwrap();
        symlink(hardware, class.join("device")).unwrap();
        class
    }

    fn machine() -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (node, socket, serial) in [("ttyUSB0", "1-1", "A1"), ("ttyUSB1", "1-2", "B2")] {
            add_node(root.path(), node, &format!("sys/devices/{socket}/{socket}:1.0/{node}"));
            let values = [("idVendor", "0403"), ("idProduct", "6001"), ("serial", serial)];
            for (name, value) in values {
                let file = root.path().join("sys/devices").join(socket).join(name);
                fs::write(file, format!("{value}\n")).unwrap();
            }
        }
        fs::write(add_node(root.path(), "ttyS3", "sys/devices/8250").join("type"), "0\n").unwrap();
        fs::create_dir_all(root.path().join("sys/class/tty/tty1")).unwrap();
        fs::create_dir_all(root.path().join("dev/serial/by-id")).unwrap();
        symlink("../../ttyUSB1", root.path().join("dev/serial/by-id/usb-B2")).unwrap();
        root
    }

    #[test]
    fn only_hardware_that_is_there_is_listed_with_its_stable_name() {
        let root = machine();
        let listed: Vec<_> = list(root.path()).into_iter().map(|d| d.stable_path).collect();
        assert_eq!(listed, [None, Some(root.path().join("dev/serial/by-id/usb-B2"))]);
        assert_eq!(list(&root.path().join("nothing")), []);
    }

    #[test]
    fn an_adapter_is_found_by_its_serial_number_and_never_guessed() {
        let root = machine();
        let find = |serial: Option<&str>| {
            let id = UsbId { vendor: 0x403, product: 0x6001, serial: serial.map(str::to_owned) };
            choose(&id, list(root.path()))
        };
        assert_eq!(find(Some("B2")), Ok(root.path().join("dev/ttyUSB1")));
        assert!(find(Some("C3")).unwrap_err().message().starts_with("no such device"));
        assert!(find(None).unwrap_err().message().starts_with("could be any of"));
    }

    #[test]
    fn a_by_id_link_that_identical_adapters_share_is_not_a_stable_name() {
        for shared_serial in ["", "0001"] {
            let root = machine();
            for socket in ["1-1", "1-2"] {
                fs::write(
                    root.path().join("sys/devices").join(socket).join("serial"),
                    shared_serial,
                )
                .unwrap();
            }
            let by_path = root.path().join("dev/serial/by-path/socket-2");
            fs::create_dir_all(by_path.parent().unwrap()).unwrap();
            symlink("../../ttyUSB1", &by_path).unwrap();
            let listed: Vec<_> = list(root.path()).into_iter().map(|d| d.stable_path).collect();
            assert_eq!(listed, [None, Some(by_path)]);
        }
    }
}
