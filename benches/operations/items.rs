//! What the collections hold, and the digests by which two sides of a row are compared.

use std::collections::{BTreeMap, BTreeSet, BinaryHeap, HashMap, HashSet, VecDeque};
use std::hash::Hash;
use std::sync::Mutex;

use stm_collections::{
    TArray, TBTreeMap, TBTreeSet, TDeque, THashMap, THashSet, TMultiset, TPriorityQueue, TQueue,
    TTreeMap, TTreeSet, TTrie, TVec,
};
use stm_core::{TVar, snapshot};

/// Std's tables get the hasher that ours have, which is faster than their own.
pub type Hasher = stm_collections::hash_map::RandomState;

/// A value with a number that is cheap to read from it, and that equal contents share.
pub trait Digest {
    /// That number.
    fn digest(&self) -> u64;
}

/// A type to fill collections with.
pub trait Item: Digest + Clone + Hash + Ord + Send + Sync + 'static {
    /// The type's name in a row's.
    const NAME: &str;
    /// The key under which a map holds such an item.
    type Key: Item;

    /// The item that stands for a number.
    fn new(number: u64) -> Self;
    /// Makes a small change in place, and returns the new digest.
    fn change(&mut self) -> u64;
}

impl Item for u64 {
    const NAME: &str = "u64";
    type Key = Self;

    fn new(number: u64) -> Self {
        number
    }

    fn change(&mut self) -> u64 {
        *self += 1;
        *self
    }
}

impl Item for String {
    const NAME: &str = "String";
    type Key = Self;

    fn new(number: u64) -> Self {
        format!("item-{number:010}")
    }

    fn change(&mut self) -> u64 {
        let last = self.pop();
        self.push(if last == Some('a') { 'b' } else { 'a' });
        self.digest()
    }
}

/// A struct that owns a string.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Account {
    id: u64,
    balance: u64,
    owner: String,
}

impl Item for Account {
    const NAME: &str = "Account";
    type Key = u64;

    fn new(id: u64) -> Self {
        let (balance, owner) = (id, Item::new(id));
        Self { id, balance, owner }
    }

    fn change(&mut self) -> u64 {
        self.balance.change()
    }
}

/// The inputs of the rows of one size. No item is there twice.
pub struct Items<T> {
    /// What a collection starts with, in random order.
    pub fill: Vec<T>,
    /// The same items in another order, so that look-ups do not walk through memory.
    pub present: Vec<T>,
    /// As many items that lie between those.
    pub absent: Vec<T>,
}

impl<T: Item> Items<T> {
    /// Three lists of `size` items.
    pub fn new(size: usize) -> Self {
        let shuffled = |seed, odd| {
            let mut numbers: Vec<u64> = (0..size as u64).map(|n| 2 * n + odd).collect();
            fastrand::Rng::with_seed(seed).shuffle(&mut numbers);
            numbers.into_iter().map(T::new).collect()
        };
        Self {
            fill: shuffled(1, 0),
            present: shuffled(2, 0),
            absent: shuffled(3, 1),
        }
    }

    /// Copies of what a collection starts with.
    pub fn copies(&self) -> impl Iterator<Item = T> {
        self.fill.iter().cloned()
    }
}

impl Digest for u64 {
    fn digest(&self) -> u64 {
        *self
    }
}

impl Digest for usize {
    fn digest(&self) -> u64 {
        *self as u64
    }
}

impl Digest for String {
    fn digest(&self) -> u64 {
        self.as_bytes().last().map_or(0, |&byte| byte.into())
    }
}

impl Digest for Account {
    fn digest(&self) -> u64 {
        self.balance
    }
}

impl<T: Digest> Digest for &T {
    fn digest(&self) -> u64 {
        T::digest(self)
    }
}

impl<T: Digest> Digest for Option<T> {
    fn digest(&self) -> u64 {
        self.as_ref().map_or(0, T::digest)
    }
}

impl<A: Digest, B: Digest> Digest for (A, B) {
    fn digest(&self) -> u64 {
        self.0.digest() ^ self.1.digest().rotate_left(20)
    }
}

impl<T: Digest> Digest for Mutex<T> {
    fn digest(&self) -> u64 {
        self.lock().unwrap().digest()
    }
}

impl<T: Item> Digest for TVar<T> {
    fn digest(&self) -> u64 {
        self.load_with(T::digest)
    }
}

/// The sum of the items' digests.
pub fn sum(items: impl IntoIterator<Item: Digest>) -> u64 {
    let digests = items.into_iter().map(|item| item.digest());
    digests.fold(0, u64::wrapping_add)
}

/// A digest that depends on the order too.
fn in_order(items: impl IntoIterator<Item: Digest>) -> u64 {
    let digests = items.into_iter().map(|item| item.digest());
    digests.fold(0, |all, next| all.wrapping_mul(31).wrapping_add(next))
}

macro_rules! digest_of {
    (|$this:ident| $digest:expr, for $([$($generics:tt)*] $type:ty),+) => {$(
        impl<$($generics)*> Digest for $type {
            fn digest(&self) -> u64 {
                let $this = self;
                $digest
            }
        }
    )+};
}

digest_of!(|all| in_order(all), for [T: Digest] Vec<T>, [T: Digest] VecDeque<T>,
    [T: Digest] BTreeSet<T>, [K: Digest, V: Digest] BTreeMap<K, V>);
digest_of!(|all| sum(all), for [T: Digest] BinaryHeap<T>, [T: Digest] HashSet<T, Hasher>,
    [K: Digest, V: Digest] HashMap<K, V, Hasher>);
digest_of!(|all| in_order(snapshot(|tx| all.to_vec(tx))), for [T: Item] TVec<T>,
    [T: Item] TDeque<T>, [T: Item] TArray<T>, [T: Item] TQueue<T>, [T: Item] TTrie<T>,
    [T: Item] TBTreeSet<T>, [T: Item] TTreeSet<T>,
    [K: Item, V: Item] TBTreeMap<K, V>, [K: Item, V: Item] TTreeMap<K, V>);
digest_of!(|all| sum(snapshot(|tx| all.to_vec(tx))), for [T: Item] TPriorityQueue<T>,
    [T: Item] THashSet<T>, [T: Item] TMultiset<T>, [K: Item, V: Item] THashMap<K, V>);
