//! Lossless JSON encoding of bytes and script values.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Value as Json, json};

use crate::base::fault::{Fault, Result};
use crate::lang::{List, Map, Value};
use crate::pattern::Regex;

/// The only key of the object that encodes text that is not UTF-8.
const BASE64: &str = "$base64";
const REGEX: &str = "$regex";

/// A script's value. Text that is not UTF-8 is `{"$base64": "..."}`, and a regular
/// expression `{"$regex": "..."}`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Data(pub Value);

/// Bytes, encoded as in [`Data`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Data", into = "Data")]
pub(crate) struct Bytes(pub Vec<u8>);

impl From<Data> for Bytes {
    fn from(data: Data) -> Self {
        Self(data.0.to_bytes().into_owned())
    }
}

impl From<Bytes> for Data {
    fn from(bytes: Bytes) -> Self {
        Self(bytes.0.into())
    }
}

impl From<std::ffi::OsString> for Bytes {
    fn from(argument: std::ffi::OsString) -> Self {
        Self(argument.into_encoded_bytes())
    }
}

impl Serialize for Data {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        encode(&self.0).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Data {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        decode(&Json::deserialize(deserializer)?).map(Self).map_err(D::Error::custom)
    }
}

fn encode(value: &Value) -> Json {
    match value {
        Value::Text(text) if std::str::from_utf8(text).is_err() => {
            json!({ BASE64: BASE64_STANDARD.encode(text) })
        }
        Value::Regex(regex) => json!({ REGEX: regex.source() }),
        Value::List(items) => items.iter().map(encode).collect(),
        Value::Map(map) => {
            map.iter().map(|(key, item)| (key.to_json_string(), encode(item))).collect()
        }
        other => other.to_json(),
    }
}

fn decode(json: &Json) -> Result<Value> {
    match json {
        Json::Array(items) => {
            List::of(items.iter().map(decode).collect::<Result<Vec<_>>>()?).map(Value::List)
        }
        Json::Object(entries) => match entries.iter().next().filter(|_| entries.len() == 1) {
            Some((key, Json::String(source))) if key == REGEX => {
                Regex::new(source.as_bytes()).map(Value::Regex)
            }
            Some((key, Json::String(text))) if key == BASE64 => {
                (BASE64_STANDARD.decode(text).map(Value::from))
                    .map_err(|error| Fault::Script.because(format!("bad {BASE64}: {error}")))
            }
            _ => {
                let entries = entries.iter().map(|(key, item)| Ok((key.as_str(), decode(item)?)));
                Map::of(entries.collect::<Result<Vec<_>>>()?).map(Value::Map)
            }
        },
        other => Value::from_json(other),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_that_are_not_text_survive_within_a_list() {
        let list =
            Data(List::of([Value::from(&b"\xff\0"[..]), "é".into(), 7.into()]).unwrap().into());
        let json = serde_json::to_string(&list).unwrap();
        assert_eq!(json, r#"[{"$base64":"/wA="},"é",7]"#);
        assert_eq!(serde_json::from_str::<Data>(&json).unwrap(), list);
    }
}
