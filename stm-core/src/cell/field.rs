//! The records of one word that own what it points to: a [`Field`] owns a value, and a [`Link`] a node.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem;

use super::access::{Access, AccessMut, encode_initial};
use super::handle::Shared;
use super::writer::Writer;
use crate::attempt::{Attempt, Flags};
use crate::engine::Thread;
use crate::error::TxResult;
use crate::log::Effect;
use crate::memory::{
    Birth, Bits, Garbage, Held, Node, Owns, Parts, Record, Ref, Target, is_primitive, value_kind,
    version,
};
use crate::transaction::atomically;
use crate::tx::Tx;

/// A marker that is invariant in `T`, as a cell that shared handles write to must be.
type Invariant<T> = PhantomData<fn(T) -> T>;

/// A cell that always owns a `T`.
#[derive(Debug)]
#[repr(transparent)]
pub struct Field<T>(Record<1>, Invariant<T>);

/// A read that the write after it is to log. If a panic comes between the two, dropping this logs it.
struct PendingRead<'t>(&'t Attempt, Target);

impl Drop for PendingRead<'_> {
    fn drop(&mut self) {
        self.0.log_read(self.1);
    }
}

impl<T> Field<T> {
    /// The record, for a look at its stamp.
    #[inline(always)]
    pub(crate) fn record(&self) -> &Record<1> {
        &self.0
    }

    /// Borrows the value for the rest of the attempt.
    #[inline(always)]
    pub fn get<'t>(&self, access: &impl Access<'t>) -> TxResult<Ref<'t, T>> {
        let bits = access.load_one(&self.0, 0)?;
        // SAFETY: the word holds an encoded `T`, which is freed only after the attempt.
        Ok(unsafe { Held::<T>::new(bits) }.lend())
    }

    /// Returns a clone of the value.
    #[inline(always)]
    pub fn read<'t>(&self, access: &impl Access<'t>) -> TxResult<T>
    where
        T: Clone,
    {
        let bits = access.load_one(&self.0, 0)?;
        // SAFETY: as in `get`, and a `Clone` has no way to write.
        Ok(T::clone(&*unsafe { Held::new(bits) }))
    }
}

impl<T: Send + Sync + 'static> Field<T> {
    /// Makes a field that every attempt and snapshot sees as having always existed.
    #[inline]
    pub fn new(value: T) -> Self {
        Self(Record::new([encode_initial(value)]), PhantomData)
    }

    /// Makes a field for a block that is allocated through `access`.
    #[inline]
    pub fn new_in<'t>(access: &impl AccessMut<'t>, value: T) -> Self {
        Self(access.record([access.encode(value)]), PhantomData)
    }

    /// # Safety
    ///
    /// `bits` must be an encoded `T`, for the field to own if this write commits.
    #[inline(always)]
    unsafe fn store(&self, writer: &mut Writer<'_, '_>, bits: Bits) -> TxResult<()> {
        let effect = match is_primitive::<T>() {
            true => &const { Effect::store(1) },
            // SAFETY: the word always owns an encoded `T`.
            false => &const { unsafe { Effect::replace_box(value_kind::<T>()) } },
        };
        writer.write(&self.0, 0, [bits], effect)
    }

    /// Sets the value, without reading the old one.
    #[inline(always)]
    pub fn set(&self, writer: &mut Writer<'_, '_>, value: T) -> TxResult<()> {
        let (writes, record) = (&writer.attempt().writes, writer.0.target(&self.0));
        let own = || (!is_primitive::<T>()).then(|| writes.last_written(record.any()))?;
        // SAFETY: what the attempt last wrote is the `T` that the field holds now.
        let value = unsafe { writer.overwrite(|| own().map(|bits| Held::new(bits)), value) };
        let Some(value) = value else { return Ok(()) };
        // SAFETY: the bits are a new `T`.
        unsafe { self.store(writer, writer.encode(value)) }
    }

    /// Reads the value and writes the one that `change` returns, with one log entry for both. `None`
    /// means that it has changed the attempt's own box, so nothing shared was read.
    #[inline(always)]
    fn rewrite<'t, R>(
        &self,
        writer: &mut Writer<'_, 't>,
        change: impl FnOnce(&mut Writer<'_, 't>, Held<'t, T>) -> (Option<T>, R),
    ) -> TxResult<R> {
        let (cx, record) = (writer.0.cx, writer.0.target(&self.0));
        let (old, is_first_write) = cx.read_to_write(record)?;
        let read = PendingRead(&cx.attempt, record.any());
        // SAFETY: as in `get`, and `change` is done with it before the write.
        let (value, result) = change(writer, unsafe { Held::new(old) });
        mem::forget(read);
        if let Some(value) = value {
            let new = [writer.encode(value)];
            cx.write(record, &Effect::UPDATE, 0, new, is_first_write)?;
            // SAFETY: the word owned it until the line above.
            unsafe { writer.retire_value::<T>(old) };
        }
        Ok(result)
    }

    /// Lets `f` change the value.
    #[inline(always)]
    pub fn update<R>(&self, writer: &mut Writer<'_, '_>, f: impl FnOnce(&mut T) -> R) -> TxResult<R>
    where
        T: Clone,
    {
        // SAFETY: that is the `T` that the field holds now.
        self.rewrite(writer, |writer, old| unsafe {
            writer.edit_or_clone(old, f)
        })
    }

    /// Sets the value to `f` of the old one.
    #[inline(always)]
    pub fn modify(&self, writer: &mut Writer<'_, '_>, f: impl FnOnce(T) -> T) -> TxResult<()>
    where
        T: Clone,
    {
        self.rewrite(
            writer,
            #[inline(always)]
            |writer, old| {
                // SAFETY: that is the `T` that the field holds now.
                let mut edit = unsafe { writer.edit(old) };
                let value = f(match &mut edit {
                    // SAFETY: `put_back` follows.
                    Some(edit) => unsafe { edit.take() },
                    None => T::clone(&old),
                });
                match edit {
                    Some(edit) => (None, edit.put_back(value)),
                    None => (Some(value), ()),
                }
            },
        )
    }
}

// SAFETY: the word owns its value.
unsafe impl<T> Owns for Field<T> {
    type Values = T;

    #[inline]
    fn parts(&self, parts: &mut Parts<'_>) {
        Garbage::value_in::<T, _>(&self.0, 0).map(parts);
    }
}

/// A field, and the handle that owns it. So it needs only a transaction, and no reader or writer.
#[derive(Debug)]
pub struct Owned<'a, T, B: Owns> {
    field: &'a Field<T>,
    handle: &'a Shared<B>,
}

impl<T> Shared<Field<T>> {
    #[inline(always)]
    pub(crate) fn field(&self) -> Owned<'_, T, Field<T>> {
        Owned {
            field: self,
            handle: self,
        }
    }
}

impl<T> Shared<Box<[Field<T>]>> {
    /// The field at `index`, unless that is out of bounds.
    #[inline(always)]
    pub fn field(&self, index: usize) -> Option<Owned<'_, T, Box<[Field<T>]>>> {
        let (field, handle) = (self.get(index)?, self);
        Some(Owned { field, handle })
    }

    /// Lends each field's value to `f`.
    #[inline]
    pub fn for_each(&self, tx: &Tx<'_>, mut f: impl FnMut(&T)) -> TxResult<()> {
        // SAFETY: it is used on the handle's own fields.
        let (reader, mut fields) = (unsafe { self.reader(tx) }, self.iter());
        fields.try_for_each(|field| field.get(&reader).map(|value| f(&value)))
    }
}

impl<T, B: Owns> Owned<'_, T, B> {
    /// As [`Field::get`].
    #[inline(always)]
    pub fn get<'t>(self, tx: &Tx<'t>) -> TxResult<Ref<'t, T>> {
        // SAFETY: it is used on the handle's own field.
        self.field.get(&unsafe { self.handle.reader(tx) })
    }
}

impl<T: Clone + Send + Sync + 'static, B: Owns> Owned<'_, T, B> {
    /// As [`Field::read`].
    #[inline(always)]
    pub fn read(self, tx: &Tx<'_>) -> TxResult<T> {
        // SAFETY: as in `get`.
        self.field.read(&unsafe { self.handle.reader(tx) })
    }

    #[inline(always)]
    pub(crate) fn modify(self, tx: &mut Tx<'_>, f: impl FnOnce(T) -> T) -> TxResult<()> {
        // This comes before the look at a variable's header, which is in the same cache line.
        self.field.record().expect_write();
        // SAFETY: as in `get`.
        self.field.modify(&mut unsafe { self.handle.writer(tx) }, f)
    }

    /// As [`Field::update`].
    #[inline(always)]
    pub fn update<R>(self, tx: &mut Tx<'_>, f: impl FnOnce(&mut T) -> R) -> TxResult<R> {
        self.field.record().expect_write();
        // SAFETY: as in `get`.
        self.field.update(&mut unsafe { self.handle.writer(tx) }, f)
    }
}

impl<T: Send + Sync + 'static, B: Owns> Owned<'_, T, B> {
    /// As [`Field::set`].
    #[inline(always)]
    pub fn set(self, tx: &mut Tx<'_>, value: T) -> TxResult<()> {
        self.field.record().expect_write();
        // SAFETY: as in `get`.
        self.field
            .set(&mut unsafe { self.handle.writer(tx) }, value)
    }

    /// Runs a transaction of one write. The value outlives failed attempts, so it is never cloned.
    #[track_caller]
    pub(crate) fn store_now(self, value: T) {
        let thread = Thread::current();
        let bits =
            Held::allocate(Some(&thread.attempt.reclaimer.heap), version::now(), value).bits();
        drop(thread);
        atomically(|tx| {
            self.field.record().expect_write();
            if !is_primitive::<T>() {
                tx.cx.attempt.raise(Flags::BLOCKS);
            }
            // SAFETY: the field is the handle's. No attempt adopts the value, and exactly one commits it.
            unsafe { self.field.store(&mut self.handle.writer(tx), bits) }
        });
    }
}

/// A record that is vacant or owns a node: a header of type `H` and a run of cells of type `C`.
#[derive(Debug)]
pub struct Link<H, C>(Record<1>, Invariant<(H, C)>);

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
        let node = access.alloc_array(header, len, cell);
        Self(access.record([node.bits()]), PhantomData)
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
        let node = writer.alloc_array(header, len, |_| cell(writer));
        Self(node, PhantomData)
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
        let node = unsafe { Node::<H, C>::from_bits(self.0.peek(0)) };
        node.map(Node::garbage_with_parts).map(parts);
    }
}
