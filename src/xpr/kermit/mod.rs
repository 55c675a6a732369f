//! kermit transfers.

use std::sync::Arc;

use super::Protocol;

pub(super) fn protocols() -> Vec<Arc<dyn Protocol>> {
    Vec::new()
}
