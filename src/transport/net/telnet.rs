//! The telnet protocol (RFC 854 to 858) as a state machine, without I/O.
//!
//! Both directions are assumed to be binary unless the peer refuses that. The line is therefore
//! 8-bit clean from its first byte, even with a peer that never negotiates.

use crate::transport::TerminalInfo;

const IAC: u8 = 255;
const DONT: u8 = 254;
const DO: u8 = 253;
const WONT: u8 = 252;
const WILL: u8 = 251;
const SB: u8 = 250;
const BRK: u8 = 243;
const SE: u8 = 240;

const BINARY: u8 = 0;
const ECHO: u8 = 1;
const SUPPRESS_GO_AHEAD: u8 = 3;
const TIMING_MARK: u8 = 6;
const SEND_LOCATION: u8 = 23;
const TERMINAL_TYPE: u8 = 24;
const TERMINAL_SPEED: u8 = 32;
const COM_PORT: u8 = 44;

/// The subcommands of the terminal's type and speed.
const IS: u8 = 0;
const SEND: u8 = 1;

/// Subnegotiations are truncated to this length. The ones that we read have only a few bytes.
const SUBNEGOTIATION_BYTES: usize = 64;

pub(super) const BREAK: [u8; 2] = [IAC, BRK];
/// Asks the peer to answer once it has processed everything before this (RFC 860). A refusal serves
/// as well as an agreement.
pub(super) const MARK: [u8; 3] = [IAC, DO, TIMING_MARK];

pub(crate) const MARK_REPLY: [u8; 3] = [IAC, WILL, TIMING_MARK];

/// Which end of the connection this is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Client,
    /// A client that also controls the server's serial port.
    ComPortClient,
    /// A server that echoes, which puts a client in character mode.
    Server,
    /// A server in front of a serial port. It answers timing marks once the port has caught up.
    PortServer,
    /// Such a server that also lets the client control the port.
    ComPortServer,
}

/// A command whose place among the data matters.
#[derive(Debug, PartialEq)]
pub(crate) enum Event {
    /// The body of an RFC 2217 subnegotiation.
    ComPort(Vec<u8>),
    Break,
    /// A port's client has sent [`MARK`], and waits for [`MARK_REPLY`].
    Mark,
}

/// The result of decoding input from the peer.
#[derive(Debug, Default, PartialEq)]
pub(crate) struct Decoded {
    pub data: Vec<u8>,
    /// Negotiation to send back.
    pub replies: Vec<u8>,
    /// Each event, with the length of the data that came before it.
    pub events: Vec<(usize, Event)>,
    /// The number of answers to [`MARK`].
    pub marks: u64,
}

impl Decoded {
    pub(super) fn com_port_messages(&self) -> impl Iterator<Item = &[u8]> {
        self.events.iter().filter_map(|(_, event)| match event {
            Event::ComPort(message) => Some(message.as_slice()),
            _ => None,
        })
    }

    fn add(&mut self, event: Event) {
        self.events.push((self.data.len(), event));
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum OptionState {
    Off,
    Asked,
    On,
}

/// The options that one end may enable. All others are refused.
#[derive(Debug)]
struct Options(Vec<(u8, OptionState)>);

impl Options {
    fn asked(options: &[u8]) -> Self {
        Self(options.iter().map(|option| (*option, OptionState::Asked)).collect())
    }

    fn state(&self, option: u8) -> OptionState {
        self.0.iter().find(|(known, _)| *known == option).map_or(OptionState::Off, |entry| entry.1)
    }

    /// Processes the peer's request, and returns our answer if one is due.
    ///
    /// To prevent negotiation loops, we answer neither a reply to our own request nor a request for
    /// the current state.
    fn negotiate(&mut self, option: u8, wanted: bool) -> Option<bool> {
        let Some((_, state)) = self.0.iter_mut().find(|(known, _)| *known == option) else {
            return wanted.then_some(false);
        };
        let before =
            std::mem::replace(state, if wanted { OptionState::On } else { OptionState::Off });
        (before != OptionState::Asked && before != *state).then_some(wanted)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Data,
    AfterCr,
    Command,
    Option { verb: u8 },
    Subnegotiation,
    SubnegotiationCommand,
}

/// One end of a telnet connection.
#[derive(Debug)]
pub(crate) struct Telnet {
    role: Role,
    ours: Options,
    theirs: Options,
    state: State,
    subnegotiation: Vec<u8>,
    peer: PeerMode,
    /// The options that describe our terminal, each with the body of its subnegotiation.
    descriptions: Vec<(u8, Vec<u8>)>,
}

/// Whether the peer speaks telnet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum PeerMode {
    Unknown,
    Telnet,
    Raw,
}

impl Telnet {
    /// Returns a new session, and the negotiation bytes that open it.
    pub fn open(role: Role) -> (Self, Vec<u8>) {
        let ours: &[u8] = match role {
            Role::Client => &[BINARY, SUPPRESS_GO_AHEAD],
            Role::ComPortClient => &[BINARY, SUPPRESS_GO_AHEAD, COM_PORT],
            Role::Server | Role::PortServer | Role::ComPortServer => {
                &[BINARY, SUPPRESS_GO_AHEAD, ECHO]
            }
        };
        let requested: &[u8] = match role {
            Role::ComPortServer => &[BINARY, SUPPRESS_GO_AHEAD, COM_PORT],
            _ => &[BINARY, SUPPRESS_GO_AHEAD],
        };
        let offers = ours.iter().flat_map(|option| [IAC, WILL, *option]);
        let greeting = offers.chain(requested.iter().flat_map(|option| [IAC, DO, *option]));
        let (mut ours, mut theirs) = (Options::asked(ours), Options::asked(requested));
        match role {
            Role::Client | Role::ComPortClient => theirs.0.push((ECHO, OptionState::Off)),
            // Some clients ask for the option in both directions.
            Role::ComPortServer => ours.0.push((COM_PORT, OptionState::Off)),
            Role::Server | Role::PortServer => {}
        }
        let (state, peer) = (State::Data, PeerMode::Unknown);
        let (subnegotiation, descriptions) = Default::default();
        (Self { role, ours, theirs, state, subnegotiation, peer, descriptions }, greeting.collect())
    }

    /// Like [`Self::open`], but also offers to tell the peer what is known about `terminal`.
    pub fn open_for(role: Role, terminal: TerminalInfo) -> (Self, Vec<u8>) {
        let (mut telnet, mut greeting) = Self::open(role);
        let reply = |text: String| [&[IS], text.as_bytes()].concat();
        let bodies = [
            (TERMINAL_TYPE, terminal.kind.map(reply)),
            (TERMINAL_SPEED, terminal.speed.map(|speed| reply(format!("{speed},{speed}")))),
            (SEND_LOCATION, terminal.location.map(String::into_bytes)),
        ];
        for (option, body) in bodies {
            let Some(body) = body else { continue };
            greeting.extend([IAC, WILL, option]);
            telnet.ours.0.push((option, OptionState::Asked));
            telnet.descriptions.push((option, body));
        }
        (telnet, greeting)
    }

    /// Returns the subnegotiation that describes our terminal, if `option` has been agreed.
    fn description(&self, option: u8) -> Vec<u8> {
        match self.descriptions.iter().find(|(known, _)| *known == option) {
            Some((_, body)) if self.ours.state(option) == OptionState::On => {
                [&[IAC, SB, option], &body[..], &[IAC, SE]].concat()
            }
            _ => Vec::new(),
        }
    }

    /// Passes bytes through unchanged from now on, unless the peer has already negotiated.
    pub fn allow_raw(&mut self) {
        if self.peer == PeerMode::Unknown {
            self.peer = PeerMode::Raw;
        }
    }

    /// Whether the peer lets us control its serial port, or `None` if it has not answered yet.
    pub fn com_port_agreed(&self) -> Option<bool> {
        let state = self.ours.state(COM_PORT);
        (state != OptionState::Asked).then_some(state == OptionState::On)
    }

    /// Escapes `data` for the peer.
    pub fn encode(&self, data: &[u8]) -> Vec<u8> {
        if self.peer == PeerMode::Raw {
            return data.to_vec();
        }
        let text = self.ours.state(BINARY) == OptionState::Off;
        if !text && memchr::memchr(IAC, data).is_none() {
            return data.to_vec();
        }
        let mut encoded = Vec::with_capacity(data.len() + data.len() / 64);
        for (index, &byte) in data.iter().enumerate() {
            encoded.push(byte);
            match byte {
                IAC => encoded.push(IAC),
                b'\r' if text && data.get(index + 1) != Some(&b'\n') => encoded.push(0),
                _ => {}
            }
        }
        encoded
    }

    /// Decodes the peer's next bytes, which may be split anywhere.
    pub fn decode(&mut self, input: &[u8]) -> Decoded {
        let is_binary = self.state == State::Data && self.theirs.state(BINARY) != OptionState::Off;
        if self.peer == PeerMode::Raw || (is_binary && memchr::memchr(IAC, input).is_none()) {
            return Decoded { data: input.to_vec(), ..Decoded::default() };
        }
        let mut decoded = Decoded { data: Vec::with_capacity(input.len()), ..Decoded::default() };
        for &byte in input {
            self.state = self.step(byte, &mut decoded);
        }
        decoded
    }

    fn step(&mut self, byte: u8, decoded: &mut Decoded) -> State {
        match (self.state, byte) {
            (State::Data | State::AfterCr, IAC) => State::Command,
            (State::AfterCr, 0) => State::Data,
            (State::Data | State::AfterCr, _) | (State::Command, IAC) => {
                decoded.data.push(byte);
                let padded = byte == b'\r' && self.theirs.state(BINARY) == OptionState::Off;
                if padded { State::AfterCr } else { State::Data }
            }
            (State::Command, WILL..=DONT) => State::Option { verb: byte },
            (State::Command, SB) => {
                self.subnegotiation.clear();
                State::Subnegotiation
            }
            (State::Command, BRK) => {
                decoded.add(Event::Break);
                State::Data
            }
            (State::Command, _) => State::Data,
            (State::Option { verb: DO }, TIMING_MARK)
                if matches!(self.role, Role::PortServer | Role::ComPortServer) =>
            {
                decoded.add(Event::Mark);
                State::Data
            }
            (State::Option { verb: WILL | WONT }, TIMING_MARK) => {
                decoded.marks += 1;
                State::Data
            }
            (State::Option { verb }, option) => {
                let was_on = self.ours.state(option) == OptionState::On;
                decoded.replies.extend(self.negotiate(verb, option).into_iter().flatten());
                // The location is sent as soon as it is agreed, and has no request of its own.
                if option == SEND_LOCATION && !was_on {
                    decoded.replies.extend(self.description(option));
                }
                State::Data
            }
            (State::Subnegotiation, IAC) => State::SubnegotiationCommand,
            (State::Subnegotiation, _) | (State::SubnegotiationCommand, IAC) => {
                if self.subnegotiation.len() < SUBNEGOTIATION_BYTES {
                    self.subnegotiation.push(byte);
                }
                State::Subnegotiation
            }
            (State::SubnegotiationCommand, _) => {
                match (&self.subnegotiation[..], byte) {
                    ([COM_PORT, body @ ..], SE) => decoded.add(Event::ComPort(body.to_vec())),
                    (&[option, SEND], SE) => decoded.replies.extend(self.description(option)),
                    _ => {}
                }
                State::Data
            }
        }
    }

    fn negotiate(&mut self, verb: u8, option: u8) -> Option<[u8; 3]> {
        self.peer = PeerMode::Telnet;
        let (options, yes, no) = match verb {
            DO | DONT => (&mut self.ours, WILL, WONT),
            _ => (&mut self.theirs, DO, DONT),
        };
        let agreed = options.negotiate(option, matches!(verb, DO | WILL))?;
        Some([IAC, if agreed { yes } else { no }, option])
    }
}

/// Encodes an RFC 2217 subnegotiation.
pub(super) fn com_port_frame(command: u8, value: &[u8]) -> Vec<u8> {
    let escaped =
        value.iter().flat_map(|&byte| std::iter::repeat_n(byte, 1 + usize::from(byte == IAC)));
    [IAC, SB, COM_PORT, command].into_iter().chain(escaped).chain([IAC, SE]).collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_server_offers_binary_and_character_mode() {
        let (_, greeting) = Telnet::open(Role::Server);
        assert_eq!(greeting, b"\xff\xfb\x00\xff\xfb\x03\xff\xfb\x01\xff\xfd\x00\xff\xfd\x03");
    }

    #[test]
    fn two_ends_fall_silent_after_one_round() {
        let (mut server, from_server) = Telnet::open(Role::Server);
        let (mut client, from_client) = Telnet::open(Role::ComPortClient);
        let to_client = server.decode(&from_client).replies;
        let to_server = client.decode(&from_server).replies;
        assert_eq!(
            (&to_client[..], &to_server[..]),
            (&[IAC, DONT, COM_PORT][..], &[IAC, DO, ECHO][..])
        );
        assert_eq!(client.com_port_agreed(), None);
        assert_eq!(client.decode(&to_client), Decoded::default());
        assert_eq!(server.decode(&to_server), Decoded::default());
        assert_eq!(client.com_port_agreed(), Some(false));
    }

    #[test]
    fn a_carriage_return_is_padded_only_for_a_peer_that_refuses_binary() {
        let (mut telnet, _) = Telnet::open(Role::Server);
        assert_eq!(telnet.encode(b"a\rb\xff"), b"a\rb\xff\xff");
        assert_eq!(telnet.decode(b"a\r\0").data, b"a\r\0");
        telnet.decode(&[IAC, DONT, BINARY, IAC, WONT, BINARY]);
        assert_eq!(telnet.encode(b"a\rb\r\n"), b"a\r\0b\r\n");
        assert_eq!(telnet.decode(b"a\r\0\0b\r\n").data, b"a\r\0b\r\n");
    }

    #[test]
    fn commands_and_subnegotiations_are_taken_out_of_the_data() {
        let (mut telnet, _) = Telnet::open(Role::ComPortClient);
        let rate = com_port_frame(101, &[0, 0, 0xff, 0]);
        assert_eq!(rate, b"\xff\xfa\x2c\x65\x00\x00\xff\xff\x00\xff\xf0");
        let decoded =
            telnet.decode(&[b"a\xff\xf1b\xff\xfa\x18\x01\xff\xf0c", &rate[..], b"d"].concat());
        assert_eq!(decoded.data, b"abcd");
        assert_eq!(Vec::from_iter(decoded.com_port_messages()), [[101, 0, 0, 0xff, 0]]);
    }

    #[test]
    fn an_endless_subnegotiation_takes_bounded_memory() {
        let (mut telnet, _) = Telnet::open(Role::Server);
        telnet.decode(&[&[IAC, SB][..], &[7; 10_000]].concat());
        assert_eq!(telnet.subnegotiation.len(), SUBNEGOTIATION_BYTES);
    }

    proptest! {
        #[test]
        fn any_data_survives_any_split(
            data in prop::collection::vec(prop::sample::select(&[IAC, SB, SE, DO, b'\r', 0, b'x'][..]), 0..40),
            piece in 1..8usize,
        ) {
            let (client, _) = Telnet::open(Role::Client);
            let (mut server, _) = Telnet::open(Role::Server);
            let encoded = client.encode(&data);
            let seen: Vec<u8> = encoded.chunks(piece).flat_map(|part| server.decode(part).data).collect();
            prop_assert_eq!(seen, data);
        }
    }
}
