//! The cells that may be vacant: one that owns a value, and one that owns a node.

#![allow(unsafe_code)]

use std::marker::PhantomData;

use super::access::{Access, AccessMut, encode_initial};
use super::writer::Writer;
use crate::error::TxResult;
use crate::memory::{
    Birth, Bits, Garbage, Held, Node, Owns, Parts, Record, Ref, is_primitive, version,
};

/// A marker that is invariant in `T`, as a cell that shared handles write to must be.
type Invariant<T> = fn(T) -> T;

/// A record that is vacant or owns a `T`. A `Field<Option<T>>` would box every primitive and `None`.
///
/// The first word is the encoded value. A box is never null, so only a primitive uses the second
/// word, which says whether the cell is full.
#[derive(Debug)]
pub struct OptionField<T>(Record<2>, PhantomData<fn(T) -> T>);

/// An encoded value that is in no cell, and has yet to be put in one. Otherwise it leaks.
///
/// It borrows the transaction as its [`Writer`] does, so no savepoint can be undone while it lives.
#[derive(Debug)]
#[must_use]
pub struct Encoded<'a, T>(Bits, PhantomData<(&'a (), Invariant<T>)>);

impl<'a, T: Send + Sync + 'static> Encoded<'a, T> {
    /// Encodes `value`, which is freed unless the attempt commits.
    #[inline]
    pub fn new(writer: &mut Writer<'a, '_>, value: T) -> Self {
        Self(writer.encode(value), PhantomData)
    }
}

#[inline(always)]
fn words_for(content: Option<Bits>) -> [Bits; 2] {
    content.map_or([Bits::ZERO; 2], |bits| [bits, Bits::from_int(1)])
}

impl<T: Send + Sync + 'static> OptionField<T> {
    /// Makes a cell for a collection's initial content.
    #[inline]
    pub fn new(value: Option<T>) -> Self {
        let content = value.map(encode_initial);
        Self(Record::new(words_for(content)), PhantomData)
    }

    /// Makes a cell for a node that `access` allocates.
    #[inline]
    pub fn new_in<'t>(access: &impl AccessMut<'t>, value: Option<T>) -> Self {
        let content = value.map(|value| access.encode(value));
        Self(access.record(words_for(content)), PhantomData)
    }

    #[inline(always)]
    fn load<'t>(&self, access: &impl Access<'t>) -> TxResult<Option<Bits>> {
        if is_primitive::<T>() {
            let [bits, is_full] = access.load(&self.0, 0)?;
            return Ok((is_full != Bits::ZERO).then_some(bits));
        }
        let bits = access.load_one(&self.0, 0)?;
        Ok((bits != Bits::ZERO).then_some(bits))
    }

    #[inline(always)]
    fn store(&self, writer: &mut Writer<'_, '_>, content: Option<Bits>) -> TxResult<()> {
        match words_for(content) {
            words if is_primitive::<T>() => writer.store(&self.0, 0, words),
            [bits, _] => writer.store_one(&self.0, 0, bits),
        }
    }

    /// Whether the cell holds a value.
    #[inline(always)]
    pub fn is_some<'t>(&self, access: &impl Access<'t>) -> TxResult<bool> {
        Ok(self.load(access)?.is_some())
    }

    /// Borrows the value for the rest of the attempt.
    #[inline(always)]
    pub fn get<'t>(&self, access: &impl Access<'t>) -> TxResult<Option<Ref<'t, T>>> {
        // SAFETY: a full cell holds an encoded `T`, which is freed only after the attempt.
        Ok(self
            .load(access)?
            .map(|bits| unsafe { Held::<T>::new(bits) }.lend()))
    }

    /// Returns a clone of the value. Unlike after `get`, it can still be changed in place.
    #[inline(always)]
    pub fn read<'t>(&self, access: &impl Access<'t>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        // SAFETY: a full cell holds an encoded `T`, and `clone` has no way to write.
        let clone = |bits: Bits| T::clone(&*unsafe { Held::new(bits) });
        Ok(self.load(access)?.map(clone))
    }

    /// Fills a cell that is known to be vacant, without reading it. A value that was there leaks.
    #[inline(always)]
    pub fn fill<'a>(&self, writer: &mut Writer<'a, '_>, value: Encoded<'a, T>) -> TxResult<()> {
        self.store(writer, Some(value.0))
    }

    /// Stores `new`, and returns the old value, so that values move between cells with no clone.
    #[inline]
    pub fn replace<'a>(
        &self,
        writer: &mut Writer<'a, '_>,
        new: Option<Encoded<'a, T>>,
    ) -> TxResult<Option<Encoded<'a, T>>> {
        let old = self.load(writer)?;
        if old.is_some() || new.is_some() {
            self.store(writer, new.map(|new| new.0))?;
        }
        Ok(old.map(|old| Encoded(old, PhantomData)))
    }

    /// Stores `new`. The old value is dropped some time after the commit.
    #[inline]
    pub fn put<'a>(
        &self,
        writer: &mut Writer<'a, '_>,
        new: Option<Encoded<'a, T>>,
    ) -> TxResult<()> {
        let old = self.replace(writer, new)?;
        if let Some(garbage) = old.and_then(|old| Garbage::value::<T>(old.0)) {
            // SAFETY: this cell was the value's only owner, and has just given it up.
            unsafe { writer.retire(garbage) };
        }
        Ok(())
    }

    /// Replaces the value if there is one, and returns whether there was.
    #[inline]
    pub fn overwrite(&self, writer: &mut Writer<'_, '_>, value: T) -> TxResult<bool> {
        let Some(old) = self.load(writer)? else {
            return Ok(false);
        };
        // SAFETY: the first word holds `old`, an encoded `T` that it owns.
        unsafe { writer.set_value(&self.0, 0, old, value) }.map(|()| true)
    }

    /// Lets `f` change the value if there is one, as [`Field::update`](super::Field::update) does.
    #[inline]
    pub fn update<R>(
        &self,
        writer: &mut Writer<'_, '_>,
        f: impl FnOnce(&mut T) -> R,
    ) -> TxResult<Option<R>>
    where
        T: Clone,
    {
        let Some(old) = self.load(writer)? else {
            return Ok(None);
        };
        // SAFETY: the first word holds `old`, an encoded `T` that it owns.
        unsafe { writer.update_value(&self.0, 0, old, f) }.map(Some)
    }
}

// SAFETY: the first word is zero, a primitive, or a box that the cell owns.
unsafe impl<T> Owns for OptionField<T> {
    type Values = T;

    #[inline]
    fn parts(&self, parts: &mut Parts<'_>) {
        Garbage::value::<T>(self.0.peek(0)).map(parts);
    }
}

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
