//! What a structure must offer to be a map: public traits for the bounds, over private ones that do the work.

#![expect(
    private_bounds,
    reason = "the private supertraits seal the public ones"
)]

use std::borrow::Borrow;
use std::cmp::Ordering;

use stm_core::raw::{Owns, Shared};
use stm_core::{Tx, TxResult};

use super::spot::{Intent, Spot};
use super::structure::Cursor;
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

/// A structure in which a `Q` finds a key. As in std, `K` must be `Borrow<Q>`, and `Q` must be
/// `Hash + Eq` for a hash map and `Ord` for an ordered one.
pub trait Finds<K, V, Q: ?Sized = K>: Stores<K, V> + Structure<Body<K, V>: Search<Q>> {}

/// The types behind a [`Structure`]. They have no bounds, so that a struct that holds a map needs none.
pub(crate) trait Kind {
    type Body<K, V>: Owns;
    type Cursor<'t, K: 't, V: 't>: Cursor<'t, K, V>;
    /// Types whose names are those of the aliases, for reports and `Debug` to show.
    type MapName<K, V>;
    type SetName<T>;
}

pub(crate) type CursorOf<'t, C> =
    <<C as Core>::Family as Kind>::Cursor<'t, <C as Core>::Key, <C as Core>::Value>;
pub(crate) type EntryOf<'t, C> =
    <CursorOf<'t, C> as Cursor<'t, <C as Core>::Key, <C as Core>::Value>>::Entry;

/// The body of a map's handle.
///
/// Its functions take the handle and the transaction, so no caller can bring another map's reader or writer.
/// What they return borrows the transaction, so none can use a cursor, an entry or a spot after a write.
///
/// # Safety
///
/// It must use the readers and writers of a handle only on that handle's own records and blocks. Within one
/// of its functions, it must not use what it has read after a write that has made that out of date.
#[allow(unsafe_code)]
pub(crate) unsafe trait Core: Owns + Send + Sync + Sized + 'static {
    type Key: Send + Sync + 'static;
    type Value: Send + Sync + 'static;
    type Family: Kind;
    /// Room for the way down. The caller supplies it, so that a spot is cheap to move.
    type Scratch<'t>: Default;
    type Spot<'a, 't: 'a>: Spot<'a, 't, Self::Key, Self::Value>;

    /// The number of entries.
    fn counter(&self) -> &Counter;

    fn is_empty(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<bool>;

    /// Starts a walk over every entry.
    fn cursor<'a>(map: &Shared<Self>, tx: &'a Tx<'_>) -> TxResult<CursorOf<'a, Self>>;

    /// Takes every node out, and has it freed with its entries. It leaves the counter alone.
    fn remove_nodes(map: &Shared<Self>, tx: &mut Tx<'_>) -> TxResult<()>;
}

/// A body of `K`s and `V`s. Their bounds stand in the supertrait, where the compiler takes them as given.
pub(crate) trait Holds<K, V>:
    Core<Key = K, Value = V, Key: Storable, Value: Storable>
{
}

impl<C: Core> Holds<C::Key, C::Value> for C {}

/// A body that can be searched by a `Q`.
pub(crate) trait Search<Q: ?Sized>: Core<Key: Borrow<Q>> {
    /// Finds the entry for `key`, in order to read it.
    fn find<'a>(map: &Shared<Self>, tx: &'a Tx<'_>, key: &Q)
    -> TxResult<Option<EntryOf<'a, Self>>>;

    /// Finds where `key` is or would go, in order to write there.
    fn spot<'a, 't>(
        map: &'a Shared<Self>,
        tx: &'a mut Tx<'t>,
        key: &Q,
        intent: Intent,
        scratch: &'a mut Self::Scratch<'t>,
    ) -> TxResult<Self::Spot<'a, 't>>;

    /// Does what [`set_each`] does, perhaps by building whole nodes.
    fn extend(map: &Shared<Self>, tx: &mut Tx<'_>, entries: impl Entries<Self>) -> TxResult<()> {
        set_each::<Self, Q>(map, tx, entries)
    }

    /// The order of two keys, if the structure has one.
    fn compare(a: &Q, b: &Q) -> Option<Ordering>;

    /// Panics if the nodes are malformed.
    fn check(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<()>;
}

/// Yields keys and values for the body `C`.
pub(crate) trait Entries<C: Core>: Iterator<Item = (C::Key, C::Value)> {}

impl<C: Core, I: Iterator<Item = (C::Key, C::Value)>> Entries<C> for I {}

/// Sets the entries one by one.
pub(super) fn set_each<C: Search<Q>, Q: ?Sized>(
    map: &Shared<C>,
    tx: &mut Tx<'_>,
    entries: impl Entries<C>,
) -> TxResult<()> {
    let scratch = &mut Default::default();
    for (key, value) in entries {
        C::spot(map, tx, key.borrow(), Intent::Write, scratch)?.put(key, value)?;
    }
    Ok(())
}

/// Sorts entries by key, and lets `merge` fold each later one of equal keys into the first.
///
/// It does not go by way of a `BTreeMap`, which leaks what it has built if `Eq` or `Drop` panics.
pub(crate) fn sort_unique<K: Borrow<Q>, V, Q: Ord + ?Sized>(
    entries: impl IntoIterator<Item = (K, V)>,
    merge: impl Fn(&mut (K, V), &mut (K, V)),
) -> Vec<(K, V)> {
    let mut entries = Vec::from_iter(entries);
    entries.sort_by(|a, b| Q::cmp(a.0.borrow(), b.0.borrow()));
    entries.dedup_by(|later, kept| {
        let is_repeat = Q::eq(later.0.borrow(), kept.0.borrow());
        if is_repeat {
            merge(later, kept);
        }
        is_repeat
    });
    entries
}
