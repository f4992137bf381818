//! A set of pairs: a B-tree whose entries are ordered by key and then by value.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt::{self, Debug};
use std::ops::Bound::{self, Excluded, Included};
use std::ptr;

use derive_where::derive_where;
use stm_core::raw::is_primitive;
use stm_core::{Tx, TxResult};

use super::reshape::{Spot, Steps};
use super::tree::BTree;
use crate::map::{Goal, Intent, IterRef, Spot as _, TMap, check_bounds};
use crate::support::named;

/// An ordered set of pairs, which can be searched by the first part alone. A clone is a handle to the same set.
///
/// It costs and conflicts as a [`TBTreeSet<(A, B)>`](crate::TBTreeSet) does, but it keeps the two parts apart. So
/// a pair of primitives needs no box, and a search follows no pointer to compare one.
///
/// ```
/// use std::ops::Bound::Included;
/// use stm_collections::btree_map::TPairSet;
/// use stm_core::atomically;
///
/// let follows = TPairSet::new();
/// for (who, whom) in [(1, 7), (2, 9), (2, 4), (3, 1)] {
///     atomically(|tx| follows.insert(tx, who, whom));
/// }
/// let two = Included((&2, None));
/// let followed: Vec<_> = atomically(|tx| follows.range_ref(tx, two, two).map(|pair| Ok(*pair?.1)).collect());
/// assert_eq!(followed, [4, 9]);
/// ```
#[derive_where(Clone)]
pub struct TPairSet<A, B>(TMap<A, B, BTree<2>>);

impl<A: Ord + Send + Sync + 'static, B: Ord + Send + Sync + 'static> TPairSet<A, B> {
    /// Makes an empty set.
    pub fn new() -> Self {
        let map = TMap::of(Default::default());
        map.label().show_as::<Self>();
        Self(map)
    }

    named!(|this| this.0.label());

    /// Adds a pair, and returns whether it is new. If it is not, nothing is written.
    pub fn insert(&self, tx: &mut Tx<'_>, first: A, second: B) -> TxResult<bool> {
        let (goal, steps) = ((&first, Rank::At(&second)), &mut Steps::new());
        let spot = Spot::seek(&self.0.0, tx, &goal, Intent::Write, steps)?;
        if spot.found().is_some() {
            return Ok(false);
        }
        spot.insert(first, second).map(|()| true)
    }

    /// Removes a pair, and returns whether it was there.
    pub fn remove(&self, tx: &mut Tx<'_>, first: &A, second: &B) -> TxResult<bool> {
        let goal = (first, Rank::At(second));
        Spot::seek(&self.0.0, tx, &goal, Intent::Write, &mut Steps::new())?.remove()
    }

    /// Removes every pair, and gives the memory back.
    pub fn clear(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.clear(tx)
    }

    /// Iterates lazily, from either end, over borrows of the pairs from `start` to `end`. A bound that has no
    /// second part includes or excludes all the pairs that have its first.
    ///
    /// # Panics
    ///
    /// If the start is after the end, or equal with both excluded.
    #[track_caller]
    pub fn range_ref<'a, 't, Q: Ord + ?Sized>(
        &'a self,
        tx: &'a Tx<'t>,
        start: Bound<(&Q, Option<&B>)>,
        end: Bound<(&Q, Option<&B>)>,
    ) -> IterRef<'a, 't, A, B, BTree<2>>
    where
        A: Borrow<Q>,
    {
        let goal = |bound, outside, inside| match bound {
            Included((first, None)) => Included((first, outside)),
            Excluded((first, None)) => Included((first, inside)),
            _ => bound.map(|(first, second)| (first, second.map_or(outside, Rank::At))),
        };
        let start = goal(start, Rank::Before, Rank::After);
        let end = goal(end, Rank::After, Rank::Before);
        let name = || "TPairSet";
        // A first part that both bounds share is not compared with itself, which a wrong `Ord` could fail.
        if let (Included(a) | Excluded(a), Included(b) | Excluded(b)) = (start, end)
            && ptr::eq(a.0, b.0)
        {
            check_bounds(&(start.map(|at| at.1), end.map(|at| at.1)), name);
        } else {
            check_bounds(&(start, end), name);
        }
        self.0.iterate(tx).within([start, end])
    }
}

/// The second part of a pair, or a place before or after all of them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Rank<B> {
    Before,
    At(B),
    After,
}

impl<A: Borrow<Q>, B: Ord, Q: Ord + ?Sized> Goal<A, B> for (&Q, Rank<&B>) {
    #[inline(always)]
    fn compare(&self, first: &A, second: Option<&B>) -> Ordering {
        self.cmp(&(first.borrow(), second.map_or(self.1, Rank::At)))
    }

    #[inline(always)]
    fn is_primitive(&self) -> bool {
        is_primitive::<A>() && is_primitive::<B>() && is_primitive::<Q>()
    }
}

impl<A: Ord + Send + Sync + 'static, B: Ord + Send + Sync + 'static> Default for TPairSet<A, B> {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows the pairs as they were at one instant, or `..` inside a transaction.
impl<A: Debug + Send + Sync + 'static, B: Debug + Send + Sync + 'static> Debug for TPairSet<A, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.debug_as("TPairSet", f)
    }
}
