//! CRAM-MD5 (FTS-1027), with which a caller proves that it has the password without sending it.

use hmac::{Hmac, KeyInit, Mac};
use md5::Md5;

use crate::base::fault::{Fault, Result};

const PREFIX: &str = "CRAM-MD5-";

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Challenge(Vec<u8>);

impl Challenge {
    pub fn random() -> Result<Self> {
        let mut bytes = vec![0; 16];
        getrandom::fill(&mut bytes).map_err(|error| {
            Fault::Failed.because(format!("there are no random bytes for a challenge: {error}"))
        })?;
        Ok(Self(bytes))
    }

    /// Parses an option such as `CRAM-SHA1/MD5-0123abcd`, if it is a challenge that allows MD5.
    pub fn from_option(option: &[u8]) -> Option<Self> {
        let (hashes, digits) =
            str::from_utf8(option).ok()?.strip_prefix("CRAM-")?.split_once('-')?;
        let bytes = hex::decode(digits).ok().filter(|bytes| !bytes.is_empty())?;
        hashes.split('/').any(|hash| hash == "MD5").then_some(Self(bytes))
    }

    pub fn to_option(&self) -> String {
        format!("{PREFIX}{}", hex::encode(&self.0))
    }

    /// Returns what a caller sends in place of `password`.
    pub fn response(&self, password: &[u8]) -> String {
        format!("{PREFIX}{}", hex::encode(self.mac(password).finalize().into_bytes()))
    }

    /// Whether a caller's `M_PWD`, a response or a plain password, shows that it has `password`.
    /// The comparison takes the same time wherever they differ.
    pub fn accepts(&self, given: &[u8], password: &[u8]) -> bool {
        let digest = match given.strip_prefix(PREFIX.as_bytes()) {
            Some(rest) => super::frame::words(rest).next().and_then(|it| hex::decode(it).ok()),
            None => Some(self.mac(given).finalize().into_bytes().to_vec()),
        };
        digest.is_some_and(|digest| self.mac(password).verify_slice(&digest).is_ok())
    }

    fn mac(&self, password: &[u8]) -> Hmac<Md5> {
        let mac = Hmac::new_from_slice(password).expect("HMAC takes a key of any length");
        mac.chain_update(&self.0)
    }
}

/// Whether a caller's `M_PWD` is a response to a challenge.
pub(super) fn is_response(given: &[u8]) -> bool {
    given.starts_with(PREFIX.as_bytes())
}
