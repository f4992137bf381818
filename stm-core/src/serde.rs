//! Serializing shared state from one consistent snapshot.
//!
//! A serializer cannot be rewound, and a transaction may run again. So a handle serializes only
//! inside a snapshot, which runs once, and hands what it reads straight to the serializer.

use std::cell::Cell;
use std::ptr;

use serde::ser::Error;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::engine::{Thread, in_transaction};
use crate::error::TxResult;
use crate::sync::per_thread;
use crate::transaction::snapshot;
use crate::tvar::TVar;
use crate::tx::Tx;

/// How deep handles may nest. Serializing recurses, so a long chain would overflow the stack.
const MAX_DEPTH: usize = 256;

per_thread! {
    /// How many handles this thread is serializing, one inside another.
    static DEPTH: Cell<usize> = Cell::new(0);
    /// The addresses of those handles, outermost first. One that comes again reveals a cycle.
    static ENTERED: [Cell<usize>; MAX_DEPTH] = [const { Cell::new(0) }; _];
}

/// Serializes all the variables and collections in a value as they were at one instant.
///
/// A variable or a collection serializes only inside this, or inside a [`snapshot`] that is open
/// already. So handles that sit side by side are never saved at different instants. The output has
/// the shape of the value.
///
/// Nothing is copied first: the serializer runs inside the snapshot, and writes as it reads. So
/// neither it nor the value's `Serialize` may start a transaction.
///
/// ```
/// use stm_core::{Snapshot, TVar};
///
/// let accounts = (TVar::new(70), TVar::new(30));
/// assert_eq!(serde_json::to_string(&Snapshot::new(&accounts))?, "[70,30]");
/// # Ok::<(), serde_json::Error>(())
/// ```
///
/// # Errors
///
/// Serializing fails inside a transaction, and where handles form a cycle or nest more than 256 deep.
#[derive(Debug)]
pub struct Snapshot<'a, T: ?Sized>(&'a T);

impl<'a, T: ?Sized> Snapshot<'a, T> {
    /// Wraps `value`. The instant is when the result is serialized.
    pub fn new(value: &'a T) -> Self {
        Self(value)
    }
}

impl<T: Serialize + ?Sized> Serialize for Snapshot<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match in_transaction() {
            true => in_snapshot(|_| Ok(self.0.serialize(serializer))),
            false => snapshot(|_| Ok(self.0.serialize(serializer))),
        }
    }
}

/// Runs `f` in the snapshot that is open on this thread. If none is, the error says what to do.
fn in_snapshot<T, E: Error>(f: impl FnOnce(&Tx<'_>) -> TxResult<Result<T, E>>) -> Result<T, E> {
    let thread = Thread::current();
    if thread.is_in_snapshot() {
        return f(&Tx::new(&thread)).map_err(E::custom)?;
    }
    let advice = match in_transaction() {
        true => "this is inside a transaction, which may run again, so serialize it afterwards",
        false => "wrap the whole value in `Snapshot::new`",
    };
    Err(E::custom(format_args!(
        "a variable or collection serializes only inside `Snapshot::new`, `snapshot` or \
         `View::read`, so that all are saved at one instant: {advice}"
    )))
}

/// Implements `Serialize` for `handle`, whose address reveals a cycle. `content` reads it and
/// serializes what it holds.
pub fn serialize_handle<H, S: Serializer>(
    handle: &H,
    serializer: S,
    content: impl FnOnce(&Tx<'_>, S) -> TxResult<Result<S::Ok, S::Error>>,
) -> Result<S::Ok, S::Error> {
    let (address, depth) = (ptr::from_ref(handle).addr(), DEPTH.with(Cell::get));
    let is_cycle = ENTERED.with(|all| all[..depth].iter().any(|outer| outer.get() == address));
    if is_cycle || depth == MAX_DEPTH {
        return Err(S::Error::custom(format_args!(
            "variables or collections form a cycle, or are nested more than {MAX_DEPTH} deep"
        )));
    }
    ENTERED.with(|all| all[depth].set(address));
    DEPTH.with(|cell| cell.set(depth + 1));
    scopeguard::defer!(DEPTH.with(|cell| cell.set(depth)));
    in_snapshot(|tx| content(tx, serializer))
}

/// Serializes as the value does, and only inside a [`Snapshot`].
impl<T: Serialize + Send + Sync + 'static> Serialize for TVar<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_handle(&*self.0, serializer, |tx, serializer| {
            Ok(self.read_ref(tx)?.serialize(serializer))
        })
    }
}

/// Makes a new variable. Handles that shared one when they were serialized no longer do.
impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TVar<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(Self::new)
    }
}
