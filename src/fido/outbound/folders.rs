//! Finds the folders of an outbound, and the flow files in them.

use std::path::{Path, PathBuf};

use super::flow_file::FlowFile;
use super::{Imported, Outbound, failed, listing};
use crate::base::fault::Result;
use crate::store::Address;
use crate::store::database::about_file;

/// The longest name of a domain's folder under DOS.
const ABBREVIATION_BYTES: usize = 8;

/// The folder of one zone in one network.
pub(super) struct Folder {
    path: PathBuf,
    pub zone: Option<u16>,
    domain: String,
}

impl Outbound {
    /// Returns the outbound itself, and those folders next to it that belong to it.
    pub(super) fn folders(&self, imported: &mut Imported) -> Result<Vec<Folder>> {
        let main = std::path::absolute(&self.folder).map_err(failed(&self.folder))?;
        if let (_, Some(zone)) = name_and_zone(&main) {
            return Ok(vec![self.own_folder(main, Some(zone))]);
        }
        let own_name = name_and_zone(&main).0;
        let mut folders = vec![self.own_folder(main.clone(), self.zone)];
        for path in listing(main.parent().unwrap_or(&main))? {
            if path.file_name() == main.file_name() || !path.is_dir() {
                continue;
            }
            let (name, zone) = name_and_zone(&path);
            if name == own_name && zone.is_some() {
                folders.push(self.own_folder(path, zone));
            } else if let Some(network) = self.networks.iter().find(|it| is_named(it, &name)) {
                let (zone, domain) = (zone.or(network.zone()), network.domain().to_owned());
                folders.push(Folder { path, zone, domain });
            } else if zone.is_some() {
                let other = Folder { path, zone, domain: String::new() };
                let flows = other.flow_files().unwrap_or_default();
                if flows.iter().any(|flow| self.is_ours(&flow.address)) {
                    let what = "passed over, because its name is not the domain of a known address";
                    imported.note(&other.path, what);
                }
            }
        }
        Ok(folders)
    }

    /// A tosser that knows no domains keeps other networks as other zones. The folder therefore
    /// gets our domain only if another network has the same zone.
    fn own_folder(&self, path: PathBuf, zone: Option<u16>) -> Folder {
        let is_shared = |own: &&Address| {
            let in_zone = self.networks.iter().filter(|other| other.zone() == zone);
            own.zone() == zone
                && in_zone.map(Address::domain).any(|it| !["", own.domain()].contains(&it))
        };
        let network = self.networks.first().filter(is_shared);
        let domain = self.domain.as_deref().or(network.map(Address::domain));
        Folder { path, zone, domain: domain.unwrap_or_default().to_owned() }
    }
}

/// Splits a folder's name, in lower case, from the zone that its extension has in hexadecimal.
fn name_and_zone(folder: &Path) -> (String, Option<u16>) {
    let name = folder.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let split = name.rsplit_once('.').filter(|(_, digits)| digits.len() >= 3);
    match split.and_then(|(stem, digits)| Some((stem, u16::from_str_radix(digits, 16).ok()?))) {
        Some((stem, zone)) => (stem.to_owned(), Some(zone)),
        None => (name, None),
    }
}

/// Whether `name` is the domain of `network`, or its abbreviation.
fn is_named(network: &Address, name: &str) -> bool {
    let label = network.domain().split('.').next().unwrap_or_default();
    let short = label.get(..ABBREVIATION_BYTES).unwrap_or(label);
    !name.is_empty() && [network.domain(), label, short].contains(&name)
}

impl Folder {
    pub fn flow_files(&self) -> Result<Vec<FlowFile>> {
        let mut flows = Vec::new();
        for path in listing(&self.path)? {
            let Some((number, extension)) = numbered(&path) else { continue };
            let zone = self.zone.ok_or_else(|| {
                about_file(&self.path, "its name does not say which zone it is for: give one")
            })?;
            let node = format!("{}#{zone}:{}/{}", self.domain, number >> 16, number & 0xffff);
            if extension != "pnt" {
                flows.extend(FlowFile::new(path, &node, &extension)?);
                continue;
            }
            for path in listing(&path)? {
                let Some((point, extension)) = numbered(&path) else { continue };
                flows.extend(FlowFile::new(path, &format!("{node}.{point}"), &extension)?);
            }
        }
        Ok(flows)
    }
}

/// Splits a name into its eight hexadecimal digits, as a number, and its extension in lower case.
fn numbered(path: &Path) -> Option<(u32, String)> {
    let (digits, extension) = path.file_name()?.to_str()?.split_once('.')?;
    let number = u32::from_str_radix(digits, 16).ok().filter(|_| digits.len() == 8)?;
    Some((number, extension.to_ascii_lowercase()))
}
