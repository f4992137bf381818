//! What a structure must offer to be a map: public traits for the bounds, over private ones that do the work.

#![expect(
    private_bounds,
    reason = "the private supertraits seal the public ones"
)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::ops::Bound;

use stm_core::TxResult;
use stm_core::raw::{AccessMut, Held, Owns, Reader, Writer, is_primitive};

use super::spot::{Intent, Spot};
use super::structure::{Cursor, Entry, Side};
use crate::counter::Counter;
use crate::support::Storable;

/// How a map or a set keeps its entries: [`Hashed`](crate::hash_map::Hashed),
/// [`BTree`](crate::btree_map::BTree) or [`RedBlack`](crate::tree_map::RedBlack).
pub trait Structure: Kind {
    /// The structure without its hasher, on which its iterators do not depend.
    type Family: Structure;
}

/// A structure that keeps its keys in ascending order.
pub trait Ordered: Structure<Family = Self> {}

/// A structure that can hold `K`s and `V`s. They, and any hasher, must be `Send + Sync + 'static`. Generic
/// code that has this bound need not say so again.
pub trait Stores<K, V>:
    Structure<Body<K, V>: Holds<K, V, Family = <Self as Structure>::Family>>
{
}

impl<K, V, B: Structure<Body<K, V>: Holds<K, V, Family = Self::Family>>> Stores<K, V> for B {}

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
/// It must use the access that it is given only on its own records and blocks.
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

    /// Takes every node out, and has it freed with its entries. It leaves the counter alone.
    fn remove_nodes(&self, writer: &mut Writer<'_, '_>) -> TxResult<()>;
}

/// A body of `K`s and `V`s. Their bounds stand in the supertrait, where the compiler takes them as given.
pub(crate) trait Holds<K, V>:
    Core<Key = K, Value = V, Key: Storable, Value: Storable>
{
}

impl<C: Core> Holds<C::Key, C::Value> for C {}

/// A body that can be searched by a `Q`.
pub(crate) trait Search<Q: ?Sized>: Core<Key: Borrow<Q>> {
    /// Room for the way down. The caller supplies it, so that a spot is cheap to move.
    type Scratch<'t>: Default;
    type Spot<'a, 't: 'a>: Spot<'t, Self::Key, Self::Value>;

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
    fn between<'t>(
        &'t self,
        reader: Reader<'t>,
        bounds: [Bound<impl Goal<Self::Key, Self::Value>>; 2],
    ) -> TxResult<CursorOf<'t, Self>>;

    /// Removes the entry with the least key or the greatest, and returns what `copy` makes of it.
    fn pop<R>(
        &self,
        writer: &mut Writer<'_, '_>,
        side: Side,
        copy: impl FnOnce(&Self::Key, &Self::Value) -> R,
    ) -> TxResult<Option<R>>;
}

/// A place in the order of the keys, for which a search looks.
pub(crate) trait Goal<K, V> {
    /// Says whether the place is before `key`, at it or after it. There is a `value` only in a
    /// structure that orders equal keys by their values.
    fn compare(&self, key: &K, value: Option<&V>) -> Ordering;

    /// True if comparing runs none of the user's code, so that it may see keys that were never in the map.
    fn is_primitive(&self) -> bool;
}

impl<K: Borrow<Q>, V, Q: Ord + ?Sized> Goal<K, V> for &Q {
    #[inline(always)]
    fn compare(&self, key: &K, _: Option<&V>) -> Ordering {
        Q::cmp(self, key.borrow())
    }

    #[inline(always)]
    fn is_primitive(&self) -> bool {
        is_primitive::<K>() && is_primitive::<Q>()
    }
}
