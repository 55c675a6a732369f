//! The arguments in which a script describes its own system for a handshake.

use std::time::Duration;

use crate::fido::emsi::{IDENT_FIELDS, words};
use crate::{Args, Fault, Result, Time, Value};

/// Replaces `forever`, which a protocol's clock cannot represent.
const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);

pub(super) fn duration_or(given: Option<&Value>, default: Duration) -> Result<Duration> {
    let time = given.map_or(Ok(Time::For(default)), Value::to_time)?;
    Ok(time.duration().unwrap_or(YEAR))
}

/// Returns the addresses in the first parameter, as mailers write them.
pub(super) fn addresses(args: &Args) -> Result<Vec<Vec<u8>>> {
    let addresses: Vec<_> = items(args.value(0)).into_iter().map(domain_last).collect();
    if addresses.is_empty() {
        return Err(Fault::Script.because("a handshake needs at least one address for this system"));
    }
    Ok(addresses)
}

/// Returns a list's items, or the words of a text.
pub(super) fn items(value: &Value) -> Vec<Vec<u8>> {
    match value {
        Value::List(list) => list.iter().flat_map(items).collect(),
        text => words(&text.to_bytes()),
    }
}

/// Rewrites the queue's `domain#node` as the `node@domain` that mailers use.
fn domain_last(address: Vec<u8>) -> Vec<u8> {
    match address.splitn(2, |byte| *byte == b'#').collect::<Vec<_>>()[..] {
        [domain, node] => [node, b"@", domain].concat(),
        _ => address,
    }
}

/// Returns the fields of the option `ident`.
pub(super) fn ident(args: &Args) -> Result<[Vec<u8>; IDENT_FIELDS.len()]> {
    let Some(given) = args.option("ident") else { return Ok(Default::default()) };
    let mistake = |what: String| {
        Fault::Script
            .because(format!("ident {what}: it must be a map of {}", IDENT_FIELDS.join(", ")))
    };
    let Value::Map(map) = given else { return Err(mistake("is not a map".into())) };
    let is_known = |key: &[u8]| IDENT_FIELDS.iter().any(|field| field.as_bytes() == key);
    if let Some((key, _)) = map.iter().find(|(key, _)| !is_known(key)) {
        return Err(mistake(format!("has the key \"{}\"", key.escape_ascii())));
    }
    Ok(IDENT_FIELDS
        .map(|field| map.get(field).map(|text| text.to_bytes().into()).unwrap_or_default()))
}
