//! A fuzz target that runs the handshake against a peer which puts valid checksums around arbitrary
//! content.

use std::time::Duration;

use super::handshake::Handshake;
use super::packet::EmsiData;
use super::sequence::Sequence;
use crate::base::fuzzing::{Input, assert_printable, on_paused_clock};
use crate::xpr::fuzz::{messages, scripted_line};
use crate::xpr::test_support::{Side, TestHost};

const TIMEOUT: Duration = Duration::from_secs(20);

pub(crate) fn emsi(bytes: &[u8]) {
    let mut input = Input(bytes);
    let (is_calling, ours) = (input.choose(&[true, false]), EmsiData::default());
    let received = on_paused_clock(async {
        let mut host = TestHost::new(Side::default(), scripted_line(messages(input, sequence)));
        let mut handshake = Handshake::new(&mut host, TIMEOUT);
        if is_calling {
            return handshake.call(&ours).await.map(Some);
        }
        let peer = handshake.listen(TIMEOUT).await?;
        handshake.reply(&ours).await.map(|()| peer)
    });
    match received {
        Ok(Some(peer)) => assert_eq!(
            EmsiData::decode(&peer.encode()).map(|again| again.password),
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
        _ => Sequence::Data([&EmsiData::default().encode(), input.piece()].concat()),
    };
    sequence.encode()
}
