//! Ports that an embedding program supplies.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use futures_util::future::BoxFuture;

use super::Port;
use crate::base::fault::Result;
use crate::base::name::Name;

type Open = dyn Fn() -> BoxFuture<'static, Result<Arc<dyn Port>>> + Send + Sync;

/// A device that is identified by its name alone, with the function that opens it.
#[derive(Clone)]
pub(crate) struct CustomDevice {
    pub name: Name,
    pub open: Arc<Open>,
}

impl PartialEq for CustomDevice {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl Eq for CustomDevice {}

impl Hash for CustomDevice {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.name.hash(state);
    }
}

impl fmt::Debug for CustomDevice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}
