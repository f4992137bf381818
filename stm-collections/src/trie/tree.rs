//! Searching, growing, pruning and walking the trie. All of them are loops, at any depth.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::{mem, slice};

use stm_core::TxResult;
use stm_core::raw::{AccessMut, Garbage, Held, Reader, Unlinked, Writer};

use super::node::{Child, DIGITS, Head, digit, first_difference};
use crate::counter::Counter;
use crate::handle::owns_fields;
use crate::map::{self, Core, Entry, Finds, Intent, KeyedCell, Kind, Search, Side, Structure};
use crate::support::{Invariant, Storable};

/// The structure of the map inside a trie. It can store only keys that are `String`s.
pub(crate) struct Prefixes;

pub(crate) struct TTrie<V>(Invariant<V>);

impl Kind for Prefixes {
    type Body<K, V> = Trie<K, V>;
    type Cursor<'t, K: 't, V: 't> = Leaves<'t, K, V>;
    type MapName<K, V> = TTrie<V>;
    type SetName<T> = ();
}

impl Structure for Prefixes {
    type Family = Self;
}

impl<V: Storable, Q: AsRef<str> + ?Sized> Finds<String, V, Q> for Prefixes where String: Borrow<Q> {}

pub(crate) struct Trie<K, V> {
    pub(super) root: Child<K, V>,
    pub(super) len: Counter,
}

owns_fields!(Trie<K, V>: V, root);

// SAFETY: the trie reads and writes only its own counter and nodes. Its links retire the nodes.
unsafe impl<V: Storable> Core for Trie<String, V> {
    type Key = String;
    type Value = V;
    type Family = Prefixes;

    fn counter(&self) -> &Counter {
        &self.len
    }

    fn is_empty(&self, reader: Reader<'_>) -> TxResult<bool> {
        Ok(self.root.link.get(&reader)?.is_none())
    }

    fn cursor<'t>(&'t self, reader: Reader<'t>) -> TxResult<Leaves<'t, String, V>> {
        self.leaves(reader, "")
    }

    fn remove_nodes(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        self.root.link.set(writer, None)
    }
}

impl<V: Storable> Trie<String, V> {
    /// Finds where `key` is or would go. It reads no value.
    #[inline]
    fn search<'a, 't>(&'a self, reader: Reader<'t>, key: &str) -> TxResult<Spot<'a, 't, V>> {
        let mut spot = Spot {
            len: &self.len,
            links: slice::from_ref(&self.root),
            index: 0,
            above: None,
            end: None,
            value: None,
        };
        let mut agreed = 0;
        while let Some(node) = spot.link().link.get(&reader)? {
            let head = node.header();
            let difference = first_difference(key.as_bytes(), head.bytes(), agreed, head.depth());
            if difference.is_some() || node.items().is_empty() {
                spot.end = Some((head, difference));
                break;
            }
            agreed = head.depth();
            spot.above = Some(spot.link());
            (spot.links, spot.index) = (node.items(), digit(key.as_bytes(), agreed));
        }
        Ok(spot)
    }

    /// Starts a walk through the leaves whose keys start with `prefix`.
    pub(super) fn leaves<'t>(
        &'t self,
        reader: Reader<'t>,
        prefix: &str,
    ) -> TxResult<Leaves<'t, String, V>> {
        let (mut top, prefix) = (&self.root, prefix.as_bytes());
        let mut links = [].iter();
        while let Some(node) = top.link.get(&reader)? {
            let head = node.header();
            if head.depth() / 2 >= prefix.len() {
                if head.bytes().starts_with(prefix) {
                    links = slice::from_ref(top).iter();
                }
                break;
            }
            top = &node.items()[digit(prefix, head.depth())];
        }
        let above = Vec::new();
        Ok(Leaves { links, above })
    }
}

impl<V: Storable, Q: AsRef<str> + ?Sized> Search<Q> for Trie<String, V>
where
    String: Borrow<Q>,
{
    type Scratch<'t> = ();
    type Spot<'a, 't: 'a> = Spot<'a, 't, V>;

    #[inline]
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<&'t KeyedCell<String, V>>> {
        Ok(self.search(reader, key.as_ref())?.leaf())
    }

    #[inline]
    fn locate<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        key: &Q,
        _: Intent,
        (): &'a mut (),
    ) -> TxResult<Spot<'a, 't, V>> {
        let mut spot = self.search(reader, key.as_ref())?;
        if let Some(leaf) = spot.leaf() {
            spot.value = Some(leaf.value(reader)?);
        }
        Ok(spot)
    }

    fn compare(a: &Q, b: &Q) -> Option<Ordering> {
        Some(a.as_ref().cmp(b.as_ref()))
    }

    /// Each branch must have two children or more, all in their places.
    fn check(&self, reader: Reader<'_>) -> TxResult<()> {
        let mut stack = Vec::from_iter(self.root.link.get(&reader)?);
        while let Some(node) = stack.pop() {
            let (prefix, depth, before) =
                (node.header().bytes(), node.header().depth(), stack.len());
            for (index, link) in node.items().iter().enumerate() {
                if let Some(child) = link.link.get(&reader)? {
                    let head = child.header();
                    assert!(head.depth() > depth, "a child is above its parent");
                    assert_eq!(first_difference(prefix, head.bytes(), 0, depth), None);
                    assert_eq!(digit(head.bytes(), depth), index, "a child is misplaced");
                    stack.push(child);
                }
            }
            let is_lone = !node.items().is_empty() && stack.len() < before + 2;
            assert!(!is_lone, "a branch was not pruned");
        }
        Ok(())
    }
}

/// Where the search for a key ended.
pub(crate) struct Spot<'a, 't: 'a, V> {
    len: &'a Counter,
    /// The link that has the key's leaf, or where it would go, is `links[index]`.
    links: &'a [Child<String, V>],
    index: usize,
    /// The link to the branch that has `links`. It is `None` at the root.
    above: Option<&'a Child<String, V>>,
    /// What the link leads to, and the depth at which that differs from the key, if it does.
    end: Option<(&'t Head<String, V>, Option<usize>)>,
    value: Option<Held<'t, V>>,
}

impl<'a, 't, V> Spot<'a, 't, V> {
    fn link(&self) -> &'a Child<String, V> {
        &self.links[self.index]
    }

    /// The key's leaf, if it is in the trie.
    #[inline]
    fn leaf(&self) -> Option<&'t KeyedCell<String, V>> {
        match self.end? {
            (Head::Leaf(leaf), None) => Some(leaf),
            _ => None,
        }
    }

    /// It stops at the second sibling, so that writers of the others are left alone.
    fn only_sibling(&self, reader: Reader<'_>) -> TxResult<Option<&'a Child<String, V>>> {
        let mut first = None;
        for step in 1..DIGITS {
            let other = &self.links[(self.index + step) % DIGITS];
            if other.link.get(&reader)?.is_some() && first.replace(other).is_some() {
                return Ok(None);
            }
        }
        Ok(first)
    }
}

// SAFETY: `found` gives the value that was just read from the leaf's own word. `unlink` returns nothing,
// since the link retires the leaf with its value.
unsafe impl<'t, V: Storable> map::Spot<'t, String, V> for Spot<'_, 't, V> {
    #[inline]
    fn found(&self) -> Option<(impl Entry<'t, Key = String, Value = V>, Held<'t, V>)> {
        self.leaf().zip(self.value)
    }

    #[inline]
    fn replace(self, access: &mut impl AccessMut<'t>, value: V) -> TxResult<()> {
        self.leaf().map_or(Ok(()), |leaf| leaf.set(access, value))
    }

    fn insert(self, writer: &mut Writer<'_, 't>, key: String, value: V) -> TxResult<()> {
        self.len.add(writer, 1)?;
        let head = Head::Leaf(KeyedCell::new(writer, key, value));
        let leaf = Unlinked::new(writer, head, 0, Child::vacant);
        let Some((other, Some(depth))) = self.end else {
            return self.link().link.set(writer, Some(leaf));
        };
        let key = leaf.node().header().bytes();
        let branch = Unlinked::new(writer, Head::branch(key, depth), DIGITS, Child::vacant);
        let children = branch.node().items();
        let child = |key| &children[digit(key, depth)].link;
        let displaced = self.link().link.replace(writer, Some(branch))?;
        child(other.bytes()).set(writer, displaced)?;
        child(key).set(writer, Some(leaf))
    }

    /// A branch that is left with one child is replaced by it.
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<[Option<Garbage>; 2]> {
        if self.value.is_none() {
            return Ok([None; 2]);
        }
        if let Some(above) = self.above
            && let Some(only) = self.only_sibling(writer.reader())?
        {
            let sibling = only.link.replace(writer, None)?;
            above.link.set(writer, sibling)?;
        } else {
            self.link().link.set(writer, None)?;
        }
        self.len.add(writer, -1).map(|()| [None; 2])
    }
}

/// A walk through some leaves, in ascending order.
pub(crate) struct Leaves<'t, K, V> {
    /// The links still to follow in the branch that the walk is in.
    links: slice::Iter<'t, Child<K, V>>,
    /// The same for each branch above that one.
    above: Vec<slice::Iter<'t, Child<K, V>>>,
}

impl<'t, K, V> map::Cursor<'t> for Leaves<'t, K, V> {
    type Entry = &'t KeyedCell<K, V>;

    const HAS_TWO_ENDS: bool = false;

    #[inline]
    fn advance(&mut self, reader: Reader<'t>, _: Side) -> TxResult<Option<Self::Entry>> {
        loop {
            while let Some(child) = self.links.next() {
                let Some(node) = child.link.get(&reader)? else {
                    continue;
                };
                if let Head::Leaf(leaf) = node.header() {
                    return Ok(Some(leaf));
                }
                let rest = mem::replace(&mut self.links, node.items().iter());
                self.above.push(rest);
            }
            let Some(links) = self.above.pop() else {
                return Ok(None);
            };
            self.links = links;
        }
    }
}
