//! Functions that encode and decode text messages.

use super::{Topic, plain, spread, text_of};
use crate::base::fault::Result;
use crate::lang::{List, Map, Value};
use crate::sms::{self, Content, Kind, MAX_PARTS, Part, Pdu};

#[rustfmt::skip]
pub(super) const TOPIC: Topic = Topic { title: "Text messages", functions: &[
    plain("sms_encode", "number, text", encode,
        "The list of PDUs that send this UTF-8 text, in hexadecimal. It uses the GSM alphabet if \
         it can, and otherwise UCS-2. A text may need up to 255 parts."),
    plain("sms_decode", "pdu...", decode,
        "Decodes a PDU, or joins the parts of a message in the given order. The map has `kind` \
         (`received`, `outgoing` or `status`), `number`, `time` (seconds since 1970, or empty), \
         `text`, `data` (of a binary message), `reference`, `part`, `parts` and `status`."),
]};

fn encode(arguments: &[&Value]) -> Result<Value> {
    let text = text_of(arguments[1])?;
    let text = str::from_utf8(&text).map_err(|_| arguments[1].is_not("UTF-8 text"))?;
    let pdus = sms::encode(&String::from_utf8_lossy(&text_of(arguments[0])?), text)?;
    Ok(List::of(pdus.iter().map(Pdu::to_hex))?.into())
}

fn decode(arguments: &[&Value]) -> Result<Value> {
    let given = spread(arguments);
    if !(1..=MAX_PARTS).contains(&given.len()) {
        return Err(arguments[0].is_not(&format!("from 1 to {MAX_PARTS} PDUs")));
    }
    let pdus =
        given.iter().map(|digits| Pdu::from_hex(&text_of(digits)?)).collect::<Result<Vec<_>>>()?;
    let mut contents: Vec<Content> = Vec::new();
    for Pdu { data, .. } in &pdus {
        if !contents.last_mut().is_some_and(|last| last.extend(&data.content)) {
            contents.push(data.content.clone());
        }
    }
    let binary = contents.iter().flat_map(|content| match content {
        Content::Binary(bytes) => bytes.as_slice(),
        _ => &[],
    });
    let Pdu { kind, number, time, data } = &pdus[0];
    let part = data.part.unwrap_or(Part { reference: 0, number: 1, count: 1 });
    let (kind, status) = match kind {
        Kind::Deliver => ("received", 0),
        Kind::Submit => ("outgoing", 0),
        Kind::StatusReport { status } => ("status", *status),
    };
    let map = Map::of([
        ("kind", kind.into()),
        ("number", number.as_str().into()),
        ("time", time.map_or_else(|| "".into(), |time| time.as_second().into())),
        ("text", contents.iter().map(Content::text).collect::<String>().into()),
        ("data", binary.copied().collect::<Vec<_>>().into()),
        ("reference", i64::from(part.reference).into()),
        ("part", i64::from(part.number).into()),
        ("parts", i64::from(part.count).into()),
        ("status", i64::from(status).into()),
    ]);
    Ok(map?.into())
}
