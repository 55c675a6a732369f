//! Salted Argon2 password hashes, computed on a blocking thread.

use std::fmt::Display;

use argon2::Argon2;
use argon2::password_hash::{Error, PasswordHasher, PasswordVerifier, phc};

use super::blocking;
use super::fault::{Failure, Fault, Result};

/// The maximum cost of a stored hash, in KiB times passes.
const MAX_WORK: u64 = 4 << 20;

/// A hash in the PHC format.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PasswordHash(phc::PasswordHash);

impl PasswordHash {
    /// Returns an Argon2id hash with a new salt.
    pub async fn of(password: Vec<u8>) -> Result<Self> {
        let hashed =
            blocking::PASSWORDS.try_run(move || Argon2::default().hash_password(&password));
        let failed = |error| Fault::Failed.because(format!("cannot hash the password: {error}"));
        hashed.await?.map(Self).map_err(failed)
    }

    /// An invalid hash may be a password in the wrong place, so the error does not quote it.
    pub fn parse(text: &[u8]) -> Result<Self> {
        let hash = phc::PasswordHash::new(&String::from_utf8_lossy(text.trim_ascii()));
        let hash = hash.map_err(unusable)?;
        argon2::Algorithm::try_from(hash.algorithm.as_str()).map_err(unusable)?;
        let params = argon2::Params::try_from(&hash).map_err(unusable)?;
        if u64::from(params.m_cost()) * u64::from(params.t_cost()) > MAX_WORK {
            return Err(unusable("it asks for more than 4 GiB of work"));
        }
        Ok(Self(hash))
    }

    /// Whether this hash was made from `password`.
    pub async fn matches(self, password: Vec<u8>) -> Result<bool> {
        let verify = move || match Argon2::default().verify_password(&password, &self.0) {
            Ok(()) => Ok(true),
            Err(Error::PasswordInvalid) => Ok(false),
            Err(error) => Err(unusable(error)),
        };
        blocking::PASSWORDS.try_run(verify).await?
    }
}

impl Display for PasswordHash {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

fn unusable(why: impl Display) -> Failure {
    Fault::Failed.because(why.to_string())
}
