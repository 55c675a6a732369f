//! The character sets in which a device may send text.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};

/// The characters of the IBM PC from 0x80 upwards.
static CP437: LazyLock<Vec<char>> = LazyLock::new(|| {
    let rows = [
        "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒ",
        "áíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐",
        "└┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀",
        "αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}",
    ];
    rows.concat().chars().collect()
});

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Charset {
    /// UTF-8, with CP437 for any byte that is not valid in it.
    #[default]
    Utf8,
    Cp437,
}

impl Charset {
    pub fn decode(self, bytes: &[u8]) -> String {
        match self {
            Self::Cp437 => bytes.iter().map(from_cp437).collect(),
            Self::Utf8 => bytes
                .utf8_chunks()
                .flat_map(|run| run.valid().chars().chain(run.invalid().iter().map(from_cp437)))
                .collect(),
        }
    }
}

fn from_cp437(&byte: &u8) -> char {
    byte.checked_sub(0x80).map_or(char::from(byte), |index| CP437[usize::from(index)])
}
