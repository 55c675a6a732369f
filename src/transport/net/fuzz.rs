//! A fuzz target which checks that telnet decodes the same however its bytes are split.

use super::com_port::Report;
use super::telnet::{Decoded, Role, Telnet};
use crate::base::fuzzing::Input;
use crate::base::settings::Settings;

pub(crate) fn telnet(bytes: &[u8]) {
    let mut input = Input(bytes);
    let role = input.choose(&[Role::Client, Role::ComPortClient, Role::Server]);
    let pieces = input.repeat(Input::piece);
    let (mut telnet, mut in_pieces) = (Telnet::open(role).0, Decoded::default());
    for Decoded { data, replies, com_port, marks } in
        pieces.iter().map(|piece| telnet.decode(piece))
    {
        in_pieces.marks += marks;
        in_pieces.data.extend(data);
        in_pieces.replies.extend(replies);
        in_pieces.com_port.extend(com_port);
    }
    assert_eq!(in_pieces, Telnet::open(role).0.decode(&pieces.concat()));
    let mut report = Report::default();
    for message in &in_pieces.com_port {
        report.note(message);
        report.refused(Settings::default());
    }
}
