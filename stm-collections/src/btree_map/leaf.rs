//! The leaves of a B-tree, which hold and own its entries.
//!
//! A leaf's order, keys and values are one record, and that is all that a look-up logs. So whatever
//! takes keys out of a leaf's range, or the leaf out of the tree, must write that record.
//!
//! Each function that changes a leaf's entries or links is `unsafe`. Besides what it says itself, its caller must not use a
//! [`Gap`] of that leaf afterwards to read an entry, nor an unlent value that the write has replaced.

#![allow(unsafe_code)]

use std::array;
use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::marker::PhantomData;

use arrayvec::ArrayVec;
use derive_where::derive_where;
use stm_core::TxResult;
use stm_core::raw::{
    Access, AccessMut, Bits, Garbage, Held, Node, Owns, Parts, Reader, Record, Writer, is_primitive,
};

use super::order::{Order, SLOTS};
use crate::map::{Goal, Pair, Side};
use crate::support::Invariant;

/// Word 0 is the order. Then comes each slot's key, followed by its value. Word 1 is unused, so that any
/// digit of the order names words within the record, and needs no check.
const WORDS: usize = 2 + 2 * SLOTS;

#[inline(always)]
fn key_index(slot: usize) -> usize {
    2 * slot
}

/// The entries of a leaf in ascending order, with room for one too many.
pub(super) type Pairs<'t, K, V> = ArrayVec<Pair<'t, K, V>, { SLOTS + 1 }>;

/// The first `W` words of an entry, by which it is ordered: the key, and in a set of pairs the value too.
#[derive_where(Clone, Copy)]
pub(super) struct SortKey<'t, K, V, const W: usize>([Bits; W], PhantomData<Pair<'t, K, V>>);

impl<'t, K, V, const W: usize> SortKey<'t, K, V, W> {
    /// # Safety
    ///
    /// The words must be an encoded `K` and `V`, which stay allocated for `'t`.
    pub(super) unsafe fn new(words: [Bits; W]) -> Self {
        Self(words, PhantomData)
    }

    #[inline(always)]
    pub(super) fn of(pair: Pair<'t, K, V>) -> Self {
        Self(array::from_fn(|index| pair.bits()[index]), PhantomData)
    }

    pub(super) fn words(self) -> [Bits; W] {
        self.0
    }

    /// True if no word points to a box.
    #[inline(always)]
    pub(super) fn is_primitive() -> bool {
        is_primitive::<K>() && (W == 1 || is_primitive::<V>())
    }

    /// Says whether `goal` is before this, at it or after it.
    #[inline(always)]
    pub(super) fn place(self, goal: &impl Goal<K, V>) -> Ordering {
        // SAFETY: the words came from a pair, or the caller of `new` has vouched for them.
        let key = unsafe { Held::new(self.0[0]) };
        // SAFETY: as for the key.
        let value = self.0.get(1).map(|&bits| unsafe { Held::new(bits) });
        goal.compare(&key, value.as_deref())
    }
}

#[repr(C)]
pub(super) struct LeafNode<K, V> {
    entries: Record<WORDS>,
    /// The leaves on either side, by [`Side`]. Only iterators read them.
    neighbours: Record<2>,
    types: Invariant<(K, V)>,
}

// SAFETY: a leaf owns a `K` and a `V` in each slot that its order lists.
unsafe impl<K, V> Owns for LeafNode<K, V> {
    type Values = (K, V);

    fn parts(&self, parts: &mut Parts<'_>) {
        let order = Order::from_bits(self.entries.peek(0));
        for slot in (0..order.len()).map(|rank| order.slot(rank)) {
            let key = Garbage::value::<K>(self.entries.peek(key_index(slot)));
            let value = Garbage::value::<V>(self.entries.peek(key_index(slot) + 1));
            key.into_iter().chain(value).for_each(&mut *parts);
        }
    }
}

/// A leaf that stays allocated for `'t`.
#[derive_where(Clone, Copy)]
pub(super) struct Leaf<'t, K, V>(pub(super) Node<'t, LeafNode<K, V>>);

/// A place between two entries of a leaf, or at one of its ends. The attempt has logged the leaf, and has not
/// written to it since.
#[derive_where(Clone, Copy)]
pub(super) struct Gap<'t, K, V> {
    leaf: Leaf<'t, K, V>,
    order: Order,
    /// How many of the leaf's entries are to the left.
    pub(super) rank: usize,
}

/// Where a search of a leaf has ended, and the entry after that gap if it is the wanted one.
pub(super) type Found<'t, K, V> = (Gap<'t, K, V>, Option<Pair<'t, K, V>>);

fn words_of<K, V>(pairs: &[Pair<'_, K, V>]) -> [Bits; WORDS] {
    let mut words = [Bits::ZERO; WORDS];
    words[0] = Order::sorted(pairs.len()).bits();
    for (slot, pair) in words[2..].as_chunks_mut().0.iter_mut().zip(pairs) {
        *slot = pair.bits();
    }
    words
}

pub(super) fn bits_of<K, V>(leaf: Option<Leaf<'_, K, V>>) -> Bits {
    leaf.map_or(Bits::ZERO, |leaf| leaf.0.bits())
}

impl<'t, K: 'static, V: 'static> Leaf<'t, K, V> {
    /// Makes a leaf of sorted entries, to go between `neighbours`.
    pub(super) fn new(
        access: &impl AccessMut<'t>,
        pairs: &[Pair<'t, K, V>],
        neighbours: [Option<Self>; 2],
    ) -> Self {
        Self(access.alloc(LeafNode {
            entries: access.record(words_of(pairs)),
            neighbours: access.record(neighbours.map(bits_of)),
            types: PhantomData,
        }))
    }
}

impl<'t, K, V> Leaf<'t, K, V> {
    /// Hints that the leaf is about to be read and then written.
    #[inline(always)]
    pub(super) fn expect_write(self) {
        self.record().expect_write();
    }

    fn record(self) -> &'t Record<WORDS> {
        &self.0.header().entries
    }

    #[inline(always)]
    pub(super) fn order(self, access: &impl Access<'t>) -> TxResult<Order> {
        Ok(Order::from_bits(access.load_one(self.record(), 0)?))
    }

    fn gap(self, order: Order, rank: usize) -> Gap<'t, K, V> {
        let leaf = self;
        Gap { leaf, order, rank }
    }

    /// Logs the leaf, and returns one of its ends.
    pub(super) fn end(self, reader: Reader<'t>, side: Side) -> TxResult<Gap<'t, K, V>> {
        let order = self.order(&reader)?;
        Ok(self.gap(order, side.outermost(order.len() + 1)))
    }

    /// Yields every entry in ascending order, from one read.
    #[inline(always)]
    pub(super) fn entries(
        self,
        reader: Reader<'t>,
    ) -> TxResult<impl Iterator<Item = Pair<'t, K, V>>> {
        let words: [Bits; WORDS] = reader.load(self.record(), 0)?;
        let order = Order::from_bits(words[0]);
        let starts = (0..order.len()).map(move |rank| key_index(order.slot(rank)));
        // SAFETY: the order that was read with them lists this slot.
        Ok(starts.map(move |at| unsafe { Pair::decode([words[at], words[at + 1]]) }))
    }

    /// Logs the leaf, and finds where `goal` is or would go.
    #[inline(always)]
    pub(super) fn search<const W: usize>(
        self,
        reader: Reader<'t>,
        goal: &impl Goal<K, V>,
    ) -> TxResult<Found<'t, K, V>> {
        self.record().expect_read_all();
        if SortKey::<K, V, W>::is_primitive()
            && goal.is_primitive()
            && let Some(position) = reader.try_inspect(
                self.record(),
                #[inline(always)]
                // SAFETY: it is a primitive, and `try_inspect` checks the leaf.
                || unsafe { self.search_in_place::<W>(goal) },
            )
        {
            return Ok(position);
        }
        self.search_by_reads::<W>(reader, goal)
    }

    /// Searches primitive keys with no checks. That runs no user code and follows no pointer, so it is
    /// harmless if the leaf changes meanwhile.
    ///
    /// # Safety
    ///
    /// The sort key must be of primitives, and the result must be thrown away if the leaf has changed.
    #[inline(always)]
    unsafe fn search_in_place<const W: usize>(self, goal: &impl Goal<K, V>) -> Found<'t, K, V> {
        let record = self.record();
        let order = Order::from_bits(record.peek(0));
        let peek = |rank: usize, part: usize| record.peek(key_index(order.slot(rank)) + part);
        let words = |rank| std::array::from_fn(|part| peek(rank, part));
        // SAFETY: even a free slot holds zero or an earlier entry, and both are valid primitives.
        let compare = |rank| unsafe { SortKey::<K, V, W>::new(words(rank)) }.place(goal);
        // A mispredicted branch costs more than all these steps, so always take the same ones.
        let mut rank = 0;
        for step in (0..SLOTS.ilog2() + 1).rev().map(|power| 1 << power) {
            let is_beyond = (rank + step <= order.len()) & compare(rank + step - 1).is_gt();
            rank = select_unpredictable(is_beyond, rank + step, rank);
        }
        let is_found = rank < order.len() && compare(rank).is_eq();
        // SAFETY: the order lists this slot, and the caller uses the result only if the leaf has not changed.
        let found = is_found.then(|| unsafe { Pair::decode([peek(rank, 0), peek(rank, 1)]) });
        (self.gap(order, rank), found)
    }

    /// Searches by checked reads, with as few comparisons as possible.
    #[inline(never)]
    fn search_by_reads<const W: usize>(
        self,
        reader: Reader<'t>,
        goal: &impl Goal<K, V>,
    ) -> TxResult<Found<'t, K, V>> {
        let order = self.order(&reader)?;
        let (mut rank, mut end, mut found) = (0, order.len(), None);
        while rank < end {
            let middle = (rank + end) / 2;
            let pair = self.gap(order, 0).entry(reader, middle)?;
            match SortKey::<K, V, W>::of(pair).place(goal) {
                Ordering::Less => end = middle,
                Ordering::Equal => (rank, end, found) = (middle, middle, Some(pair)),
                Ordering::Greater => rank = middle + 1,
            }
        }
        Ok((self.gap(order, rank), found))
    }

    /// Writes the leaf and changes nothing, to tell whoever logged it that it has left the tree.
    pub(super) fn detach(self, access: &mut impl AccessMut<'t>) -> TxResult<()> {
        access.store_one(self.record(), 0, self.order(access)?.bits())
    }

    pub(super) fn neighbour(self, access: &impl Access<'t>, side: Side) -> TxResult<Option<Self>> {
        let bits = access.load_one(&self.0.header().neighbours, side as usize)?;
        // SAFETY: it is zero or a leaf of the same tree, which outlives the attempts that see it.
        Ok(unsafe { Node::from_bits(bits) }.map(Self))
    }

    /// Makes `right` the next leaf after this one.
    ///
    /// # Safety
    ///
    /// Before the operation ends, each leaf of the tree must have only leaves of the tree as neighbours.
    pub(super) unsafe fn precede(
        self,
        access: &mut impl AccessMut<'t>,
        right: Option<Self>,
    ) -> TxResult<()> {
        let links = |leaf: Self| &leaf.0.header().neighbours;
        if let Some(right) = right {
            access.store_one(links(right), Side::Left as usize, self.0.bits())?;
        }
        access.store_one(links(self), Side::Right as usize, bits_of(right))
    }

    /// Replaces every entry. It retires none.
    ///
    /// # Safety
    ///
    /// Before the operation ends, no other leaf of the tree may have any of `pairs`.
    pub(super) unsafe fn rewrite(self, writer: &mut Writer, pairs: &[Pair<K, V>]) -> TxResult<()> {
        writer.store(self.record(), 0, words_of(pairs))
    }
}

impl<'t, K, V> Gap<'t, K, V> {
    pub(super) fn leaf(self) -> Leaf<'t, K, V> {
        self.leaf
    }

    /// How many entries the leaf has.
    pub(super) fn len(self) -> usize {
        self.order.len()
    }

    /// Reads the leaf's entry that has `rank` lesser ones, and panics if there is none.
    #[inline(always)]
    pub(super) fn entry(self, reader: Reader<'t>, rank: usize) -> TxResult<Pair<'t, K, V>> {
        assert!(rank < self.len());
        let index = key_index(self.order.slot(rank));
        let words = reader.unlogged().load(self.leaf.record(), index)?;
        // SAFETY: the leaf is logged, and the caller of each write promises not to use an older gap. So the leaf
        // still has this order, which lists the slot.
        Ok(unsafe { Pair::decode(words) })
    }

    /// Puts an entry in the gap.
    ///
    /// # Safety
    ///
    /// The leaf must not be full, the rank must be at most its length, and nothing else may own the pair.
    #[inline(always)]
    pub(super) unsafe fn insert(self, writer: &mut Writer, pair: Pair<K, V>) -> TxResult<()> {
        let (record, slot) = (self.leaf.record(), self.order.slot(self.len()));
        writer.store(record, key_index(slot), pair.bits())?;
        writer.store_one(record, 0, self.order.insert(self.rank).bits())
    }

    /// Takes out the entry after the gap. It does not retire it.
    ///
    /// # Safety
    ///
    /// There must be one.
    #[inline(always)]
    pub(super) unsafe fn remove(self, writer: &mut Writer<'_, 't>) -> TxResult<()> {
        writer.store_one(self.leaf.record(), 0, self.order.remove(self.rank).bits())
    }

    /// Replaces the value after the gap.
    ///
    /// # Safety
    ///
    /// `old` must be that value, and no separator may share it.
    #[inline(always)]
    pub(super) unsafe fn replace(self, writer: &mut Writer, old: Held<V>, new: V) -> TxResult<()>
    where
        V: Send + 'static,
    {
        let index = key_index(self.order.slot(self.rank)) + 1;
        // SAFETY: that word owns the value, and the caller vouches for the rest.
        unsafe { writer.set_value(self.leaf.record(), index, old.bits(), new) }
    }
}
