//! The rows of the lists and queues.

use std::collections::{BinaryHeap, VecDeque};
use std::hint::black_box;

use stm_collections::{TArray, TDeque, TPriorityQueue, TQueue, TVec};
use stm_core::{atomically, snapshot};

use crate::bench::Bench;
use crate::items::{Account, Digest, Item, Items, sum};

/// Adds the row that puts an item in with one transaction, and takes one out with the next.
macro_rules! push_then_pop {
    ($pair:expr, $items:expr, $push:ident, $pop:ident, $plain_push:ident, $plain_pop:ident) => {
        $pair.repeat_locking(
            "push, then pop",
            |ours, at| {
                atomically(|tx| ours.$push(tx, $items.absent[at].clone()));
                atomically(|tx| ours.$pop(tx)).digest()
            },
            |plain, at| {
                plain.lock().unwrap().$plain_push($items.absent[at].clone());
                plain.lock().unwrap().$plain_pop().digest()
            },
        )
    };
}

/// Adds the row that fills an empty collection in one transaction.
macro_rules! extend {
    ($bench:expr, $group:expr, $items:expr, $ours:ty, $plain:ty) => {
        $bench.pair(&$group, 1, &<$ours>::new, &<$plain>::new).once(
            "extend",
            |ours| atomically(|tx| ours.extend(tx, $items.copies())),
            |plain| plain.extend($items.copies()),
        )
    };
}

/// Every index once, in random order.
fn indices(size: usize) -> Vec<usize> {
    let mut indices = Vec::from_iter(0..size);
    fastrand::Rng::with_seed(4).shuffle(&mut indices);
    indices
}

fn vec<T: Item>(bench: &mut Bench, size: usize) {
    let (group, items) = (format!("TVec<{}>/{size}", T::NAME), Items::<T>::new(size));
    let (ours, plain) = (|| TVec::from_iter(items.copies()), || items.fill.clone());
    let (mut full, indices) = (bench.pair(&group, size, &ours, &plain), indices(size));
    full.repeat(
        "get",
        |vec, at| atomically(|tx| Ok(vec.get_ref(tx, indices[at])?.as_deref().digest())),
        |vec, at| vec.get(indices[at]).digest(),
    );
    full.repeat(
        "update",
        |vec, at| atomically(|tx| vec.update(tx, indices[at], T::change)),
        |vec, at| vec[indices[at]].change(),
    );
    push_then_pop!(full, items, push, pop, push, pop);
    full.repeat(
        "to_vec",
        |vec, at| black_box(atomically(|tx| vec.to_vec(tx)))[at].digest(),
        |vec, at| black_box(vec.clone())[at].digest(),
    );
    full.repeat(
        "sum by iter_ref",
        |vec, _| atomically(|tx| vec.iter_ref(tx).map(|item| Ok(T::digest(&*item?))).sum()),
        |vec, _| sum(&*vec),
    );
    full.once(
        "set every item, and sort",
        |vec| {
            atomically(|tx| {
                for (index, item) in items.absent.iter().enumerate() {
                    vec.set(tx, index, item.clone())?;
                }
                vec.sort(tx)
            });
        },
        |vec| {
            for (index, item) in items.absent.iter().enumerate() {
                vec[index] = item.clone();
            }
            vec.sort();
        },
    );
    full.build_and_drop();
    extend!(bench, group, items, TVec<T>, Vec<T>);
}

fn array<T: Item>(bench: &mut Bench, size: usize) {
    let (group, items) = (format!("TArray<{}>/{size}", T::NAME), Items::<T>::new(size));
    let (ours, plain) = (|| TArray::from_iter(items.copies()), || items.fill.clone());
    let (mut full, indices) = (bench.pair(&group, size, &ours, &plain), indices(size));
    full.repeat(
        "update",
        |array, at| atomically(|tx| array.update(tx, indices[at], T::change)),
        |array, at| array[indices[at]].change(),
    );
    full.repeat(
        "sum in a snapshot",
        |array, _| {
            let mut total = 0;
            snapshot(|tx| array.for_each(tx, |item| total += item.digest()));
            total
        },
        |array, _| sum(&*array),
    );
}

fn deque<T: Item>(bench: &mut Bench, size: usize) {
    let (group, items) = (format!("TDeque<{}>/{size}", T::NAME), Items::<T>::new(size));
    let ours = || TDeque::from_iter(items.copies());
    let plain = || VecDeque::from_iter(items.copies());
    let mut full = bench.pair(&group, size, &ours, &plain);
    push_then_pop!(full, items, push_back, pop_front, push_back, pop_front);
    extend!(bench, group, items, TDeque<T>, VecDeque<T>);
}

fn queue<T: Item>(bench: &mut Bench, size: usize) {
    let (group, items) = (format!("TQueue<{}>/{size}", T::NAME), Items::<T>::new(size));
    let ours = || TQueue::from_iter(items.copies());
    let plain = || VecDeque::from_iter(items.copies());
    let mut full = bench.pair(&group, size, &ours, &plain);
    push_then_pop!(full, items, push, pop, push_back, pop_front);
    full.once(
        "drain",
        |queue| drop(black_box(atomically(|tx| queue.drain(tx)))),
        |queue| drop(black_box(Vec::from_iter(queue.drain(..)))),
    );
    extend!(bench, group, items, TQueue<T>, VecDeque<T>);
}

fn heap<T: Item>(bench: &mut Bench, size: usize) {
    let (group, items) = (
        format!("TPriorityQueue<{}>/{size}", T::NAME),
        Items::<T>::new(size),
    );
    let ours = || TPriorityQueue::from_iter(items.copies());
    let plain = || BinaryHeap::from_iter(items.copies());
    let mut full = bench.pair(&group, size, &ours, &plain);
    push_then_pop!(full, items, push, pop, push, pop);
    extend!(bench, group, items, TPriorityQueue<T>, BinaryHeap<T>);
}

/// Runs the rows for collections of `size` items.
pub fn rows(bench: &mut Bench, size: usize) {
    let all = [
        vec::<u64>,
        vec::<String>,
        vec::<Account>,
        array::<u64>,
        array::<Account>,
        deque::<u64>,
        deque::<Account>,
        queue::<u64>,
        queue::<String>,
        heap::<u64>,
        heap::<Account>,
    ];
    all.iter().for_each(|rows| rows(bench, size));
}
