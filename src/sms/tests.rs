//! PDUs with known bytes. `tests/suite/modem/gammu.rs` checks the codec against gammu's.

use proptest::prelude::*;

use super::*;

fn decode(digits: &str) -> Result<Pdu> {
    Pdu::from_hex(digits.as_bytes())
}

#[test]
fn a_short_text_is_packed_into_septets() {
    let pdus = encode("+15550100", "hellohello").unwrap();
    assert_eq!(pdus[0].to_hex(), "00010008915155100000000AE8329BFD4697D9EC37");
}

#[test]
fn a_text_takes_as_few_parts_as_it_needs_and_no_character_is_divided() {
    for (text, lengths) in [
        ("a".repeat(160), vec![160]),
        ("a".repeat(161), vec![153, 8]),
        ("a".repeat(152) + "€" + &"a".repeat(9), vec![152, 10]),
        ("ж".repeat(70), vec![70]),
        ("ж".repeat(66) + "😀жжж", vec![66, 4]),
        (String::new(), vec![0]),
    ] {
        let pdus = encode("1", &text).unwrap();
        let found: Vec<_> =
            pdus.iter().map(|pdu| pdu.data.content.text().chars().count()).collect();
        assert_eq!(found, lengths);
    }
    assert_eq!(encode("1", &"a".repeat(255 * 153)).unwrap().len(), 255);
    assert!(encode("1", &"a".repeat(255 * 153 + 1)).unwrap_err().message().contains("255 parts"));
}

#[test]
fn a_received_message_has_a_sender_that_may_be_a_name_and_a_time_with_its_zone() {
    let pdu = decode("07915155100000F00407D0C2B07B0D00006210203040504902E834").unwrap();
    assert_eq!((pdu.kind, &*pdu.number, &*pdu.data.content.text()), (Kind::Deliver, "Bank", "hi"));
    assert_eq!(pdu.time.unwrap().to_string(), "2026-01-02T06:34:05Z");
}

#[test]
fn a_pdu_that_is_cut_anywhere_is_refused() {
    let digits = encode("+15550100", &"ж".repeat(80)).unwrap()[1].to_hex();
    for length in 0..digits.len() {
        assert!(decode(&digits[..length]).unwrap_err().message().contains("malformed"), "{length}");
    }
}

proptest! {
    #[test]
    fn any_text_survives(text in "[a-z@€{ü\n]{0,400}|\\PC{0,200}") {
        fuzz::sms(text.as_bytes());
    }
}
