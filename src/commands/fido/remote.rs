//! The `remote.*` variables, which tell a script what the peer has said in a handshake.

use crate::fido::binkp::Peer;
use crate::fido::emsi::{EmsiData, IDENT_FIELDS};
use crate::{List, Map, Result, Value, Wpi};

/// The codes of the protocols that `XprSetup` supports.
const PROTOCOLS: [&[u8]; 2] = [b"ZAP", b"ZMO"];
const CRAM: &str = "remote.cram";

pub(super) fn publish(wpi: &mut Wpi, peer: &EmsiData) -> Result<()> {
    let variables = variables(peer)?;
    variables.into_iter().try_for_each(|(name, value)| wpi.setvar(&format!("remote.{name}"), value))
}

/// Sets the same variables for a binkp peer, and also `remote.cram`.
pub(super) fn publish_binkp(wpi: &mut Wpi, peer: &Peer) -> Result<()> {
    let mut program = peer.note("VER").splitn(2, |byte| b"/ ".contains(byte)).map(<[u8]>::to_vec);
    let data = EmsiData {
        addresses: peer.addresses.clone(),
        ident: peer.ident(),
        mailer: program.next().unwrap_or_default(),
        version: program.next().unwrap_or_default(),
        extras: peer.notes.clone().into_iter().collect(),
        ..EmsiData::default()
    };
    publish(wpi, &data)?;
    wpi.setvar(CRAM, peer.has_cram())
}

/// Unsets the variables, so that the previous call's values are not mistaken for this call's.
pub(super) fn forget(wpi: &mut Wpi) -> Result<()> {
    wpi.unsetvar(CRAM)?;
    let variables = variables(&EmsiData::default())?;
    variables.into_iter().try_for_each(|(name, _)| wpi.unsetvar(&format!("remote.{name}")))
}

/// Returns `remote.protocol`, if a mailer's data has been received.
pub(super) fn protocol(wpi: &Wpi) -> Option<Vec<u8>> {
    wpi.getvar("remote.protocol").map(|code| code.to_bytes().into())
}

fn variables(peer: &EmsiData) -> Result<Vec<(&'static str, Value)>> {
    let text = |bytes: &Vec<u8>| Value::from(bytes.clone());
    let list = |items: &[Vec<u8>]| List::of(items.iter().map(text)).map(Value::from);
    let or_empty = |bytes: Option<&Vec<u8>>| bytes.map_or_else(|| "".into(), text);
    let extras = peer.extras.iter().map(|(tag, content)| (tag.clone(), text(content)));
    let fixed = [
        ("address", or_empty(peer.addresses.first())),
        ("addresses", list(&peer.addresses)?),
        ("password", text(&peer.password)),
        ("link", list(&peer.link)?),
        ("compat", list(&peer.compat)?),
        ("protocol", or_empty(peer.compat.iter().find(|code| PROTOCOLS.contains(&&code[..])))),
        ("mailer", text(&peer.mailer)),
        ("version", text(&peer.version)),
        ("extras", Map::of(extras)?.into()),
    ];
    Ok(fixed.into_iter().chain(IDENT_FIELDS.into_iter().zip(peer.ident.iter().map(text))).collect())
}
