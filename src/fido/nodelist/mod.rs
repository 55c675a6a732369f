//! Nodelists (FTS-5000 and FTS-5001) and pointlists (FTS-5002), which say how to call a system.

mod entry;
mod file;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
#[cfg(test)]
mod tests;

pub(crate) use entry::Entry;
pub(crate) use file::read_newest;

use crate::base::text::dos_lines;

/// A zone, a net, a node and a point.
pub(crate) type Numbers = [u16; 4];

/// Returns the first entry for `wanted`. Text that is not a valid entry is passed over, as the
/// specification asks, but never makes a later entry seem to have another address.
pub(crate) fn find(list: &[u8], wanted: Numbers) -> Option<Entry> {
    // A list without a `Zone` line is a segment of the zone that is asked about.
    let mut position = Position { zone: Some(wanted[0]), ..Position::default() };
    data_lines(list).find(|line| position.advance(line) == Some(wanted)).map(Entry::parse)
}

/// Whether any line of `list` has a valid address.
fn has_entries(list: &[u8]) -> bool {
    let mut position = Position { zone: Some(0), ..Position::default() };
    data_lines(list).any(|line| position.advance(line).is_some())
}

/// Returns the lines that are neither empty nor comments.
fn data_lines(list: &[u8]) -> impl Iterator<Item = &[u8]> {
    dos_lines(list).filter(|line| !line.starts_with(b";"))
}

/// The parts of an address that earlier lines have set. An invalid line makes a part unknown.
#[derive(Default)]
struct Position {
    zone: Option<u16>,
    net: Option<u16>,
    node: Option<u16>,
    /// After a `Boss` line, plain entries are that node's points.
    is_under_boss: bool,
}

impl Position {
    /// Reads a line, and returns the address of its entry.
    fn advance(&mut self, line: &[u8]) -> Option<Numbers> {
        let mut fields = line.split(|byte| *byte == b',').map(<[u8]>::trim_ascii);
        let keyword = fields.next()?.to_ascii_lowercase();
        let second = fields.next().and_then(|field| str::from_utf8(field).ok()).unwrap_or_default();
        let number = second.parse().ok();
        let mut point = 0;
        match &keyword[..] {
            b"zone" => *self = Self { zone: number, net: number, node: Some(0), ..Self::default() },
            b"region" | b"host" => {
                (self.net, self.node, self.is_under_boss) = (number, Some(0), false)
            }
            b"boss" => {
                let mut parts = second.split([':', '/', '@']).map(|part| part.parse().ok());
                let [zone, net, node] = std::array::from_fn(|_| parts.next().flatten());
                *self = Self { zone, net, node, is_under_boss: true };
                return None;
            }
            _ if keyword == b"point" || self.is_under_boss => point = number?,
            _ => self.node = number,
        }
        Some([self.zone?, self.net?, self.node?, point])
    }
}
