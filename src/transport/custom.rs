//! Ports that an embedding program supplies, or that are reached through a daemon.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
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
    pub owner: Option<Arc<dyn DeviceOwner>>,
}

/// The daemon that holds a device, and does for this process what cannot be done through the line.
#[async_trait]
pub(crate) trait DeviceOwner: Send + Sync {
    /// Returns the pause of a power cycle, or `None` if the power cannot be switched.
    fn power_pause(&self) -> Option<Duration>;

    async fn switch_power(&self, on: bool) -> Result<()>;

    /// Returns the device's path, and a future that gives the device back. Dropping that future
    /// also does.
    async fn borrow(&self) -> Result<(PathBuf, BoxFuture<'static, Result<()>>)>;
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
