//! Loaded scripts, and the references between them.

pub(super) mod bundled;
pub(super) mod links;
pub(super) mod loaded;
pub(super) mod script;
