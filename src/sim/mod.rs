//! Simulated hardware: a wire, and Hayes modems on a telephone exchange.

pub(crate) mod hayes;
pub(crate) mod wire;
