//! A red-black tree with a node for each entry, as the transactional and the C++ ones have.

use anyhow::Result;
use intrusive_collections::rbtree::Entry;
use intrusive_collections::{KeyAdapter, RBTree, RBTreeLink, intrusive_adapter};

use super::PlainMap;

#[derive(Debug)]
struct Node {
    link: RBTreeLink,
    key: u64,
    value: u64,
}

intrusive_adapter!(ByKey = Box<Node>: Node { link => RBTreeLink });

impl KeyAdapter<'_> for ByKey {
    type Key = u64;

    fn get_key(&self, node: &Node) -> u64 {
        node.key
    }
}

/// An ordered map from `u64` to `u64`.
#[derive(Debug, Default)]
pub struct RedBlack(RBTree<ByKey>);

impl PlainMap<u64> for RedBlack {
    #[inline]
    fn get(&self, key: &u64) -> Option<&u64> {
        Some(&self.0.find(key).get()?.value)
    }

    fn insert(&mut self, key: u64, value: u64) -> Option<u64> {
        let link = RBTreeLink::new();
        let node = Box::new(Node { link, key, value });
        match self.0.entry(&key) {
            Entry::Occupied(mut old) => return Some(old.replace_with(node).ok()?.value),
            Entry::Vacant(place) => place.insert(node),
        };
        None
    }

    fn remove(&mut self, key: &u64) -> Option<u64> {
        Some(self.0.find_mut(key).remove()?.value)
    }

    fn checked_entries(&self) -> Result<Vec<(u64, u64)>> {
        Ok(self.0.iter().map(|node| (node.key, node.value)).collect())
    }
}
