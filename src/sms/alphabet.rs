//! The GSM 7-bit default alphabet, and the packing of its septets (3GPP TS 23.038).

const ESCAPE: u8 = 0x1b;

/// The characters in the order of their codes. The escape reads as a space if nothing follows it.
const BASIC: &str = "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\u{1b}ÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?\
                     ¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà";

/// The characters that follow an escape.
const EXTENSION: [(u8, char); 10] = [
    (0x0a, '\x0c'),
    (0x14, '^'),
    (0x28, '{'),
    (0x29, '}'),
    (0x2f, '\\'),
    (0x3c, '['),
    (0x3d, '~'),
    (0x3e, ']'),
    (0x40, '|'),
    (0x65, '€'),
];

/// Returns a character's one or two septets, if the alphabet has it.
pub(super) fn septets_of(character: char) -> Option<Vec<u8>> {
    let basic = BASIC.chars().position(|known| known == character).map(|code| code as u8);
    let extended = || {
        EXTENSION.iter().find(|(_, known)| *known == character).map(|(code, _)| vec![ESCAPE, *code])
    };
    basic.filter(|code| *code != ESCAPE).map(|code| vec![code]).or_else(extended)
}

pub(super) fn text_of(septets: &[u8]) -> String {
    let basic = |code: u8| BASIC.chars().nth(code.into()).filter(|_| code != ESCAPE).unwrap_or(' ');
    let mut codes = septets.iter().copied();
    let next = || {
        Some(match codes.next()? {
            ESCAPE => {
                let code = codes.next().unwrap_or(ESCAPE);
                EXTENSION
                    .iter()
                    .find(|(known, _)| *known == code)
                    .map_or_else(|| basic(code), |found| found.1)
            }
            code => basic(code),
        })
    };
    std::iter::from_fn(next).collect()
}

pub(super) fn pack(septets: &[u8]) -> Vec<u8> {
    let mut bytes = vec![0; (septets.len() * 7).div_ceil(8)];
    for bit in (0..septets.len() * 7).filter(|bit| septets[bit / 7] >> (bit % 7) & 1 == 1) {
        bytes[bit / 8] |= 1 << (bit % 8);
    }
    bytes
}

/// Returns the first `count` septets, or as many as there are.
pub(super) fn unpack(bytes: &[u8], count: usize) -> Vec<u8> {
    let bit = |at: usize| bytes[at / 8] >> (at % 8) & 1;
    let septet = |index: usize| (0..7).map(|place| bit(index * 7 + place) << place).sum();
    (0..count.min(bytes.len() * 8 / 7)).map(septet).collect()
}
