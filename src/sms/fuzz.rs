//! A fuzz target that decodes arbitrary PDUs, and encodes arbitrary text.

use super::{Pdu, encode};
use crate::base::fuzzing::assert_printable;

pub(crate) fn sms(bytes: &[u8]) {
    match Pdu::from_hex(hex::encode(bytes).as_bytes()) {
        Ok(pdu) => drop((pdu.data.content.text(), pdu.to_hex())),
        Err(failure) => assert_printable(failure.message()),
    }
    let text = String::from_utf8_lossy(bytes);
    if let Ok(pdus) = encode("+15550100", &text) {
        let decoded =
            |pdu: &Pdu| Pdu::from_hex(pdu.to_hex().as_bytes()).expect("it is our own PDU");
        assert_eq!(
            pdus.iter().map(|pdu| decoded(pdu).data.content.text()).collect::<String>(),
            text
        );
    }
}
