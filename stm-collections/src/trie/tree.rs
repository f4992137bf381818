//! Searching, growing, pruning and walking the trie. All of them are loops, at any depth.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::{mem, slice};

use stm_core::raw::{AccessMut, Held, Link, Reader, Shared, Unlinked, Writer};
use stm_core::{Tx, TxResult};

use super::node::{Child, DIGITS, Head, digit, first_difference};
use crate::counter::Counter;
use crate::map::{self, CellEntry, Core, Entry, Finds, Intent, KeyedCell, Kind, Search, Side};
use crate::map::{Structure, TMap, edit, open};
use crate::support::{Invariant, Storable, owns_fields};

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
    root: Child<K, V>,
    len: Counter,
}

owns_fields!(Trie<K, V>: V, root);

// SAFETY: the trie reads and writes only its own counter and nodes. Its links retire the nodes.
unsafe impl<V: Storable> Core for Trie<String, V> {
    type Key = String;
    type Value = V;
    type Family = Prefixes;
    type Scratch<'t> = ();
    type Spot<'a, 't: 'a> = Spot<'a, 't, V>;

    fn counter(&self) -> &Counter {
        &self.len
    }

    fn is_empty(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(map.root.link.get(&open(map, tx).1)?.is_none())
    }

    fn cursor<'a>(map: &Shared<Self>, tx: &'a Tx<'_>) -> TxResult<Leaves<'a, String, V>> {
        Self::leaves(map, tx, "")
    }

    fn remove_nodes(map: &Shared<Self>, tx: &mut Tx<'_>) -> TxResult<()> {
        map.root.link.set(&mut edit(map, tx).1, None)
    }
}

impl<V: Storable> Trie<String, V> {
    /// Makes a map of entries in ascending order, no two with the same key.
    pub(super) fn map_of(entries: Vec<(String, V)>) -> TMap<String, V, Prefixes> {
        let (link, len) = (Link::default(), Counter::new(entries.len() as i64));
        let root = Child { link };
        // SAFETY: the access is used only on the links of the new trie.
        unsafe { TMap::build(Self { root, len }, |it, to| Self::plant(it, to, entries)) }
    }

    fn plant<'t>(&'t self, access: &mut impl AccessMut<'t>, all: Vec<(String, V)>) -> TxResult<()> {
        // Each link that is yet to be filled, leftmost on top, with how many of the next entries go below it
        // and how many digits they are known to share.
        let (mut pending, mut entries) = (vec![(&self.root, all.len(), 0)], all.into_iter());
        while let Some((Child { link }, count @ 1.., agreed)) = pending.pop() {
            let run = &entries.as_slice()[..count];
            let (first, last) = (run[0].0.as_bytes(), run[count - 1].0.as_bytes());
            let Some(depth) = first_difference(first, last, agreed, usize::MAX) else {
                let (key, value) = entries.next().expect("the run has one entry");
                let leaf = Head::Leaf(KeyedCell::new(access, key, value));
                link.fill(access, leaf, 0, |it, _| Child::vacant(it))?;
                continue;
            };
            let branch = Head::branch(first, depth);
            link.fill(access, branch, DIGITS, |it, _| Child::vacant(it))?;
            let children = link.get(access)?.expect("it was just linked").items();
            let digit = |(key, _): &(String, V)| digit(key.as_bytes(), depth);
            let groups = run.chunk_by(|a, b| digit(a) == digit(b)).rev();
            pending.extend(groups.map(|group| (&children[digit(&group[0])], group.len(), depth)));
        }
        Ok(())
    }

    /// Finds where `key` is or would go. It reads no value.
    #[inline]
    fn search<'t>(&'t self, reader: Reader<'t>, key: &str) -> TxResult<Place<'t, V>> {
        let (mut agreed, key) = (0, key.as_bytes());
        let mut place = Place {
            links: slice::from_ref(&self.root),
            index: 0,
            above: None,
            end: None,
        };
        while let Some(node) = place.link().get(&reader)? {
            let head = node.header();
            let difference = first_difference(key, head.bytes(), agreed, head.depth());
            if difference.is_some() || node.items().is_empty() {
                place.end = Some((head, difference));
                break;
            }
            (agreed, place.above) = (head.depth(), Some(place.link()));
            (place.links, place.index) = (node.items(), digit(key, agreed));
        }
        Ok(place)
    }

    /// Starts a walk through the leaves whose keys start with `prefix`.
    pub(super) fn leaves<'a>(
        map: &Shared<Self>,
        tx: &'a Tx<'_>,
        prefix: &str,
    ) -> TxResult<Leaves<'a, String, V>> {
        let (trie, reader) = open(map, tx);
        let (mut top, prefix) = (&trie.root, prefix.as_bytes());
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
        Ok(Leaves {
            reader,
            links,
            above,
        })
    }
}

impl<V: Storable, Q: AsRef<str> + ?Sized> Search<Q> for Trie<String, V>
where
    String: Borrow<Q>,
{
    #[inline]
    fn find<'a>(
        map: &Shared<Self>,
        tx: &'a Tx,
        key: &Q,
    ) -> TxResult<Option<CellEntry<'a, String, V>>> {
        let (trie, reader) = open(map, tx);
        let leaf = trie.search(reader, key.as_ref())?.leaf();
        Ok(leaf.map(|leaf| leaf.entry(reader)))
    }

    #[inline]
    fn spot<'a, 't>(
        map: &'a Shared<Self>,
        tx: &'a mut Tx<'t>,
        key: &Q,
        _: Intent,
        (): &'a mut (),
    ) -> TxResult<Spot<'a, 't, V>> {
        let (trie, writer) = edit(map, tx);
        let place = trie.search(writer.reader(), key.as_ref())?;
        let value = place.leaf().map(|leaf| leaf.entry(writer.reader()).read());
        Ok(Spot {
            len: &trie.len,
            writer,
            place,
            value: value.transpose()?,
        })
    }

    fn compare(a: &Q, b: &Q) -> Option<Ordering> {
        Some(a.as_ref().cmp(b.as_ref()))
    }

    /// Each branch must have two children or more, all in their places.
    fn check(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<()> {
        let (trie, reader) = open(map, tx);
        let mut stack = Vec::from_iter(trie.root.link.get(&reader)?);
        while let Some(node) = stack.pop() {
            let (parent, before) = (node.header(), stack.len());
            let (prefix, depth) = (parent.bytes(), parent.depth());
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
struct Place<'t, V> {
    /// The link that has the key's leaf, or where it would go, is `links[index]`.
    links: &'t [Child<String, V>],
    index: usize,
    /// The link to the branch that has `links`. It is `None` at the root.
    above: Option<&'t NodeLink<V>>,
    /// What the link leads to, and the depth at which that differs from the key, if it does.
    end: Option<(&'t Head<String, V>, Option<usize>)>,
}

type NodeLink<V> = Link<Head<String, V>, Child<String, V>>;

impl<'t, V> Place<'t, V> {
    fn link(&self) -> &'t NodeLink<V> {
        &self.links[self.index].link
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
    fn only_sibling(&self, reader: Reader<'_>) -> TxResult<Option<&'t NodeLink<V>>> {
        let mut first = None;
        for step in 1..DIGITS {
            let other = &self.links[(self.index + step) % DIGITS].link;
            if other.get(&reader)?.is_some() && first.replace(other).is_some() {
                return Ok(None);
            }
        }
        Ok(first)
    }
}

/// Where a key is, or would go, and the value that is there.
pub(crate) struct Spot<'a, 't, V> {
    len: &'t Counter,
    writer: Writer<'a, 't>,
    place: Place<'t, V>,
    value: Option<Held<'t, V>>,
}

// SAFETY: `found` gives the value that was just read from the leaf's own word. In `remove`, the link
// retires the leaf with its value.
unsafe impl<'a, 't, V: Storable> map::Spot<'a, 't, String, V> for Spot<'a, 't, V> {
    fn writer(&mut self) -> &mut Writer<'a, 't> {
        &mut self.writer
    }

    #[inline]
    fn found(&self) -> Option<(impl Entry<'_, Key = String, Value = V>, Held<'_, V>)> {
        Some((self.place.leaf()?.entry(self.writer.reader()), self.value?))
    }

    #[inline]
    fn replace(mut self, value: V) -> TxResult<()> {
        match self.place.leaf().zip(self.value) {
            // SAFETY: the writer is this trie's, and has read the old value, which goes with the spot.
            Some((leaf, old)) => unsafe { leaf.set(&mut self.writer, old, value) },
            None => Ok(()),
        }
    }

    fn insert(mut self, key: String, value: V) -> TxResult<()> {
        let (writer, link) = (&mut self.writer, self.place.link());
        self.len.add(writer, 1)?;
        let head = Head::Leaf(KeyedCell::new(writer, key, value));
        let leaf = Unlinked::new(writer, head, 0, Child::vacant);
        let Some((other, Some(depth))) = self.place.end else {
            return link.set(writer, Some(leaf));
        };
        let key = leaf.node().header().bytes();
        let branch = Unlinked::new(writer, Head::branch(key, depth), DIGITS, Child::vacant);
        let children = branch.node().items();
        let child = |key| &children[digit(key, depth)].link;
        let displaced = link.replace(writer, Some(branch))?;
        child(other.bytes()).set(writer, displaced)?;
        child(key).set(writer, Some(leaf))
    }

    /// A branch that is left with one child is replaced by it.
    fn remove(mut self) -> TxResult<bool> {
        let writer = &mut self.writer;
        if self.value.is_none() {
            return Ok(false);
        }
        if let Some(above) = self.place.above
            && let Some(only) = self.place.only_sibling(writer.reader())?
        {
            let sibling = only.replace(writer, None)?;
            above.set(writer, sibling)?;
        } else {
            self.place.link().set(writer, None)?;
        }
        self.len.add(writer, -1).map(|()| true)
    }
}

/// A walk through some leaves, in ascending order.
pub(crate) struct Leaves<'t, K, V> {
    reader: Reader<'t>,
    /// The links still to follow in the branch that the walk is in.
    links: slice::Iter<'t, Child<K, V>>,
    /// The same for each branch above that one.
    above: Vec<slice::Iter<'t, Child<K, V>>>,
}

impl<'t, K, V> map::Cursor<'t, K, V> for Leaves<'t, K, V> {
    type Entry = CellEntry<'t, K, V>;

    const HAS_TWO_ENDS: bool = false;

    #[inline]
    fn advance(&mut self, _: Side) -> TxResult<Option<Self::Entry>> {
        loop {
            while let Some(child) = self.links.next() {
                let Some(node) = child.link.get(&self.reader)? else {
                    continue;
                };
                if let Head::Leaf(leaf) = node.header() {
                    return Ok(Some(leaf.entry(self.reader)));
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
