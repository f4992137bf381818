//! What a variable or a collection is called in reports.
//!
//! A variable has only nine bits to spare for this, below the stamp of its birth. They number its
//! type. The few owners that are named, or that an observer has seen, have an entry in a table.
//!
//! Nothing here orders any access to shared state, so it is all `Relaxed`, and hidden from loom.

use std::any::type_name;
use std::collections::BTreeMap;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::version::BELOW_STAMP;
use super::{Header, Variable};

/// A function, because `type_name` cannot be called in a constant.
type TypeName = fn() -> &'static str;

/// The number of an owner that is in [`TABLE`]. Every lower one is a place in [`TYPES`].
const IS_LISTED: u64 = BELOW_STAMP;
/// How many places of [`TYPES`] a type tries. If all are taken, its owners are listed instead.
const PROBES: u64 = 16;

static TYPES: [OnceLock<TypeName>; IS_LISTED as usize] = [const { OnceLock::new() }; _];
/// By the owner's address. Owners that have [joined](Label::join) share one entry.
static TABLE: Mutex<BTreeMap<usize, Arc<Mutex<Variable>>>> = Mutex::new(BTreeMap::new());

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The identity, name and type of one variable or collection.
#[derive(Clone, Copy, Debug)]
pub struct Label<'a>(pub(crate) &'a Header);

impl Label<'_> {
    /// The number of the type `H`, if it has one or there is room to give it one.
    #[inline]
    pub(crate) fn number_of<H>() -> Option<u64> {
        let name: TypeName = type_name::<H>;
        let first = (name as usize as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 55;
        let mut places = (first..IS_LISTED).take(PROBES as usize);
        places.find(|&place| *TYPES[place as usize].get_or_init(|| name) as usize == name as usize)
    }

    /// Replaces the name.
    pub fn rename(self, name: &str) {
        lock(&self.entry()).name = Some(name.into());
    }

    /// Replaces the type with `H`, for a collection that wraps another.
    pub fn show_as<H>(self) {
        let renumber = |word| match word & BELOW_STAMP {
            IS_LISTED => None,
            _ => Some(word & !BELOW_STAMP | Self::number_of::<H>()?),
        };
        let birth = &self.0.birth.0;
        if birth.try_update(Relaxed, Relaxed, renumber).is_err() {
            lock(&self.entry()).full_type_name = type_name::<H>();
        }
    }

    /// Has reports show this owner as a part of `other`.
    pub fn join(self, other: Label<'_>) {
        let entry = other.entry();
        lock(&TABLE).insert(self.address(), entry);
        self.0.birth.0.fetch_or(IS_LISTED, Relaxed);
    }

    /// Describes the owner, and gives it a serial number if it has none.
    pub(crate) fn describe(self) -> Variable {
        lock(&self.entry()).clone()
    }

    /// As [`describe`](Self::describe), but an owner with no serial number is known by its address.
    /// No process hands out enough serial numbers for the two ranges to meet.
    pub(crate) fn peek(self) -> Variable {
        let unlisted = self.unlisted(self.address() as u64);
        unlisted.unwrap_or_else(|| self.describe())
    }

    /// Takes the owner out of the table, as it is freed.
    #[inline]
    pub(crate) fn forget(self) {
        if self.0.birth.get() & BELOW_STAMP == IS_LISTED {
            lock(&TABLE).remove(&self.address());
        }
    }

    fn address(self) -> usize {
        std::ptr::from_ref(self.0).addr()
    }

    fn unlisted(self, id: u64) -> Option<Variable> {
        let place = TYPES.get((self.0.birth.get() & BELOW_STAMP) as usize)?;
        Some(Variable::new(id, place.get().map_or("", |name| name())))
    }

    fn entry(self) -> Arc<Mutex<Variable>> {
        static NEXT_SERIAL: AtomicU64 = AtomicU64::new(1);
        Arc::clone(lock(&TABLE).entry(self.address()).or_insert_with(|| {
            let variable = self.unlisted(NEXT_SERIAL.fetch_add(1, Relaxed));
            self.0.birth.0.fetch_or(IS_LISTED, Relaxed);
            Arc::new(Mutex::new(variable.expect("an owner is listed only once")))
        }))
    }
}
