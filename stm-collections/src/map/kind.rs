//! What a structure must offer to be a map: public traits for the bounds, over private ones that do the work.

#![expect(
    private_bounds,
    reason = "the private supertraits seal the public ones"
)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::Bound;

use stm_core::TxResult;
use stm_core::raw::{AccessMut, Garbage, Held, Owns, Reader, Writer};

use super::spot::{Intent, Spot};
use super::structure::{Cursor, Entry, Side};
use crate::counter::Counter;

/// How a map or a set keeps its entries: [`Hashed`](crate::hash_map::Hashed),
/// [`BTree`](crate::btree_map::BTree) or [`RedBlack`](crate::tree_map::RedBlack).
pub trait Structure: Kind {
    /// The structure without its hasher, on which its iterators do not depend.
    type Family: Structure;
}

/// A structure that keeps its keys in ascending order.
pub trait Ordered: Structure<Family = Self> {}

/// A structure that can hold `K`s and `V`s. They, and any hasher, must be `Send + Sync + 'static`.
pub trait Stores<K, V>:
    Structure<Body<K, V>: Core<Key = K, Value = V, Family = <Self as Structure>::Family>>
{
}

impl<K, V, B> Stores<K, V> for B where
    B: Structure<Body<K, V>: Core<Key = K, Value = V, Family = <B as Structure>::Family>>
{
}

/// An ordered structure that can hold `K`s and `V`s.
pub trait Sorts<K, V>: Ordered + Stores<K, V> + Structure<Body<K, V>: Sorted> {}

impl<K, V, B: Ordered + Stores<K, V> + Structure<Body<K, V>: Sorted>> Sorts<K, V> for B {}

/// A structure in which a `Q` finds a key. As in std, `K` must be `Borrow<Q>`, and `Q` must be
/// `Hash + Eq` for a hash map and `Ord` for an ordered one.
pub trait Finds<K, V, Q: ?Sized = K>: Stores<K, V> + Structure<Body<K, V>: Search<Q>> {}

/// The types behind a [`Structure`]. They have no bounds, so that a struct that holds a map needs none.
pub(crate) trait Kind {
    type Body<K, V>: Owns;
    type Cursor<'t, K: 't, V: 't>: Cursor<'t, Entry: Entry<'t, Key = K, Value = V>>;
    /// Types whose names are those of the aliases, for reports and `Debug` to show.
    type MapName<K, V>;
    type SetName<T>;
}

pub(crate) type CursorOf<'t, C> =
    <<C as Core>::Family as Kind>::Cursor<'t, <C as Core>::Key, <C as Core>::Value>;
pub(crate) type EntryOf<'t, C> = <CursorOf<'t, C> as Cursor<'t>>::Entry;

/// The body of a map's handle.
///
/// # Safety
///
/// It must use the access that it is given only on its own records and blocks. What
/// [`unlink_all`](Self::unlink_all) returns must have been its own, and be out of its reach.
#[allow(unsafe_code)]
pub(crate) unsafe trait Core: Owns + Send + Sync + 'static {
    type Key: Send + Sync + 'static;
    type Value: Send + Sync + 'static;
    type Family: Kind;

    /// The number of entries.
    fn counter(&self) -> &Counter;

    fn is_empty(&self, reader: Reader<'_>) -> TxResult<bool>;

    /// Starts a walk over every entry.
    fn cursor<'t>(&'t self, reader: Reader<'t>) -> TxResult<CursorOf<'t, Self>>;

    /// Gives `visit` each entry with its value, in the cursor's order. It may read ahead.
    #[inline]
    fn for_each<'t>(
        &'t self,
        reader: Reader<'t>,
        mut visit: impl FnMut(EntryOf<'t, Self>, Held<'t, Self::Value>),
    ) -> TxResult<()> {
        let mut cursor = self.cursor(reader)?;
        while let Some(entry) = cursor.advance(reader, Side::Left)? {
            let value = entry.value(reader)?;
            visit(entry, value);
        }
        Ok(())
    }

    /// Takes every node out, and returns what frees them with their entries.
    fn unlink_all(&self, writer: &mut Writer<'_, '_>) -> TxResult<Vec<Garbage>>;
}

/// A body that can be searched by a `Q`.
pub(crate) trait Search<Q: ?Sized>: Core<Key: Borrow<Q>> {
    /// Room for the way down. The caller supplies it, so that a spot is cheap to move.
    type Scratch<'t>: Default;
    type Spot<'a, 't: 'a>: Spot<'t, Key = Self::Key, Value = Self::Value>;

    /// Finds the entry for `key`, in order to read it.
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<EntryOf<'t, Self>>>;

    /// Finds where `key` is or would go, in order to write there.
    fn locate<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        key: &Q,
        intent: Intent,
        scratch: &'a mut Self::Scratch<'t>,
    ) -> TxResult<Self::Spot<'a, 't>>;

    /// Does what [`set_each`] does, perhaps by building whole nodes.
    fn extend(
        &self,
        writer: &mut Writer<'_, '_>,
        entries: impl Iterator<Item = (Self::Key, Self::Value)>,
    ) -> TxResult<()> {
        set_each::<Self, Q>(self, writer, entries)
    }

    /// The order of two keys, if the structure has one.
    fn compare(a: &Q, b: &Q) -> Option<Ordering>;

    /// Panics if the nodes are malformed.
    fn check(&self, reader: Reader<'_>) -> TxResult<()>;
}

/// Sets the entries one by one.
pub(crate) fn set_each<C: Search<Q> + ?Sized, Q: ?Sized>(
    core: &C,
    writer: &mut Writer<'_, '_>,
    entries: impl Iterator<Item = (C::Key, C::Value)>,
) -> TxResult<()> {
    for (key, value) in entries {
        let scratch = &mut Default::default();
        let spot = core.locate(writer.reader(), key.borrow(), Intent::Write, scratch)?;
        spot.put(writer, key, value)?;
    }
    Ok(())
}

/// A body whose keys ascend. Its default is empty.
pub(crate) trait Sorted: Core + Default {
    /// Builds the nodes for entries in ascending order, in a body that has none. It leaves the counter alone.
    fn plant<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        entries: Vec<(Self::Key, Self::Value)>,
    ) -> TxResult<()>;

    /// Starts a walk between two bounds. It searches for each now, so that it need not keep them.
    fn between<'t, Q: Ord + ?Sized>(
        &'t self,
        reader: Reader<'t>,
        bounds: [Bound<&Q>; 2],
    ) -> TxResult<CursorOf<'t, Self>>
    where
        Self::Key: Borrow<Q>;

    /// Removes the entry with the least key or the greatest, and returns a clone of it.
    fn pop(
        &self,
        writer: &mut Writer<'_, '_>,
        side: Side,
    ) -> TxResult<Option<(Self::Key, Self::Value)>>
    where
        Self::Key: Clone,
        Self::Value: Clone;
}
