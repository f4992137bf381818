//! How a collection gets the right to read and write its records.

#![allow(unsafe_code)]

use stm_core::Tx;
use stm_core::TxResult;
use stm_core::raw::{Owns, Reader, Shared, Unshared, Writer};

/// A collection whose records all belong to one handle.
///
/// # Safety
///
/// It must use its readers, its writers and the access of [`construct`](Self::construct) only on records
/// in that handle's body, or in blocks that the handle owns.
pub(crate) unsafe trait Collection {
    type Body: Owns + Send + Sync + 'static;

    fn handle(&self) -> &Shared<Self::Body>;

    #[inline(always)]
    fn reader<'t>(&self, tx: &Tx<'t>) -> Reader<'t> {
        // SAFETY: the implementer's promise is the same.
        unsafe { self.handle().reader(tx) }
    }

    #[inline(always)]
    fn writer<'a, 't>(&self, tx: &'a mut Tx<'t>) -> Writer<'a, 't> {
        // SAFETY: the implementer's promise is the same.
        unsafe { self.handle().writer(tx) }
    }

    /// Borrows the body for the rest of the attempt, even if every handle is dropped before that.
    #[inline(always)]
    fn open<'t>(&self, tx: &Tx<'t>) -> (&'t Self::Body, Reader<'t>) {
        let reader = self.reader(tx);
        // SAFETY: a body outlasts each attempt that has had a reader for it, as the logs need it to.
        (unsafe { &*std::ptr::from_ref(&**self.handle()) }, reader)
    }

    /// Makes a handle that reports show as an `H`, and lets `fill` write its first content directly. If
    /// `fill` panics, the handle frees what is in it by then.
    fn construct<H>(
        body: Self::Body,
        fill: impl FnOnce(&Self::Body, &mut Unshared) -> TxResult<()>,
    ) -> Shared<Self::Body> {
        let handle = Shared::new_as::<H>(body);
        // SAFETY: no transaction can reach the handle yet, and the implementer vouches for the rest.
        let filled = fill(&handle, &mut unsafe { handle.unshared() });
        filled.expect("only a transaction can be interrupted");
        handle
    }
}

/// Implements `Owns` for a struct, given the user's types in it and those of its fields that own blocks.
/// Each constant parameter comes after a semicolon.
macro_rules! owns_fields {
    (
        $name:ident $(<$($param:ident $(: $bound:path)?),* $(; $constant:ident: $type:ty)*>)?:
        $values:ty $(, $field:ident)*
    ) => {
        // SAFETY: each field gives its own parts, and a pattern cannot name a field twice.
        #[allow(unsafe_code)]
        unsafe impl $(<$($param $(: $bound)?,)* $(const $constant: $type,)*>)? stm_core::raw::Owns
            for $name $(<$($param,)* $($constant,)*>)?
        {
            type Values = $values;

            fn parts(&self, _parts: &mut stm_core::raw::Parts<'_>) {
                let Self { $($field,)* .. } = self;
                $(stm_core::raw::Owns::parts($field, _parts);)*
            }
        }
    };
}

pub(crate) use owns_fields;
