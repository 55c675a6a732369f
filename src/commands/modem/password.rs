//! Salted password hashes, computed on a blocking thread.

use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{Error, PasswordHasher, PasswordVerifier};

use crate::base::blocking;
use crate::base::fault::{Fault, Result};
use crate::slave::{Args, Wpi};

/// The maximum cost of a stored hash, in KiB times passes.
const MAX_WORK: u64 = 4 << 20;

pub(super) async fn hash_password(wpi: &mut Wpi, args: Args) -> Result<()> {
    let hash = wpi.wait(hash(args.bytes(1).into_owned())).await??;
    wpi.assign(args.variable(0)?, hash)
}

pub(super) async fn check_password(wpi: &mut Wpi, args: Args) -> Result<()> {
    let is_right = wpi.wait(verify(&args.bytes(0), args.bytes(1).into_owned())).await??;
    wpi.set_ok(is_right);
    Ok(())
}

/// Returns an Argon2id hash with a new salt, in the PHC format.
async fn hash(password: Vec<u8>) -> Result<String> {
    blocking::PASSWORDS
        .try_run(move || match Argon2::default().hash_password(&password) {
            Ok(hash) => Ok(hash.to_string()),
            Err(error) => Err(Fault::Failed.because(format!("cannot hash the password: {error}"))),
        })
        .await?
}

/// Whether `hash` was made from `password`.
async fn verify(hash: &[u8], password: Vec<u8>) -> Result<bool> {
    // An invalid hash may be a password in the wrong parameter, so it is not quoted.
    let unusable = |why: &dyn std::fmt::Display| {
        Fault::Failed.because(format!("the first parameter is not a hash from HashPassword: {why}"))
    };
    let hash = PasswordHash::new(&String::from_utf8_lossy(hash.trim_ascii()));
    let hash = hash.map_err(|error| unusable(&error))?;
    let params = argon2::Params::try_from(&hash).map_err(|error| unusable(&error))?;
    if u64::from(params.m_cost()) * u64::from(params.t_cost()) > MAX_WORK {
        return Err(unusable(&"it asks for more than 4 GiB of work"));
    }
    blocking::PASSWORDS
        .try_run(move || match Argon2::default().verify_password(&password, &hash) {
            Ok(()) => Ok(true),
            Err(Error::PasswordInvalid) => Ok(false),
            Err(error) => Err(unusable(&error)),
        })
        .await?
}
