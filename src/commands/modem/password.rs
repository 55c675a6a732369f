//! `HashPassword` and `CheckPassword`.

use crate::base::fault::{Failure, Result};
use crate::base::password::PasswordHash;
use crate::slave::{Args, Wpi};

pub(super) async fn hash_password(wpi: &mut Wpi, args: Args) -> Result<()> {
    let hash = wpi.wait(PasswordHash::of(args.bytes(1).into_owned())).await??;
    wpi.assign(args.variable(0)?, hash.to_string())
}

pub(super) async fn check_password(wpi: &mut Wpi, args: Args) -> Result<()> {
    let unusable =
        |failure: Failure| failure.about("the first parameter is not a hash from HashPassword");
    let hash = PasswordHash::parse(&args.bytes(0)).map_err(unusable)?;
    let is_right = wpi.wait(hash.matches(args.bytes(1).into_owned())).await?.map_err(unusable)?;
    wpi.set_ok(is_right);
    Ok(())
}
