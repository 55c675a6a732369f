//! Hardware that is not there: a wire, and Hayes modems on an exchange.

pub(crate) mod hayes;
pub(crate) mod pty;
pub(crate) mod wire;
