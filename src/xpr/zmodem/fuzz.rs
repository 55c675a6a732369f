//! Valid frames around the fuzzer's bytes.

use super::escape::Escaping;
use super::frame::{Encoder, Ending, Form, Header, Kind};
use crate::base::fuzzing::Input;

#[rustfmt::skip]
const KINDS: &[Kind] = &[
    Kind::RQINIT, Kind::RINIT, Kind::SINIT, Kind::ACK, Kind::FILE, Kind::SKIP, Kind::NAK, Kind::ABORT,
    Kind::FIN, Kind::RPOS, Kind::DATA, Kind::EOF, Kind::FERR, Kind::CRC, Kind::CHALLENGE, Kind::COMPL,
    Kind::FREECNT, Kind::COMMAND,
];

pub(in crate::xpr) fn frame(input: &mut Input) -> Vec<u8> {
    let form = input.choose(&[Form::Hex, Form::Binary16, Form::Binary32]);
    let header = Header {
        kind: input.choose(KINDS),
        value: u32::from_le_bytes([(); 4].map(|()| input.byte())),
    };
    let (encoder, mut bytes) = (Encoder { form, escaping: Escaping::Flow }, Vec::new());
    match form {
        Form::Hex => bytes = header.hex(),
        Form::Binary16 | Form::Binary32 => encoder.header(header, &mut bytes),
    }
    for _ in 0..input.byte() % 4 {
        encoder.subpacket(input.piece(), Ending::from_letter(input.choose(b"hijk")), &mut bytes);
    }
    bytes
}
