//! Searching, growing, pruning and walking the trie. All of them are loops, at any depth.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;

use stm_core::TxResult;
use stm_core::raw::{Garbage, Held, Reader, Record, Unlinked, Writer};

use super::node::{Child, DIGITS, Head, Leaf, Node, UnlinkedNode, digit, first_difference};
use crate::counter::Counter;
use crate::handle::owns_fields;
use crate::map::{self, Core, Entry, Finds, FoundAt, Intent, Kind, Search, Side, Structure};
use crate::support::Invariant;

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

impl<V: Send + Sync + 'static, Q: AsRef<str> + ?Sized> Finds<String, V, Q> for Prefixes where
    String: Borrow<Q>
{
}

pub(crate) struct Trie<K, V> {
    pub(super) root: Child<K, V>,
    pub(super) len: Counter,
}

owns_fields!(Trie<K, V>: V, root);

// SAFETY: the trie reads and writes only its own counter and nodes. Its links retire the nodes.
unsafe impl<V: Send + Sync + 'static> Core for Trie<String, V> {
    type Key = String;
    type Value = V;
    type Family = Prefixes;

    fn counter(&self) -> &Counter {
        &self.len
    }

    fn is_empty(&self, reader: Reader<'_>) -> TxResult<bool> {
        Ok(self.root.0.get(&reader)?.is_none())
    }

    fn cursor<'t>(&'t self, reader: Reader<'t>) -> TxResult<Leaves<'t, String, V>> {
        self.leaves(reader, "")
    }

    fn unlink_all(&self, writer: &mut Writer<'_, '_>) -> TxResult<Vec<Garbage>> {
        self.root.0.set(writer, None).map(|()| Vec::new())
    }
}

impl<V: Send + Sync + 'static> Trie<String, V> {
    /// Finds where `key` is or would go. It reads no value.
    #[inline]
    fn search<'a, 't>(&'a self, reader: Reader<'t>, key: &str) -> TxResult<Spot<'a, 't, V>> {
        let mut spot = Spot {
            len: &self.len,
            links: std::slice::from_ref(&self.root),
            index: 0,
            above: None,
            end: None,
            found: None,
        };
        let mut agreed = 0;
        while let Some(node) = spot.link().0.get(&reader)? {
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
        &self,
        reader: Reader<'t>,
        prefix: &str,
    ) -> TxResult<Leaves<'t, String, V>> {
        let (mut top, prefix) = (self.root.0.get(&reader)?, prefix.as_bytes());
        while let Some(node) = top
            && node.header().depth() / 2 < prefix.len()
        {
            let child = &node.items()[digit(prefix, node.header().depth())];
            top = child.0.get(&reader)?;
        }
        let top = top.filter(|node| node.header().bytes().starts_with(prefix));
        Ok(Leaves {
            first: top,
            stack: Vec::new(),
        })
    }
}

impl<V: Send + Sync + 'static, Q: AsRef<str> + ?Sized> Search<Q> for Trie<String, V>
where
    String: Borrow<Q>,
{
    type Scratch<'t> = ();
    type Spot<'a, 't: 'a> = Spot<'a, 't, V>;

    #[inline]
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<&'t Leaf<String, V>>> {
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
            spot.found = Some((leaf, leaf.value(reader)?));
        }
        Ok(spot)
    }

    fn compare(a: &Q, b: &Q) -> Option<Ordering> {
        Some(a.as_ref().cmp(b.as_ref()))
    }

    /// Each branch must have two children or more, all in their places.
    fn check(&self, reader: Reader<'_>) -> TxResult<()> {
        let mut stack = Vec::from_iter(self.root.0.get(&reader)?);
        while let Some(node) = stack.pop() {
            let (prefix, depth, before) =
                (node.header().bytes(), node.header().depth(), stack.len());
            for (index, link) in node.items().iter().enumerate() {
                if let Some(child) = link.0.get(&reader)? {
                    let head = child.header();
                    assert!(head.depth() > depth, "a child is above its parent");
                    assert_eq!(first_difference(prefix, head.bytes(), 0, depth), None);
                    assert_eq!(digit(head.bytes(), depth), index, "a child is misplaced");
                    stack.push(child);
                }
            }
            assert!(
                node.items().is_empty() || stack.len() >= before + 2,
                "a branch was not pruned"
            );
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
    found: Option<(&'t Leaf<String, V>, Held<'t, V>)>,
}

impl<'a, 't, V> Spot<'a, 't, V> {
    fn link(&self) -> &'a Child<String, V> {
        &self.links[self.index]
    }

    /// The key's leaf, if it is in the trie.
    #[inline]
    fn leaf(&self) -> Option<&'t Leaf<String, V>> {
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
            if other.0.get(&reader)?.is_some() && first.replace(other).is_some() {
                return Ok(None);
            }
        }
        Ok(first)
    }
}

// SAFETY: `found` gives the value that was just read from the leaf's own word. `unlink` returns nothing,
// since the link retires the leaf with its value.
unsafe impl<'t, V: Send + Sync + 'static> map::Spot<'t> for Spot<'_, 't, V> {
    type Key = String;
    type Value = V;
    type Record = Record<1>;

    #[inline]
    fn found(&self) -> Option<FoundAt<'_, 't, Self>> {
        self.found.map(|(leaf, value)| leaf.found(value))
    }

    fn insert(self, writer: &mut Writer<'_, 't>, key: String, value: V) -> TxResult<()> {
        self.len.add(writer, 1)?;
        let head = Head::leaf(writer, key, value);
        let leaf: UnlinkedNode<String, V> = Unlinked::new(writer, head, 0, Child::vacant);
        let Some((other, Some(depth))) = self.end else {
            return self.link().0.set(writer, Some(leaf));
        };
        let key = leaf.node().header().bytes();
        let branch = Unlinked::new(writer, Head::branch(key, depth), DIGITS, Child::vacant);
        let children = branch.node().items();
        let child = |key| &children[digit(key, depth)].0;
        let displaced = self.link().0.replace(writer, Some(branch))?;
        child(other.bytes()).set(writer, displaced)?;
        child(key).set(writer, Some(leaf))
    }

    /// A branch that is left with one child is replaced by it.
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<[Option<Garbage>; 2]> {
        if self.found.is_none() {
            return Ok([None; 2]);
        }
        if let Some(above) = self.above
            && let Some(only) = self.only_sibling(writer.reader())?
        {
            let sibling = only.0.replace(writer, None)?;
            above.0.set(writer, sibling)?;
        } else {
            self.link().0.set(writer, None)?;
        }
        self.len.add(writer, -1).map(|()| [None; 2])
    }
}

/// A walk through some leaves, in ascending order.
pub(crate) struct Leaves<'t, K, V> {
    /// The node that has them all, until the walk enters it.
    first: Option<Node<'t, K, V>>,
    /// The links still to follow, of each branch on the way down.
    stack: Vec<std::slice::Iter<'t, Child<K, V>>>,
}

impl<'t, K, V> map::Cursor<'t> for Leaves<'t, K, V> {
    type Entry = &'t Leaf<K, V>;

    const HAS_TWO_ENDS: bool = false;

    #[inline]
    fn advance(&mut self, reader: Reader<'t>, _: Side) -> TxResult<Option<Self::Entry>> {
        let mut next = self.first.take();
        loop {
            if let Some(node) = next {
                if let Head::Leaf(leaf) = node.header() {
                    return Ok(Some(leaf));
                }
                self.stack.push(node.items().iter());
            }
            let Some(links) = self.stack.last_mut() else {
                return Ok(None);
            };
            next = links
                .find_map(|link| link.0.get(&reader).transpose())
                .transpose()?;
            if next.is_none() {
                self.stack.pop();
            }
        }
    }
}
