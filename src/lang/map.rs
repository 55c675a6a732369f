//! Maps. They track their own size and depth, so checking the limits is free.

use foldhash::HashMap;

use triomphe::Arc;

use super::extent::{Extent, KEY_WEIGHT};
use super::{Text, Value};
use crate::base::fault::Result;

/// A map from keys to values, in the order in which the keys were first set.
#[derive(Clone, Debug, Default)]
pub struct Map(Arc<Entries>);

#[derive(Clone, Debug, Default)]
struct Entries {
    /// A removed entry leaves a gap, so that no other has to move.
    slots: Vec<Option<(Text, Value)>>,
    positions: HashMap<Text, usize>,
    extent: Extent,
}

impl Map {
    /// Creates an empty map.
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates a map of `entries`. Fails if it would exceed the limit on a value's size or nesting.
    pub fn of(entries: impl IntoIterator<Item = (impl Into<Text>, Value)>) -> Result<Self> {
        let mut map = Self::new();
        entries.into_iter().try_for_each(|(key, value)| map.insert(key, value))?;
        Ok(map)
    }

    /// Sets a key. Fails if the map would exceed the limit on a value's size or nesting.
    pub fn insert(&mut self, key: impl Into<Text>, value: impl Into<Value>) -> Result<()> {
        self.replace(key.into(), value.into()).map(drop)
    }

    /// Like [`Self::insert`], but returns the key's old value.
    pub(super) fn replace(&mut self, key: Text, value: Value) -> Result<Option<Value>> {
        let Entries { slots, positions, extent } = Arc::make_mut(&mut self.0);
        if let Some((_, old)) = positions.get(&key).and_then(|position| slots[*position].as_mut()) {
            *extent = extent.without(old).with(&value)?;
            return Ok(Some(std::mem::replace(old, value)));
        }
        *extent = extent.with_key(&key).with(&value)?;
        positions.insert(key.clone(), slots.len());
        slots.push(Some((key, value)));
        Ok(None)
    }

    /// Removes a key, if it is there.
    pub(super) fn remove(&mut self, key: &[u8]) {
        let Entries { slots, positions, extent } = Arc::make_mut(&mut self.0);
        let Some((_, value)) = positions.remove(key).and_then(|position| slots[position].take())
        else {
            return;
        };
        *extent = extent.without(&value);
        extent.weight -= KEY_WEIGHT + key.len();
        if slots.len() > 2 * positions.len() {
            *slots = slots.drain(..).filter(Option::is_some).collect();
            *positions = slots.iter().flatten().map(|(key, _)| key.clone()).zip(0..).collect();
        }
    }

    /// Returns the value of a key.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Option<&Value> {
        let (_, value) = self.0.slots[*self.0.positions.get(key.as_ref())?].as_ref()?;
        Some(value)
    }

    /// Returns the keys and their values.
    pub fn iter(&self) -> impl Iterator<Item = (&Text, &Value)> {
        self.0.slots.iter().flatten().map(|(key, value)| (key, value))
    }

    /// Returns the number of keys.
    pub fn len(&self) -> usize {
        self.0.positions.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.0.positions.is_empty()
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    #[inline]
    pub(super) fn weight(&self) -> usize {
        self.0.extent.weight
    }

    pub(super) fn depth(&self) -> usize {
        self.0.extent.depth()
    }
}
