//! A record that may own a node.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::access::{Access, AccessMut};
use super::writer::Writer;
use crate::error::TxResult;
use crate::memory::{Birth, Bits, Node, Owns, Parts, Record, version};

/// A marker that is invariant in `T`, as a cell that shared handles write to must be.
type Invariant<T> = fn(T) -> T;

/// A record that is vacant or owns a node: a header of type `H` and a run of cells of type `C`.
#[derive(Debug)]
pub struct Link<H, C>(Record<1>, PhantomData<Invariant<(H, C)>>);

/// A node that is new or has been unlinked, and has yet to be linked or retired. Otherwise it leaks.
///
/// It borrows the transaction as its [`Writer`] does, so no savepoint can be undone while it lives.
#[derive(Debug)]
#[must_use]
pub struct Unlinked<'a, 't, H, C>(Node<'t, H, C>, PhantomData<&'a ()>);

impl<H, C> Link<H, C> {
    /// Makes a vacant link, for a node that `access` allocates.
    #[inline]
    pub fn vacant<'t>(access: &impl AccessMut<'t>) -> Self {
        Self(access.record([Bits::ZERO]), PhantomData)
    }

    /// Returns the node, if there is one.
    #[inline(always)]
    pub fn get<'t>(&self, access: &impl Access<'t>) -> TxResult<Option<Node<'t, H, C>>> {
        let bits = access.load_one(&self.0, 0)?;
        // SAFETY: the word is zero or such a node, which is freed only after the attempt.
        Ok(unsafe { Node::from_bits(bits) })
    }
}

impl<H: Owns + Send + Sync + 'static, C: Owns + Send + Sync + 'static> Link<H, C> {
    /// Makes a link to a new node of `len` cells, as a collection's initial content.
    pub fn new(header: H, len: usize, cell: impl FnMut(usize) -> C) -> Self {
        let node = Node::allocate(None, Birth::initial(version::now()), header, len, cell);
        Self(Record::new([node.bits()]), PhantomData)
    }

    /// Makes a link to a new node of `len` cells, for a node that `access` allocates.
    #[inline]
    pub fn new_in<'t>(
        access: &impl AccessMut<'t>,
        header: H,
        len: usize,
        cell: impl FnMut(usize) -> C,
    ) -> Self {
        Self(
            access.record([access.alloc_array(header, len, cell).bits()]),
            PhantomData,
        )
    }

    /// Links a new node of `len` cells. The link must be vacant, or else its node leaks.
    #[inline]
    pub fn fill<'t, A: AccessMut<'t>>(
        &self,
        access: &mut A,
        header: H,
        len: usize,
        mut cell: impl FnMut(&A, usize) -> C,
    ) -> TxResult<()> {
        let node = access.alloc_array(header, len, |index| cell(access, index));
        access.store_one(&self.0, 0, node.bits())
    }

    /// Unlinks the node, and has it freed after the commit without what its cells point to.
    pub fn free_alone(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        if let Some(old) = self.replace(writer, None)? {
            // SAFETY: this link was the node's only owner, and has just given it up.
            unsafe { writer.retire(old.0.garbage()) };
        }
        Ok(())
    }

    /// Links `new`, and returns the node that was linked before.
    #[inline]
    pub fn replace<'a, 't>(
        &self,
        writer: &mut Writer<'a, 't>,
        new: Option<Unlinked<'a, 't, H, C>>,
    ) -> TxResult<Option<Unlinked<'a, 't, H, C>>> {
        let old = self.get(writer)?;
        if old.is_some() || new.is_some() {
            writer.store_one(&self.0, 0, new.map_or(Bits::ZERO, |new| new.0.bits()))?;
        }
        Ok(old.map(|old| Unlinked(old, PhantomData)))
    }

    /// Links `new`. The old node, with all that its cells own then, is freed after the commit.
    pub fn set<'a, 't>(
        &self,
        writer: &mut Writer<'a, 't>,
        new: Option<Unlinked<'a, 't, H, C>>,
    ) -> TxResult<()> {
        if let Some(old) = self.replace(writer, new)? {
            // SAFETY: this link was the node's only owner, and has just given it up.
            unsafe { writer.retire(old.0.garbage_with_parts()) };
        }
        Ok(())
    }
}

impl<'a, 't, H: Send + Sync + 'static, C: Send + Sync + 'static> Unlinked<'a, 't, H, C> {
    /// Makes a node of `len` cells, each made by `cell`. It is freed unless the attempt commits.
    pub fn new(
        writer: &mut Writer<'a, 't>,
        header: H,
        len: usize,
        mut cell: impl FnMut(&Writer<'a, 't>) -> C,
    ) -> Self {
        Self(
            writer.alloc_array(header, len, |_| cell(writer)),
            PhantomData,
        )
    }

    /// The node, which stays readable for the rest of the attempt.
    #[inline]
    pub fn node(&self) -> Node<'t, H, C> {
        self.0
    }
}

/// Makes a vacant link, as a collection's initial content.
impl<H, C> Default for Link<H, C> {
    fn default() -> Self {
        Self(Record::new([Bits::ZERO]), PhantomData)
    }
}

// SAFETY: the link owns its node.
unsafe impl<H: Owns, C: Owns> Owns for Link<H, C> {
    type Values = (H::Values, C::Values);

    #[inline]
    fn parts(&self, parts: &mut Parts<'_>) {
        // SAFETY: the word is zero or such a node.
        unsafe { Node::<H, C>::from_bits(self.0.peek(0)) }
            .map(Node::garbage_with_parts)
            .map(parts);
    }
}
