//! A sequential list behind a mutex.

use std::fmt;

use parking_lot::Mutex;

use super::Multiset;
use crate::locks::{Lock, Unlocked};

/// Variant 1: one lock. Nothing runs in parallel, but a step along the list costs only a load.
pub type OneLock = Mutex<List>;
/// The same list with no lock, for one thread.
pub type Sequential = Unlocked<List>;

/// A sorted list with a count in each node.
#[derive(Default)]
pub struct List {
    head: Link,
}

type Link = Option<Box<Node>>;

struct Node {
    key: u64,
    count: usize,
    next: Link,
}

/// The link to the first node whose key is at least `key`.
#[inline]
fn seek(mut link: &mut Link, key: u64) -> &mut Link {
    while link.as_ref().is_some_and(|node| node.key < key) {
        link = &mut link.as_mut().expect("the loop condition saw a node").next;
    }
    link
}

impl List {
    fn entries(&self) -> Vec<(u64, usize)> {
        let nodes = std::iter::successors(self.head.as_deref(), |node| node.next.as_deref());
        nodes.map(|node| (node.key, node.count)).collect()
    }
}

impl<L: Lock<Data = List> + Default> Multiset for L {
    fn add(&self, key: u64) {
        self.with(|list| match seek(&mut list.head, key) {
            Some(node) if node.key == key => node.count += 1,
            link => {
                let (count, next) = (1, link.take());
                *link = Some(Box::new(Node { key, count, next }));
            }
        });
    }

    fn remove(&self, key: u64) -> bool {
        self.with(|list| {
            let link = seek(&mut list.head, key);
            let Some(node) = link.as_mut().filter(|node| node.key == key) else {
                return false;
            };
            node.count -= 1;
            if node.count == 0 {
                *link = node.next.take();
            }
            true
        })
    }

    fn count(&self, key: u64) -> usize {
        self.with(|list| match seek(&mut list.head, key) {
            Some(node) if node.key == key => node.count,
            _ => 0,
        })
    }

    fn entries(&self) -> Vec<(u64, usize)> {
        self.reading(List::entries)
    }
}

/// A loop, because the default would recurse once for each node.
impl Drop for List {
    fn drop(&mut self) {
        let mut link = self.head.take();
        while let Some(node) = link {
            link = node.next;
        }
    }
}

impl fmt::Debug for List {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.entries()).finish()
    }
}
