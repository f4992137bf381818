//! The leaves of a B-tree, which hold and own its entries.
//!
//! A leaf's order, keys and values are one record, and that is all that a look-up logs. So whatever
//! takes keys out of a leaf's range, or the leaf out of the tree, must write that record.

#![allow(unsafe_code)]

use std::array;
use std::cmp::Ordering;
use std::hint::select_unpredictable;
use std::marker::PhantomData;

use arrayvec::ArrayVec;
use stm_core::TxResult;
use stm_core::raw::{
    Access, AccessMut, Bits, Garbage, Held, Node, Owns, Parts, Reader, Record, is_primitive,
};

use super::order::{Order, SLOTS};
use crate::map::{Goal, Pair, Side, copy_pointers};
use crate::support::{Invariant, Storable};

/// Word 0 is the order. Then comes each slot's key, followed by its value.
const WORDS: usize = 1 + 2 * SLOTS;

#[inline(always)]
fn key_index(slot: usize) -> usize {
    2 * slot - 1
}

/// The entries of a leaf in ascending order, with room for one too many.
pub(super) type Pairs<'t, K, V> = ArrayVec<Pair<'t, K, V>, { SLOTS + 1 }>;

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
pub(super) struct Leaf<'t, K, V>(pub(super) Node<'t, LeafNode<K, V>>);

/// Where a search of a leaf has ended.
pub(super) struct Position<'t, K, V> {
    pub(super) order: Order,
    /// How many entries come before.
    pub(super) rank: usize,
    /// The entry of that rank, if it is the wanted one.
    pub(super) found: Option<Pair<'t, K, V>>,
}

/// The first `W` words of an entry, by which entries are ordered: the key, and in a set of pairs the value too.
pub(super) struct SortKey<'t, K, V, const W: usize>(
    pub(super) [Bits; W],
    PhantomData<Pair<'t, K, V>>,
);

copy_pointers!(Leaf, SortKey<W>);

impl<'t, K, V, const W: usize> SortKey<'t, K, V, W> {
    /// # Safety
    ///
    /// The words must be an encoded `K` and `V`, which stay allocated for `'t`.
    #[inline(always)]
    pub(super) unsafe fn new(words: [Bits; W]) -> Self {
        Self(words, PhantomData)
    }

    #[inline(always)]
    pub(super) fn of(pair: Pair<'t, K, V>) -> Self {
        Self(array::from_fn(|index| pair.bits()[index]), PhantomData)
    }

    /// True if no word points to a box.
    #[inline(always)]
    pub(super) fn is_primitive() -> bool {
        is_primitive::<K>() && (W == 1 || is_primitive::<V>())
    }

    /// Lends the key to `f`, and the value if that is a part of it.
    #[inline(always)]
    pub(super) fn with<R>(self, f: impl FnOnce(&K, Option<&V>) -> R) -> R {
        // SAFETY: the words came from a pair, or the caller of `new` has vouched for them.
        let (key, value) = unsafe {
            (
                Held::new(self.0[0]),
                self.0.get(1).map(|&bits| Held::new(bits)),
            )
        };
        f(&key, value.as_deref())
    }

    /// Says whether `goal` is before this, at it or after it.
    #[inline(always)]
    pub(super) fn place(self, goal: &impl Goal<K, V>) -> Ordering {
        self.with(|key, value| goal.compare(key, value))
    }
}

fn words_of<K, V>(pairs: &[Pair<'_, K, V>]) -> [Bits; WORDS] {
    let mut words = [Bits::ZERO; WORDS];
    words[0] = Order::sorted(pairs.len()).bits();
    for (slot, pair) in words[1..].as_chunks_mut().0.iter_mut().zip(pairs) {
        *slot = pair.bits();
    }
    words
}

fn bits_of<K, V>(leaf: Option<Leaf<'_, K, V>>) -> Bits {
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
    #[inline(always)]
    pub(super) fn is(self, other: Self) -> bool {
        self.0.bits() == other.0.bits()
    }

    #[inline(always)]
    fn record(self) -> &'t Record<WORDS> {
        &self.0.header().entries
    }

    #[inline(always)]
    pub(super) fn expect_write(self) {
        self.record().expect_write();
    }

    #[inline(always)]
    pub(super) fn order(self, access: &impl Access<'t>) -> TxResult<Order> {
        Ok(Order::from_bits(access.load_one(self.record(), 0)?))
    }

    /// # Safety
    ///
    /// The words must be what a slot in use held when the attempt read it.
    #[inline(always)]
    unsafe fn decode([key, value]: [Bits; 2]) -> Pair<'t, K, V> {
        // SAFETY: they are a `K` and a `V`, which outlive the attempts that see them.
        let (key, value) = unsafe { (Held::new(key), Held::new(value)) };
        Pair { key, value }
    }

    /// Returns the entry of this rank. The attempt must have logged the leaf, and found `order` there.
    #[inline(always)]
    pub(super) fn pair(
        self,
        reader: Reader<'t>,
        order: Order,
        rank: usize,
    ) -> TxResult<Pair<'t, K, V>> {
        assert!(rank < order.len());
        let words = reader
            .unlogged()
            .load(self.record(), key_index(order.slot(rank)))?;
        // SAFETY: the leaf is logged, so it still has this order, which lists the slot.
        Ok(unsafe { Self::decode(words) })
    }

    /// Gives `visit` every entry in ascending order, from one read.
    #[inline(always)]
    pub(super) fn for_each(
        self,
        reader: Reader<'t>,
        mut visit: impl FnMut(Pair<'t, K, V>),
    ) -> TxResult<()> {
        let words: [Bits; WORDS] = reader.load(self.record(), 0)?;
        let order = Order::from_bits(words[0]);
        for at in (0..order.len()).map(|rank| key_index(order.slot(rank))) {
            // SAFETY: the order that was read with them lists this slot.
            visit(unsafe { Self::decode([words[at], words[at + 1]]) });
        }
        Ok(())
    }

    /// Reads every entry.
    pub(super) fn pairs(self, reader: Reader<'t>) -> TxResult<Pairs<'t, K, V>> {
        let mut pairs = Pairs::new();
        self.for_each(reader, |pair| pairs.push(pair))
            .map(|()| pairs)
    }

    /// Logs the leaf, and finds where `goal` is or would go.
    #[inline(always)]
    pub(super) fn search<const W: usize>(
        self,
        reader: Reader<'t>,
        goal: &impl Goal<K, V>,
    ) -> TxResult<Position<'t, K, V>> {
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
    unsafe fn search_in_place<const W: usize>(self, goal: &impl Goal<K, V>) -> Position<'t, K, V> {
        let record = self.record();
        let order = Order::from_bits(record.peek(0));
        let peek = |rank: usize, part: usize| record.peek(key_index(order.slot(rank)) + part);
        // SAFETY: even a free slot holds zero or an earlier entry, and both are valid primitives.
        let compare = |rank| {
            unsafe { SortKey::<K, V, W>::new(array::from_fn(|part| peek(rank, part))) }.place(goal)
        };
        // A mispredicted branch costs more than all these steps, so always take the same ones.
        let mut rank = 0;
        for step in (0..SLOTS.ilog2() + 1).rev().map(|power| 1 << power) {
            let is_beyond = (rank + step <= order.len()) & compare(rank + step - 1).is_gt();
            rank = select_unpredictable(is_beyond, rank + step, rank);
        }
        let is_found = rank < order.len() && compare(rank).is_eq();
        // SAFETY: the order lists this slot, and the caller uses the result only if the leaf has not changed.
        let found = is_found.then(|| unsafe { Self::decode([peek(rank, 0), peek(rank, 1)]) });
        Position { order, rank, found }
    }

    /// Searches by checked reads, with as few comparisons as possible.
    #[inline(never)]
    fn search_by_reads<const W: usize>(
        self,
        reader: Reader<'t>,
        goal: &impl Goal<K, V>,
    ) -> TxResult<Position<'t, K, V>> {
        let order = self.order(&reader)?;
        let (mut rank, mut end, mut found) = (0, order.len(), None);
        while rank < end {
            let middle = (rank + end) / 2;
            let pair = self.pair(reader, order, middle)?;
            match SortKey::<K, V, W>::of(pair).place(goal) {
                Ordering::Less => end = middle,
                Ordering::Equal => (rank, end, found) = (middle, middle, Some(pair)),
                Ordering::Greater => rank = middle + 1,
            }
        }
        Ok(Position { order, rank, found })
    }

    /// Replaces the value of the entry at `position`, if there is one.
    ///
    /// # Safety
    ///
    /// The attempt must have read `position` from this leaf, and not have written to the leaf since. No
    /// separator may share the value.
    #[inline(always)]
    pub(super) unsafe fn set_value(
        self,
        access: &mut impl AccessMut<'t>,
        position: Position<'t, K, V>,
        value: V,
    ) -> TxResult<()>
    where
        V: Storable,
    {
        let Some(old) = position.found else {
            return Ok(());
        };
        let index = key_index(position.order.slot(position.rank)) + 1;
        // SAFETY: that word owns the value that was read from it.
        unsafe { access.set_value(self.record(), index, old.value.bits(), value) }
    }

    /// Replaces every entry. The old ones are the caller's to keep or to retire.
    pub(super) fn set_pairs(
        self,
        access: &mut impl AccessMut<'t>,
        pairs: &[Pair<'t, K, V>],
    ) -> TxResult<()> {
        access.store(self.record(), 0, words_of(pairs))
    }

    /// Adds an entry at `rank`. The leaf's order must be `order`, which must have room.
    #[inline(always)]
    pub(super) fn insert(
        self,
        access: &mut impl AccessMut<'t>,
        order: Order,
        rank: usize,
        pair: Pair<'t, K, V>,
    ) -> TxResult<()> {
        let (record, slot) = (self.record(), order.slot(order.len()));
        access.store(record, key_index(slot), pair.bits())?;
        access.store_one(record, 0, order.insert(rank).bits())
    }

    /// Takes out the entry at `rank`, which is the caller's to retire. The order must be `order`.
    #[inline(always)]
    pub(super) fn remove(
        self,
        access: &mut impl AccessMut<'t>,
        order: Order,
        rank: usize,
    ) -> TxResult<()> {
        access.store_one(self.record(), 0, order.remove(rank).bits())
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

    pub(super) fn set_neighbour(
        self,
        access: &mut impl AccessMut<'t>,
        side: Side,
        leaf: Option<Self>,
    ) -> TxResult<()> {
        access.store_one(&self.0.header().neighbours, side as usize, bits_of(leaf))
    }

    /// Makes `right` the next leaf after this one.
    pub(super) fn precede(
        self,
        access: &mut impl AccessMut<'t>,
        right: Option<Self>,
    ) -> TxResult<()> {
        self.set_neighbour(access, Side::Right, right)?;
        right.map_or(Ok(()), |right| {
            right.set_neighbour(access, Side::Left, Some(self))
        })
    }

    /// What frees the leaf, but none of its entries.
    pub(super) fn garbage(self) -> Garbage {
        self.0.garbage()
    }
}
