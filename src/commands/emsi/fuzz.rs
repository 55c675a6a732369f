//! A fuzz target: the handshake against a peer that wraps valid checks around arbitrary content.

use std::time::Duration;

use super::handshake::Handshake;
use super::packet::Introduction;
use super::sequence::Sequence;
use crate::base::fuzzing::{Input, assert_printable, on_paused_clock};
use crate::xpr::fuzz::{line_that_says, words};
use crate::xpr::rig::{RigHost, Side};

const PATIENCE: Duration = Duration::from_secs(20);

pub(crate) fn emsi(bytes: &[u8]) {
    let mut input = Input(bytes);
    let (is_calling, ours) = (input.choose(&[true, false]), Introduction::default());
    let heard = on_paused_clock(async {
        let mut host = RigHost::new(Side::default(), line_that_says(words(input, sequence)));
        let mut handshake = Handshake::new(&mut host, PATIENCE);
        if is_calling {
            return handshake.call(&ours).await.map(Some);
        }
        let peer = handshake.listen(PATIENCE).await?;
        handshake.reply(&ours).await.map(|()| peer)
    });
    match heard {
        Ok(Some(peer)) => assert_eq!(
            Introduction::decode(&peer.encode()).map(|again| again.password),
            Some(peer.password)
        ),
        Ok(None) => {}
        Err(failure) => assert_printable(failure.message()),
    }
}

fn sequence(input: &mut Input) -> Vec<u8> {
    let sequence = match input.byte() % 8 {
        0 => Sequence::Inquiry,
        1 => Sequence::Request,
        2 => Sequence::Client,
        3 => Sequence::Heartbeat,
        4 => Sequence::Ack,
        5 => Sequence::Nak,
        6 => Sequence::Data(input.piece().to_vec()),
        _ => Sequence::Data([&Introduction::default().encode(), input.piece()].concat()),
    };
    sequence.encode()
}
