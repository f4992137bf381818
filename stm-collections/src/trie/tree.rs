//! Searching, growing, pruning and walking the trie. All of them are loops, at any depth.

use stm_core::TxResult;
use stm_core::raw::{Encoded, OptionField, Reader, Unlinked, Vacant, Writer};

use super::node::{Child, DIGITS, Head, Node, UnlinkedNode, digit, first_difference};

/// Where the search for a key ended.
pub(super) struct Search<'a, V> {
    /// The link that has the key's leaf, or where it would go, is `links[index]`.
    links: &'a [Child<V>],
    index: usize,
    /// The link to the branch that has `links`. It is `None` at the root.
    above: Option<&'a Child<V>>,
    /// What the link leads to, and the depth at which that differs from the key, if it does.
    found: Option<(&'a Head<V>, Option<usize>)>,
}

impl<'a, V: Send + Sync + 'static> Search<'a, V> {
    #[inline]
    pub(super) fn new<'t: 'a>(reader: Reader<'t>, root: &'a Child<V>, key: &str) -> TxResult<Self> {
        let mut search = Self {
            links: std::slice::from_ref(root),
            index: 0,
            above: None,
            found: None,
        };
        let mut agreed = 0;
        while let Some(node) = search.link().0.get(&reader)? {
            let head = node.header();
            let difference = first_difference(key.as_bytes(), head.bytes(), agreed, head.depth());
            if difference.is_some() || node.items().is_empty() {
                search.found = Some((head, difference));
                break;
            }
            agreed = head.depth();
            search.above = Some(search.link());
            (search.links, search.index) = (node.items(), digit(key.as_bytes(), agreed));
        }
        Ok(search)
    }

    fn link(&self) -> &'a Child<V> {
        &self.links[self.index]
    }

    /// The key's value, if it is in the trie.
    #[inline]
    pub(super) fn value(&self) -> Option<&'a OptionField<V>> {
        match self.found? {
            (Head::Leaf { value, .. }, None) => Some(value),
            _ => None,
        }
    }

    /// Adds a leaf for the key that was searched for and not found.
    pub(super) fn add(&self, writer: &mut Writer<'_, '_>, key: &str, value: V) -> TxResult<()> {
        let value = Encoded::new(writer, value);
        let head = Head::Leaf {
            key: key.into(),
            value: OptionField::vacant(writer),
        };
        let leaf: UnlinkedNode<V> = Unlinked::new(writer, head, 0);
        if let Head::Leaf { value: cell, .. } = leaf.node().header() {
            cell.fill(writer, value)?;
        }
        let Some((other, Some(depth))) = self.found else {
            return self.link().0.set(writer, Some(leaf));
        };
        let branch: UnlinkedNode<V> =
            Unlinked::new(writer, Head::branch(key.as_bytes(), depth), DIGITS);
        let children = branch.node().items();
        let displaced = self.link().0.replace(writer, Some(branch))?;
        children[digit(other.bytes(), depth)]
            .0
            .set(writer, displaced)?;
        children[digit(key.as_bytes(), depth)]
            .0
            .set(writer, Some(leaf))
    }

    /// Removes the leaf that was found. A branch that is left with one child is replaced by it.
    pub(super) fn prune(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        if let Some(above) = self.above
            && let Some(only) = self.only_sibling(writer.reader())?
        {
            let sibling = only.0.replace(writer, None)?;
            return above.0.set(writer, sibling);
        }
        self.link().0.set(writer, None)
    }

    /// It stops at the second sibling, so that writers of the others are left alone.
    fn only_sibling(&self, reader: Reader<'_>) -> TxResult<Option<&'a Child<V>>> {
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

/// A walk through the leaves whose keys start with a prefix, in ascending order.
pub(super) struct Leaves<'t, V> {
    /// The nodes on the way down, each with the next of its children to visit.
    stack: Vec<(Node<'t, V>, usize)>,
}

impl<'t, V: Send + Sync + 'static> Leaves<'t, V> {
    pub(super) fn new(reader: Reader<'t>, root: &Child<V>, prefix: &str) -> TxResult<Self> {
        let (mut top, prefix) = (root.0.get(&reader)?, prefix.as_bytes());
        while let Some(node) = top
            && node.header().depth() / 2 < prefix.len()
        {
            top = node.items()[digit(prefix, node.header().depth())]
                .0
                .get(&reader)?;
        }
        let top = top.filter(|node| node.header().bytes().starts_with(prefix));
        let stack = Vec::from_iter(top.map(|node| (node, 0)));
        Ok(Self { stack })
    }

    /// Passes `skipped` leaves without reading their values, and returns the next one's key and value.
    pub(super) fn nth(
        &mut self,
        reader: Reader<'t>,
        mut skipped: usize,
    ) -> TxResult<Option<(&'t str, &'t OptionField<V>)>> {
        while let Some((node, index)) = self.stack.pop() {
            match node.header() {
                Head::Leaf { key, value } if skipped == 0 => return Ok(Some((key, value))),
                Head::Leaf { .. } => skipped -= 1,
                Head::Branch { .. } => {
                    if index + 1 < DIGITS {
                        self.stack.push((node, index + 1));
                    }
                    let child = node.items()[index].0.get(&reader)?;
                    self.stack.extend(child.map(|child| (child, 0)));
                }
            }
        }
        Ok(None)
    }
}

/// Panics unless each branch has two children or more, all in their places. Counts the leaves.
pub(super) fn check_invariants<V: Send + Sync + 'static>(
    reader: Reader<'_>,
    root: &Child<V>,
) -> TxResult<usize> {
    let (mut stack, mut leaves) = (Vec::from_iter(root.0.get(&reader)?), 0);
    while let Some(node) = stack.pop() {
        if let Head::Leaf { value, .. } = node.header() {
            assert!(value.is_some(&reader)?, "a leaf has no value");
            leaves += 1;
            continue;
        }
        let (prefix, depth, before) = (node.header().bytes(), node.header().depth(), stack.len());
        for (index, link) in node.items().iter().enumerate() {
            if let Some(child) = link.0.get(&reader)? {
                let head = child.header();
                assert!(head.depth() > depth, "a child is above its parent");
                assert_eq!(first_difference(prefix, head.bytes(), 0, depth), None);
                assert_eq!(digit(head.bytes(), depth), index, "a child is misplaced");
                stack.push(child);
            }
        }
        assert!(stack.len() >= before + 2, "a branch was not pruned");
    }
    Ok(leaves)
}
