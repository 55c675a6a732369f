//! Lists. They track their own size and depth, so checking the limits is free.

use std::ops::{Deref, Range};

use triomphe::Arc;

use super::Value;
use super::extent::Extent;
use crate::base::fault::Result;
use crate::base::in_place;

/// More than this is not reserved ahead, because the limit on a list's size may never let it be used.
const MAX_RESERVED_ITEMS: usize = 1 << 16;

/// A list of values. Scripts index it from 1, and Rust sees a slice.
#[derive(Clone, Debug, Default)]
pub struct List(Arc<ListBuilder>);

/// The contents of a list. Adding to them needs no check that they are not shared.
#[derive(Clone, Debug, Default)]
pub(crate) struct ListBuilder {
    slots: Vec<Value>,
    /// The slots before this one are unused, so that dropping the first item moves no other.
    start: usize,
    extent: Extent,
}

impl ListBuilder {
    #[inline(always)]
    pub fn push(&mut self, item: Value) -> Result<()> {
        self.extent = self.extent.with(&item)?;
        in_place::push(&mut self.slots, item);
        Ok(())
    }
}

impl From<ListBuilder> for List {
    fn from(contents: ListBuilder) -> Self {
        Self(Arc::new(contents))
    }
}

impl List {
    /// Creates an empty list.
    pub fn new() -> Self {
        Self::default()
    }

    /// Creates a list of `items`. Fails if it would exceed the limit on a value's size or nesting.
    pub fn of(items: impl IntoIterator<Item = impl Into<Value>>) -> Result<Self> {
        Self::try_of(items.into_iter().map(|item| Ok(item.into())))
    }

    /// Like [`Self::of`], for items that may fail to be made.
    pub(crate) fn try_of(mut items: impl Iterator<Item = Result<Value>>) -> Result<Self> {
        let mut list = ListBuilder::default();
        list.slots.reserve_exact(items.size_hint().0.min(MAX_RESERVED_ITEMS));
        items.try_for_each(|item| list.push(item?))?;
        Ok(list.into())
    }

    /// Appends an item. Fails if the list would exceed the limit on a value's size or nesting.
    #[inline]
    pub fn push(&mut self, item: impl Into<Value>) -> Result<()> {
        Arc::make_mut(&mut self.0).push(item.into())
    }

    /// Replaces the item at `index`, which must be in range, and returns the old one.
    pub(super) fn replace(&mut self, index: usize, item: Value) -> Result<Value> {
        let ListBuilder { slots, start, extent } = Arc::make_mut(&mut self.0);
        let slot = &mut slots[*start + index];
        *extent = extent.without(slot).with(&item)?;
        Ok(std::mem::replace(slot, item))
    }

    /// Returns the item at `index` if it is inline. Another inline value may take its place, because
    /// that changes neither the list's size nor its depth.
    #[inline(always)]
    pub(crate) fn inline_item(&mut self, index: usize) -> Option<&mut Value> {
        let ListBuilder { slots, start, .. } = Arc::get_mut(&mut self.0)?;
        slots.get_mut(start.checked_add(index)?).filter(|item| item.is_inline())
    }

    /// Drops the items outside `range`, in a time that depends only on how many are dropped.
    pub(crate) fn keep(&mut self, range: Range<usize>) {
        let ListBuilder { slots, start, extent } = Arc::make_mut(&mut self.0);
        for item in slots.drain(*start + range.end..) {
            *extent = extent.without(&item);
        }
        for slot in &mut slots[*start..][..range.start] {
            *extent = extent.without(&std::mem::replace(slot, Value::Int(0)));
        }
        *start += range.start;
        if slots.capacity() > 4 * range.len() {
            slots.drain(..std::mem::take(start));
            slots.shrink_to(2 * range.len());
        }
    }

    pub(super) fn is_same(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    #[inline]
    pub(crate) fn weight(&self) -> usize {
        self.0.extent.weight
    }

    pub(super) fn depth(&self) -> usize {
        self.0.extent.depth()
    }
}

impl Deref for List {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        &self.0.slots[self.0.start..]
    }
}
