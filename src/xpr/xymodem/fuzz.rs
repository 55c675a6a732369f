//! Valid blocks around the fuzzer's bytes, and the replies to blocks.

use super::block::{ACK, CAN, Check, EOT, NAK, encode};
use crate::base::fuzzing::Input;

pub(in crate::xpr) fn frame(input: &mut Input) -> Vec<u8> {
    match input.choose(&[Some(Check::Crc), Some(Check::Sum), None]) {
        Some(check) => encode(input.byte(), input.piece(), input.byte(), check),
        None => vec![input.choose(&[ACK, NAK, EOT, CAN, b'C', b'G'])],
    }
}
