//! The Send-Init exchange: each side's parameters, and the result of negotiating them.

use super::packet::{Check, END_OF_LINE, SHORT_LENGTH, from_char, to_char};
use super::prefix::{CONTROL_BIT, Prefixes};

/// The largest window that sequence numbers modulo 64 allow.
pub(super) const MAX_WINDOW: usize = 31;
/// The shortest packet that holds the longest check and one byte with every prefix.
pub(super) const MIN_PACKET: usize = 10;

const MORE_CAPABILITIES: usize = 1;
const LONG_PACKETS: usize = 2;
const SLIDING_WINDOWS: usize = 4;
const ATTRIBUTES: usize = 8;

const BINARY_FILES: usize = 2;
const LITERAL_NAMES: usize = 4;
const CLEAR_CHANNEL: usize = 16;
const MODES_ARE_VALID: usize = 32;

/// A side's setting for eighth-bit prefixing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum EighthBit {
    Refuses,
    Willing,
    Needs(u8),
}

/// One side's parameters, as a Send-Init packet or its ACK carries them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Parameters {
    /// The longest packet that this side accepts.
    pub length: usize,
    /// How many seconds the other side should wait for it.
    pub timeout: usize,
    /// The padding that this side wants before each packet.
    pub padding: Vec<u8>,
    /// The terminator that this side wants after each packet.
    pub end_of_line: u8,
    pub control: u8,
    pub eighth_bit: EighthBit,
    pub check: Check,
    pub repeat: Option<u8>,
    pub window: usize,
    pub attributes: bool,
    pub text: bool,
    /// Whether this side converts file names to upper case.
    pub converts_names: bool,
    pub clear_channel: bool,
}

fn as_prefix(character: u8) -> Option<u8> {
    matches!(character, b'!'..=b'>' | b'`'..=b'~').then_some(character)
}

impl Parameters {
    /// Parses the fields that are present, and uses the protocol's defaults for the rest.
    pub fn parse(fields: &[u8]) -> Self {
        let character = |at: usize| fields.get(at).copied();
        let number = |at: usize| character(at).and_then(from_char);
        let positive = |at: usize| number(at).filter(|&number| number > 0);
        let capable = |of: usize| number(9).is_some_and(|bits| bits & of != 0);
        let extra_masks =
            (9..).take_while(|&at| number(at).is_some_and(|bits| bits & MORE_CAPABILITIES != 0));
        let later = 10 + extra_masks.count();
        let modes = number(later + 7).filter(|bits| bits & MODES_ARE_VALID != 0);
        let length = match number(later + 1).zip(number(later + 2)) {
            _ if !capable(LONG_PACKETS) => positive(0).unwrap_or(80).min(SHORT_LENGTH),
            None | Some((0, 0)) => 500,
            Some((high, low)) => 95 * high + low,
        };
        Self {
            length: length.max(MIN_PACKET),
            timeout: number(1).unwrap_or(5),
            padding: vec![character(3).map_or(0, |pad| pad ^ CONTROL_BIT); number(2).unwrap_or(0)],
            end_of_line: positive(4).map_or(END_OF_LINE, |code| code as u8),
            control: character(5).and_then(as_prefix).unwrap_or(Prefixes::BASIC.control),
            eighth_bit: match character(6) {
                Some(b'Y') => EighthBit::Willing,
                other => other.and_then(as_prefix).map_or(EighthBit::Refuses, EighthBit::Needs),
            },
            check: character(7)
                .and_then(|digit| Check::numbered(digit.wrapping_sub(b'0').into()))
                .unwrap_or(Check::Sum6),
            repeat: character(8).and_then(as_prefix),
            window: positive(later).filter(|_| capable(SLIDING_WINDOWS)).unwrap_or(1),
            attributes: capable(ATTRIBUTES),
            text: modes.is_some_and(|bits| bits & BINARY_FILES == 0),
            converts_names: modes.is_some_and(|bits| bits & LITERAL_NAMES == 0),
            clear_channel: modes.is_some_and(|bits| bits & CLEAR_CHANNEL != 0),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let flag = |set: bool, bit: usize| if set { bit } else { 0 };
        let capabilities = flag(self.length > SHORT_LENGTH, LONG_PACKETS)
            | flag(self.window > 1, SLIDING_WINDOWS)
            | flag(self.attributes, ATTRIBUTES);
        let modes = MODES_ARE_VALID
            | flag(!self.text, BINARY_FILES)
            | flag(!self.converts_names, LITERAL_NAMES)
            | flag(self.clear_channel, CLEAR_CHANNEL);
        let mut fields = vec![
            to_char(self.length),
            to_char(self.timeout),
            to_char(self.padding.len()),
            self.padding.first().unwrap_or(&0) ^ CONTROL_BIT,
            to_char(self.end_of_line.into()),
            self.control,
            match self.eighth_bit {
                EighthBit::Refuses => b'N',
                EighthBit::Willing => b'Y',
                EighthBit::Needs(prefix) => prefix,
            },
            b'0' + self.check as u8,
            self.repeat.unwrap_or(b' '),
            to_char(capabilities),
            to_char(self.window),
            to_char(self.length / 95),
            to_char(self.length % 95),
        ];
        // No checkpoints.
        fields.extend(b"0___");
        fields.push(to_char(modes));
        // The system ID for Unix. It keeps a Unix peer from converting files that look like text.
        fields.extend(b"\"U1");
        fields
    }

    /// Adapts these parameters to the sender's choices, for use in the reply.
    pub fn answering(mut self, sender: &Self) -> Self {
        self.check = sender.check;
        self.repeat = sender.repeat;
        self.window = self.window.min(sender.window);
        if let EighthBit::Needs(_) = sender.eighth_bit {
            self.eighth_bit = EighthBit::Willing;
        }
        self
    }
}

/// The parameters in force, as one side sees them.
#[derive(Clone, Debug)]
pub(super) struct Negotiated {
    pub check: Check,
    pub window: usize,
    pub attributes: bool,
    pub outgoing: Prefixes,
    pub incoming: Prefixes,
    /// Whether the eighth bit of each character on the line must be ignored.
    pub seven_bit: bool,
    pub peer: Parameters,
    length: usize,
}

impl Negotiated {
    /// The parameters for the Send-Init exchange itself, which is all in ASCII.
    pub fn opening() -> Self {
        let defaults = Parameters::parse(&[]);
        Self { seven_bit: true, ..Self::between(&defaults, &defaults) }
    }

    pub fn between(ours: &Parameters, peer: &Parameters) -> Self {
        use EighthBit::{Needs, Willing};
        let eighth_bit = match (ours.eighth_bit, peer.eighth_bit) {
            (Needs(prefix), Willing) | (Willing, Needs(prefix)) => Some(prefix),
            (Needs(prefix), Needs(same)) if prefix == same => Some(prefix),
            _ => None,
        };
        let outgoing = Prefixes {
            control: ours.control,
            eighth_bit,
            repeat: ours.repeat.filter(|_| ours.repeat == peer.repeat),
            clear_channel: ours.clear_channel
                && peer.clear_channel
                && peer.end_of_line == END_OF_LINE,
        };
        Self {
            check: if ours.check == peer.check { ours.check } else { Check::Sum6 },
            window: ours.window.min(peer.window),
            attributes: ours.attributes && peer.attributes,
            outgoing,
            incoming: Prefixes { control: peer.control, ..outgoing },
            seven_bit: eighth_bit.is_some() || matches!(ours.eighth_bit, Needs(_)),
            peer: peer.clone(),
            length: ours.length.min(peer.length),
        }
    }

    /// Returns the maximum amount of data in a packet to the peer.
    pub fn room(&self) -> usize {
        // Kermits disagree on what the limit of a long packet counts, so we count everything from
        // the mark on. With one byte more, G-Kermit aborts at its largest limit.
        let header = if self.length > SHORT_LENGTH { 7 } else { 2 };
        self.length - header - self.check.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const C_KERMIT: &[u8] = b"~/ @-#Y3~^>J)0___R\"U1@";
    const G_KERMIT: &[u8] = b"~' @-#Y3~*!J*0+++J\"U1A";

    #[test]
    fn real_parameters_are_understood() {
        let c = Parameters::parse(C_KERMIT);
        assert_eq!((c.length, c.window, c.check), (3999, 30, Check::Crc16));
        assert!(c.clear_channel && c.attributes && !c.text);
        let g = Parameters::parse(G_KERMIT);
        assert_eq!((g.length, g.window, g.repeat), (4000, 1, Some(b'~')));
        assert!(!g.clear_channel && g.converts_names);
        assert_eq!(Parameters::parse(&c.encode()), c);
    }

    #[test]
    fn a_peer_that_declares_nothing_gets_the_basic_protocol() {
        let parameters = Negotiated::between(&Parameters::parse(C_KERMIT), &Parameters::parse(b""));
        assert_eq!((parameters.room(), parameters.window, parameters.check), (77, 1, Check::Sum6));
        assert_eq!(parameters.outgoing, Prefixes::BASIC);
        assert!(!parameters.attributes);
    }

    #[test]
    fn further_capability_masks_move_the_later_fields() {
        let peer = Parameters::parse(b"~/ @-#Y3~' %\"!");
        assert_eq!((peer.window, peer.length), (5, 191));
    }
}
