//! Lists and maps. They track their own size and depth, so checking the limits is free.

use std::ops::Deref;
use std::sync::Arc;

use indexmap::IndexMap;

use super::{Text, Value, check_size};
use crate::base::fault::{Fault, Result};
use crate::base::limits::NESTING;

/// Returns the approximate memory that an item uses, including allocator overhead.
fn item_weight(value: &Value) -> usize {
    let shared_header = match value {
        Value::Text(_) | Value::List(_) | Value::Map(_) => 48,
        _ => 0,
    };
    size_of::<Value>() + shared_header + value.weight()
}

/// The memory that a map's key uses in addition to its own bytes.
const KEY_WEIGHT: usize = 64;

#[derive(Clone, Copy, Debug, Default)]
struct Extent {
    weight: usize,
    /// The depth of the deepest item ever held.
    deepest: usize,
}

impl Extent {
    /// Returns the extent after adding `value` and removing `freed` bytes.
    fn with(self, value: &Value, key_weight: usize, freed: usize) -> Result<Self> {
        let weight = self.weight + key_weight + item_weight(value) - freed;
        check_size(weight)?;
        if value.depth() >= NESTING {
            return Err(Fault::Script.because(format!("values may nest at most {NESTING} deep")));
        }
        Ok(Self { weight, deepest: self.deepest.max(value.depth()) })
    }
}

#[derive(Clone, Debug, Default)]
struct Measured<T> {
    items: T,
    extent: Extent,
}

/// A list of values. Scripts index it from 1, and Rust sees a slice.
#[derive(Clone, Debug, Default)]
pub struct List(Arc<Measured<Vec<Value>>>);

impl List {
    /// Creates an empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates a list of `items`. Fails if it would exceed the limit on a value's size or nesting.
    pub fn of(items: impl IntoIterator<Item = impl Into<Value>>) -> Result<Self> {
        let mut list = Self::new();
        items.into_iter().try_for_each(|item| list.push(item))?;
        Ok(list)
    }

    /// Appends an item. Fails if the list would exceed the limit on a value's size or nesting.
    pub fn push(&mut self, item: impl Into<Value>) -> Result<()> {
        let item = item.into();
        let extent = self.0.extent.with(&item, 0, 0)?;
        let list = Arc::make_mut(&mut self.0);
        list.items.push(item);
        list.extent = extent;
        Ok(())
    }

    /// Replaces the item at `index`, which must be in range.
    pub(crate) fn replace(&mut self, index: usize, item: Value) -> Result<()> {
        let extent = self.0.extent.with(&item, 0, item_weight(&self[index]))?;
        let list = Arc::make_mut(&mut self.0);
        list.items[index] = item;
        list.extent = extent;
        Ok(())
    }

    pub(super) fn weight(&self) -> usize {
        self.0.extent.weight
    }

    pub(super) fn depth(&self) -> usize {
        self.0.extent.deepest + 1
    }
}

impl Deref for List {
    type Target = [Value];

    fn deref(&self) -> &[Value] {
        &self.0.items
    }
}

/// A map from keys to values, in the order in which the keys were first set.
#[derive(Clone, Debug, Default)]
pub struct Map(Arc<Measured<IndexMap<Text, Value>>>);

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
        let (key, value) = (key.into(), value.into());
        let extent = match self.get(&key) {
            Some(old) => self.0.extent.with(&value, 0, item_weight(old))?,
            None => self.0.extent.with(&value, KEY_WEIGHT + key.len(), 0)?,
        };
        let map = Arc::make_mut(&mut self.0);
        map.items.insert(key, value);
        map.extent = extent;
        Ok(())
    }

    /// Returns the value of a key.
    pub fn get(&self, key: impl AsRef<[u8]>) -> Option<&Value> {
        self.0.items.get(key.as_ref())
    }

    /// Returns the keys and their values.
    pub fn iter(&self) -> impl Iterator<Item = (&Text, &Value)> {
        self.0.items.iter()
    }

    /// Returns the number of keys.
    pub fn len(&self) -> usize {
        self.0.items.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.0.items.is_empty()
    }

    pub(super) fn weight(&self) -> usize {
        self.0.extent.weight
    }

    pub(super) fn depth(&self) -> usize {
        self.0.extent.deepest + 1
    }
}
