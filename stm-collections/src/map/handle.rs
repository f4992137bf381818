//! The handle of any map, the building of its first content, and the borrows that outlast a write.

#![allow(unsafe_code)]

use std::{mem, ptr};

use derive_where::derive_where;
use stm_core::raw::{AccessMut, Held, Owns, Reader, Shared, Unshared, Writer};
use stm_core::{Ref, Tx, TxResult};

use super::iter::Iter;
use super::kind::{Core, Entries, Finds, Ordered, Search, Stores, Structure};
use super::kind::{set_each, sort_unique};
use super::pick::{self, KeyRefs, Keys, Refs, Values};
use super::spot::for_attempt;
use super::structure::{Cursor, Entry, Side};
use crate::counter::Counter;

/// Fewer entries than this are set one by one, even in an empty map.
const WORTH_SORTING: usize = 16;

/// A map that transactions share, kept in the structure `B`. A clone is a handle to the same map.
///
/// Use it as [`THashMap`](crate::THashMap), [`TBTreeMap`](crate::TBTreeMap) or
/// [`TTreeMap`](crate::TTreeMap), whose pages have examples, costs and conflicts.
///
/// `W` is `()`, except in a [`TTable`](crate::TTable). That has the same methods for reading, and others for
/// writing, which keep its indexes in step.
#[derive_where(Clone; W: Clone)]
pub struct TMap<K, V, B: Structure, W = ()>(pub(crate) Shared<B::Body<K, V>>, pub(crate) W);

/// The body of a handle that [`open`] and [`edit`] accept.
///
/// # Safety
///
/// Nothing checks what is done with the readers and writers that those two return. So every function of this crate
/// that gets one for such a body must keep the promises of [`Shared::reader`] and [`Shared::writer`], and must
/// not use an entry that it has read, unless that is lent, after a write to the body.
pub(crate) unsafe trait Body: Owns {}

// SAFETY: a `Core` promises that of its own functions. The maps' front and the multiset use only the counters,
// and the records in the map's values.
unsafe impl<C: Core> Body for C {}
// SAFETY: only a `TCounter` has such a handle, and a counter touches nothing but its own cells.
unsafe impl Body for Counter {}

/// Returns the body and a reader for it. Both last until the next write, even if every handle is dropped.
#[inline(always)]
pub(crate) fn open<'a, C: Body>(handle: &Shared<C>, tx: &'a Tx<'_>) -> (&'a C, Reader<'a>) {
    // SAFETY: `Body` vouches for the use of the reader. A body outlasts each attempt that has had one.
    unsafe { (&*ptr::from_ref(&**handle), handle.reader(tx)) }
}

/// Returns the body, which lasts for the rest of the attempt, and a writer for it.
#[inline(always)]
pub(crate) fn edit<'a, 't, C: Body>(
    handle: &Shared<C>,
    tx: &'a mut Tx<'t>,
) -> (&'t C, Writer<'a, 't>) {
    // SAFETY: as in `open`.
    unsafe { (&*ptr::from_ref(&**handle), handle.writer(tx)) }
}

/// A pick with which an `Iter<'i, ..>` borrows the transaction for `'a`.
///
/// # Safety
///
/// Either `'i` is `'a`, or the type itself has `'a` in it and yields nothing but lent borrows.
pub(crate) unsafe trait Keeps<'a, 'i> {}

/// A pick that borrows nothing.
pub(crate) trait Clones {}

impl Clones for pick::Entries {}
impl Clones for Keys {}
impl Clones for Values {}

// SAFETY: the two lifetimes are the same.
unsafe impl<'a, P: Clones> Keeps<'a, 'a> for P {}
// SAFETY: it has the lifetime, and lends what it yields.
unsafe impl<'a> Keeps<'a, '_> for Refs<'a> {}
// SAFETY: as for `Refs`.
unsafe impl<'a> Keeps<'a, '_> for KeyRefs<'a> {}

impl<K, V, B: Stores<K, V>, W> TMap<K, V, B, W> {
    #[inline(always)]
    pub(crate) fn reader<'a>(&self, tx: &'a Tx<'_>) -> Reader<'a> {
        open(&self.0, tx).1
    }

    /// Iterates over every entry.
    #[inline]
    pub(crate) fn iterate<'a, 'i, 't: 'i, P: Keeps<'a, 'i>>(
        &'a self,
        tx: &'a Tx<'t>,
    ) -> Iter<'i, K, V, B::Family, P> {
        let iter = Iter::<K, V, B::Family, P>::new(self.reader(tx), Core::cursor(&self.0, tx));
        // SAFETY: only the lifetime changes. The nodes last for `'t`, and `P` keeps writes away.
        unsafe { mem::transmute(iter) }
    }

    /// Borrows each entry that `is_wanted`, as it is now.
    pub(crate) fn lend_if<'t>(
        &self,
        tx: &Tx<'t>,
        mut is_wanted: impl FnMut(&K, &V) -> bool,
    ) -> TxResult<Vec<(Ref<'t, K>, Ref<'t, V>)>> {
        let mut entries = Vec::new();
        Core::cursor(&self.0, tx)?.for_each(|entry| {
            let value = entry.read()?;
            if is_wanted(entry.key(), &value) {
                let (key, value) = (entry.lend_key(), value.lend());
                // SAFETY: the entry has just lent both, and `'t` is its attempt.
                entries.push(unsafe { (for_attempt(key), for_attempt(value)) });
            }
            Ok(())
        })?;
        Ok(entries)
    }
}

impl<K, V, B: Finds<K, V>, W> TMap<K, V, B, W> {
    /// Borrows the value for `key` for the rest of the attempt.
    #[inline]
    pub fn get_ref<'t, Q: ?Sized>(&self, tx: &Tx<'t>, key: &Q) -> TxResult<Option<Ref<'t, V>>>
    where
        B: Finds<K, V, Q>,
    {
        // SAFETY: the value is lent here, and `'t` is its attempt.
        let lend = |value| unsafe { for_attempt(Held::lend(value)) };
        Ok(self.value(tx, key)?.map(lend))
    }

    /// Does what [`get_ref`](Self::get_ref) does for each of `keys`. In a large map this is faster, since it
    /// waits for the memory of all the values side by side.
    pub fn get_many_ref<'k, 't, Q: ?Sized + 'k>(
        &self,
        tx: &Tx<'t>,
        keys: impl ExactSizeIterator<Item = &'k Q>,
    ) -> TxResult<Vec<Option<Ref<'t, V>>>>
    where
        B: Finds<K, V, Q>,
    {
        let mut values = Vec::with_capacity(keys.len());
        for key in keys {
            values.push(self.value(tx, key)?);
        }
        // SAFETY: each value is lent here, and `'t` is its attempt.
        let lend = |value| unsafe { for_attempt(Held::lend(value)) };
        Ok(values.into_iter().map(|value| value.map(lend)).collect())
    }

    /// Reads the value for `key`, and neither clones nor lends it.
    #[inline(always)]
    pub(super) fn value<'a, Q: ?Sized>(&self, tx: &'a Tx, key: &Q) -> TxResult<Option<Held<'a, V>>>
    where
        B: Finds<K, V, Q>,
    {
        match Search::find(&self.0, tx, key)? {
            Some(entry) => entry.read().map(Some),
            None => Ok(None),
        }
    }
}

impl<K, V, B: Stores<K, V>> TMap<K, V, B> {
    /// Makes a map of `body`.
    pub(crate) fn of(body: B::Body<K, V>) -> Self {
        Self(Shared::new_as::<B::MapName<K, V>>(body), ())
    }

    /// Makes a map of `body`, and lets `fill` write its first content, with no transaction. If `fill` panics,
    /// the handle frees what is in it by then.
    ///
    /// # Safety
    ///
    /// `fill` must use the access only on that body, and keep nothing that it reads.
    pub(crate) unsafe fn build(
        body: B::Body<K, V>,
        fill: impl FnOnce(&B::Body<K, V>, &mut Unshared) -> TxResult<()>,
    ) -> Self {
        let map = Self::of(body);
        // SAFETY: no transaction can reach the handle yet, and the caller vouches for the rest.
        let filled = fill(&map.0, &mut unsafe { map.0.unshared() });
        filled.expect("only a transaction can be interrupted");
        map
    }
}

/// An ordered structure that can hold `K`s and `V`s.
#[expect(private_bounds, reason = "the private bound seals the trait")]
pub trait Sorts<K, V>: Ordered + Stores<K, V> + Structure<Body<K, V>: Sorted> {}

impl<K, V, B: Ordered + Stores<K, V> + Structure<Body<K, V>: Sorted>> Sorts<K, V> for B {}

/// A body whose keys ascend. Its default is empty.
pub(crate) trait Sorted: Core + Default {
    /// Builds the nodes for entries in ascending order, in a body that has none. It leaves the counter alone.
    ///
    /// # Safety
    ///
    /// `access` must be for this body's handle.
    unsafe fn plant<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        entries: Vec<(Self::Key, Self::Value)>,
    ) -> TxResult<()>;

    /// Finds the entry with the least key or the greatest, in order to write there.
    fn end<'a, 't>(
        map: &'a Shared<Self>,
        tx: &'a mut Tx<'t>,
        side: Side,
        scratch: &'a mut Self::Scratch<'t>,
    ) -> TxResult<Self::Spot<'a, 't>>;
}

impl<K, V, B: Sorts<K, V>> TMap<K, V, B> {
    /// Makes a map of entries in ascending order.
    pub(crate) fn from_sorted(entries: Vec<(K, V)>) -> Self {
        let fill = |core: &B::Body<K, V>, access: &mut _| {
            core.counter().add(access, entries.len() as i64)?;
            // SAFETY: `build` gives the access for this body.
            unsafe { core.plant(access, entries) }
        };
        // SAFETY: `fill` uses the access on nothing else.
        unsafe { Self::build(Default::default(), fill) }
    }
}

/// Does what [`set_each`] does. In an empty tree it sorts the entries, and builds whole nodes.
pub(crate) fn extend_sorted<C: Sorted + Search<Q>, Q: Ord + ?Sized>(
    map: &Shared<C>,
    tx: &mut Tx<'_>,
    entries: impl Entries<C>,
) -> TxResult<()> {
    // The estimate comes first, since it causes no conflict.
    let are_few = matches!(entries.size_hint(), (_, Some(..WORTH_SORTING)));
    if are_few || map.counter().estimate(&edit(map, tx).1) != 0 || !C::is_empty(map, tx)? {
        return set_each::<C, Q>(map, tx, entries);
    }
    let entries =
        sort_unique::<_, _, Q>(entries, |later, kept| mem::swap(&mut later.1, &mut kept.1));
    C::remove_nodes(map, tx)?;
    let (_, writer) = &mut edit(map, tx);
    map.counter().add(writer, entries.len() as i64)?;
    // SAFETY: the writer is this map's.
    unsafe { map.plant(writer, entries) }
}
