//! Small pieces that the collections share.

use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::ops::{Bound, Range, RangeBounds};

use stm_core::raw::{Bits, debug_snapshot, is_primitive};
use stm_core::{Tx, TxResult};

/// Marks a type whose untyped words hold `T`s. They are both read and written, so `T` must not be
/// coerced to a type with a longer lifetime, or to one with a shorter.
pub(crate) type Invariant<T> = PhantomData<fn(T) -> T>;

/// What a collection can hold. Public signatures spell these bounds out, or imply them.
pub(crate) trait Storable: Send + Sync + 'static {}

impl<T: Send + Sync + 'static> Storable for T {}

/// What a cell of a list or a queue holds while it has no item.
///
/// A box is never null. A primitive may be any word, so this is an unlikely one, and whoever finds it in a
/// cell must look at the ends to tell whether it is an item.
#[inline(always)]
pub(crate) fn vacant<T>() -> Bits {
    match is_primitive::<T>() {
        true => Bits::from_int(0xFFF4_9E37_79B9_7F4A),
        false => Bits::ZERO,
    }
}

#[cold]
#[track_caller]
pub(crate) fn out_of_bounds(index: usize, len: usize) -> ! {
    panic!("index out of bounds: the len is {len} but the index is {index}")
}

/// Returns the indices that `range` picks from `len` items, and panics where slicing would.
#[track_caller]
pub(crate) fn range_within(range: &impl RangeBounds<usize>, len: usize) -> Range<usize> {
    // No length reaches `usize::MAX`, so a bound that saturates is out of range too.
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(start) => start.saturating_add(1),
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(end) => end.saturating_add(1),
        Bound::Excluded(&end) => end,
        Bound::Unbounded => len,
    };
    assert!(
        start.max(end) <= len,
        "range out of bounds: the len is {len} but the range is {start}..{end}"
    );
    assert!(
        start <= end,
        "range start {start} is greater than range end {end}"
    );
    start..end
}

/// Writes `name(content)`, where `content` is what `read` returns in a transaction of its own.
pub(crate) fn debug_with<T: Debug>(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    read: impl Fn(&Tx<'_>) -> TxResult<T>,
) -> fmt::Result {
    debug_snapshot(f, name, |tx, show| read(tx).map(|content| show(&content)))
}

/// Writes `name({..})`, with the entries that `fill` adds in a transaction of its own.
pub(crate) fn debug_set(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    fill: impl Fn(&Tx<'_>, &mut fmt::DebugSet<'_, '_>) -> TxResult<()>,
) -> fmt::Result {
    debug_snapshot(f, name, |tx, show| {
        show(&fmt::from_fn(|f| {
            let mut set = f.debug_set();
            match fill(tx, &mut set) {
                Ok(()) => set.finish(),
                Err(_) => set.finish_non_exhaustive(),
            }
        }));
        Ok(())
    })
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

/// Implements what all sequences share, on top of `FromIterator` and an `iter_ref` method. `Debug` shows the
/// sequence under the name `$shown`.
macro_rules! sequence_traits {
    ($name:ident<T $(: $bound:path)? $(; $flag:ident)?>, $shown:expr) => {
        impl<T: Send + Sync + 'static $(, const $flag: bool)?> $name<T $(, $flag)?> {
            /// Calls `f` with the transaction and each item, in the order of [`iter_ref`](Self::iter_ref), and
            /// stops at an error.
            ///
            /// `f` sees the items as they were when this call began, even if it changes the collection.
            pub fn try_for_each<'t>(
                &self,
                tx: &mut Tx<'t>,
                mut f: impl FnMut(&mut Tx<'t>, &T) -> TxResult<()>,
            ) -> TxResult<()> {
                let items: Vec<_> = self.iter_ref(tx).collect::<TxResult<_>>()?;
                items.iter().try_for_each(|item| f(tx, item))
            }
        }

        impl<T: $($bound +)? Send + Sync + 'static $(, const $flag: bool)?> Default for $name<T $(, $flag)?> {
            fn default() -> Self {
                std::iter::empty().collect()
            }
        }

        impl<T: $($bound +)? Send + Sync + 'static $(, const $flag: bool)?> From<Vec<T>> for $name<T $(, $flag)?> {
            fn from(items: Vec<T>) -> Self {
                items.into_iter().collect()
            }
        }

        impl<T: $($bound +)? Send + Sync + 'static $(, const $flag: bool)?, const N: usize> From<[T; N]>
            for $name<T $(, $flag)?>
        {
            fn from(items: [T; N]) -> Self {
                items.into_iter().collect()
            }
        }

        /// Shows the committed items, or `..` inside a transaction.
        impl<T: std::fmt::Debug + Send + Sync + 'static $(, const $flag: bool)?> std::fmt::Debug
            for $name<T $(, $flag)?>
        {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                stm_core::raw::debug_snapshot(f, $shown, |tx, show| {
                    show(&self.iter_ref(tx).collect::<TxResult<Vec<_>>>()?);
                    Ok(())
                })
            }
        }
    };
}

/// Writes `named` and `label` into a collection's `impl` block, given where its label is.
macro_rules! named {
    (|$this:ident| $label:expr) => {
        /// Sets the name by which [profiles](stm_core::Profiler) and
        /// [`sleepers`](stm_core::sleepers) show it, through any handle.
        #[must_use]
        pub fn named(self, name: impl AsRef<str>) -> Self {
            self.label().rename(name.as_ref());
            self
        }

        pub(crate) fn label(&self) -> stm_core::raw::Label<'_> {
            let $this = self;
            $label
        }
    };
}

pub(crate) use {named, owns_fields, sequence_traits};

/// The name of the type `H`, without its module and its parameters.
pub(crate) fn short_name<H>() -> &'static str {
    let path = std::any::type_name::<H>().split('<').next();
    path.and_then(|path| path.rsplit("::").next())
        .unwrap_or_default()
}
