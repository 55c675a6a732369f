//! A fuzz target which checks that telnet decodes the same however its bytes are split.

use super::com_port::{Report, Request};
use super::telnet::{Decoded, Role, Telnet};
use crate::base::fuzzing::Input;
use crate::base::settings::Settings;

pub(crate) fn telnet(bytes: &[u8]) {
    let mut input = Input(bytes);
    let role =
        input.choose(&[Role::Client, Role::ComPortClient, Role::Server, Role::ComPortServer]);
    let pieces = input.repeat(Input::piece);
    let (mut telnet, mut in_pieces) = (Telnet::open(role).0, Decoded::default());
    for Decoded { data, replies, events, marks } in pieces.iter().map(|piece| telnet.decode(piece))
    {
        in_pieces.marks += marks;
        let before = in_pieces.data.len();
        in_pieces.events.extend(events.into_iter().map(|(at, event)| (before + at, event)));
        in_pieces.data.extend(data);
        in_pieces.replies.extend(replies);
    }
    assert_eq!(in_pieces, Telnet::open(role).0.decode(&pieces.concat()));
    let mut report = Report::default();
    for message in in_pieces.com_port_messages() {
        Request::parse(message).map(|request| request.applied_to(Settings::default()));
        report.note(message);
        report.refused(Settings::default());
    }
}
