//! Valid packets around the fuzzer's bytes.

use super::packet::{Check, END_OF_LINE, Kind, Packet, Seq};
use crate::base::fuzzing::Input;

pub(in crate::xpr) fn frame(input: &mut Input) -> Vec<u8> {
    let (seq, kind) =
        (Seq::default().plus(input.byte().into()), Kind(input.choose(b"SFADZBYNEXQ")));
    let check = input.choose(&[Check::Sum6, Check::Sum12, Check::Crc16]);
    [Packet::new(seq, kind, input.piece()).encode(check), vec![END_OF_LINE]].concat()
}
