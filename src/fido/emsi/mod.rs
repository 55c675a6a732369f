//! EMSI, FidoNet's session handshake (FSC-0056). It reaches the line only through `xpr::Host`.

#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz;
mod handshake;
mod packet;
mod sequence;
#[cfg(test)]
mod tests;

pub(crate) use handshake::Handshake;
pub(crate) use packet::{EmsiData, IDENT_FIELDS, words};
