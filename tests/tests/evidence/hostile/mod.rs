//! `Hash`, `Eq`, `Ord`, `Clone`, `Drop` and hashers that panic, lie, or use a transaction.
//!
//! Lies may bring wrong answers. Nothing may bring undefined behaviour, a double drop, a leak, a
//! hang or runaway memory. Each collection in `victims` goes through each trial here.

mod lookups;
mod types;
mod victims;

use std::cell::Cell;
use std::fmt::Debug;
use std::rc::Rc;
use std::thread;

use fastrand::Rng;
use stm_core::{TVar, Tx, TxResult, atomically, defer, in_transaction, reclaim};
use stm_tests::Drops;
use stm_tests::history::seed;

use crate::without_leaks;
use types::{Hostile, Mischief, survive, with};

/// Enough for equal hashes to overflow a neighbourhood.
const FULL: u64 = 36;

/// `atomically`, compiled once rather than for every trial of every collection.
#[inline(never)]
fn transact(body: &dyn Fn(&mut Tx<'_>) -> TxResult<()>) {
    atomically(body);
}

/// Makes the arguments of an operation.
#[derive(Clone, Copy)]
struct Items<'d> {
    number: u64,
    drops: &'d Drops,
}

impl Items<'_> {
    fn one(self) -> Hostile {
        Hostile::new(self.number, self.drops)
    }

    fn several(self) -> impl Iterator<Item = Hostile> {
        (0..3).map(move |step| Hostile::new(self.number + step % 2, self.drops))
    }
}

/// A method call, with its source text. It never blocks.
type Operation<C> = (&'static str, fn(&C, &mut Tx<'_>, Items<'_>) -> TxResult<()>);

/// A variable or a collection of hostile values.
trait Victim: Clone + Debug + Send + Sync + 'static {
    /// Methods that a panic leaves either done or not begun. The first one adds an item.
    const SINGLE: &[Operation<Self>];
    /// Methods that a panic may leave half done, so that it must be caught around a savepoint.
    const BULK: &[Operation<Self>];

    fn empty(items: Items<'_>) -> Self;

    /// The numbers inside. It panics if the parts of the structure disagree.
    fn contents(&self, tx: &mut Tx<'_>) -> TxResult<Vec<u64>>;

    fn operations() -> impl Iterator<Item = &'static Operation<Self>> {
        Self::SINGLE.iter().chain(Self::BULK)
    }

    fn any_operation(rng: &mut Rng) -> Operation<Self> {
        match rng.u8(0..32) {
            0 if !Self::BULK.is_empty() => Self::BULK[rng.usize(..Self::BULK.len())],
            0..12 => Self::SINGLE[0],
            _ => Self::SINGLE[rng.usize(..Self::SINGLE.len())],
        }
    }

    /// One that was given the even numbers below `2 * len`.
    fn filled(len: u64, drops: &Drops) -> Self {
        let items = |number| Items { number, drops };
        let (this, (_, add)) = (Self::empty(items(0)), Self::SINGLE[0]);
        transact(&|tx| (0..len).try_for_each(|index| add(&this, tx, items(2 * index))));
        this
    }

    /// The committed contents. Its writes are undone, so `contents` may take the structure apart.
    fn snapshot(&self) -> Vec<u64> {
        let seen = Cell::new(Vec::new());
        let read_and_undo = |tx: &mut Tx<'_>| {
            seen.set(self.contents(tx)?);
            tx.retry::<()>()
        };
        transact(&|tx| tx.optional(read_and_undo).map(drop));
        seen.take()
    }
}

/// Runs an operation, and returns `None` if it panics.
fn catch<C: Victim>(
    victim: &C,
    (name, operation): Operation<C>,
    tx: &mut Tx<'_>,
    items: Items<'_>,
) -> Option<TxResult<()>> {
    match C::BULK.iter().any(|(bulk, _)| *bulk == name) {
        true => survive(|| tx.nested(|tx| operation(victim, tx, items))?),
        false => survive(|| operation(victim, tx, items)),
    }
}

/// Makes each call into user code panic in turn, for each operation. The panic either ends the
/// transaction, or is caught inside it, which then commits.
fn panics<C: Victim>() {
    without_leaks(|drops| {
        for (len, number) in [(1, 0), (FULL, 2 * FULL - 2), (FULL, 7)] {
            for &operation in C::operations() {
                for caught in [false, true] {
                    let items = Items { number, drops };
                    panic_at_each_call::<C>(len, operation, items, caught);
                }
            }
        }
    });
}

fn panic_at_each_call<C: Victim>(
    len: u64,
    (name, operation): Operation<C>,
    items: Items<'_>,
    caught: bool,
) {
    let mut victim = C::filled(len, items.drops);
    let (before, twin) = (victim.snapshot(), C::filled(len, items.drops));
    transact(&|tx| operation(&twin, tx, items));
    let after = twin.snapshot();

    // Every one of the first calls, and then ever fewer.
    let mut calls = 0;
    loop {
        // Or the panic would go to the destructor of some earlier garbage.
        reclaim();
        let cut_short = Cell::new(false);
        let (result, panicked) = with(Mischief::PanicAfter(calls), || {
            transact(&|tx| match caught {
                true => catch(&victim, (name, operation), tx, items).unwrap_or_else(|| {
                    cut_short.set(true);
                    Ok(())
                }),
                false => operation(&victim, tx, items),
            });
            reclaim();
        });
        let now = victim.snapshot();
        let is_right = match result {
            None => now == before && !caught,
            Some(()) if cut_short.get() => now == before || now == after,
            Some(()) => now == after,
        };
        assert!(
            is_right,
            "`{name}` with a panic after {calls} calls (caught: {caught}) left {now:?}\n\
             before: {before:?}\nwithout a panic: {after:?}"
        );
        if !panicked {
            return;
        }
        if now != before {
            victim = C::filled(len, items.drops);
        }
        calls += 1 + calls / 4;
    }
}

/// Runs random operations on several threads, each with its own mischief.
fn brawl<C: Victim>(victim: &C, drops: &Drops, mischief: fn(&mut Rng) -> Mischief) {
    let fight = |rng: &mut Rng| {
        let ((name, operation), number) = (C::any_operation(rng), rng.u64(0..4 * FULL));
        let (items, caught) = (Items { number, drops }, rng.bool());
        with(mischief(rng), || {
            transact(&|tx| match caught {
                true => catch(victim, (name, operation), tx, items).unwrap_or(Ok(())),
                false => operation(victim, tx, items),
            });
        });
    };
    thread::scope(|scope| {
        for number in 0..3 {
            let mut rng = Rng::with_seed(seed() ^ number << 32);
            scope.spawn(move || (0..150).for_each(|_| fight(&mut rng)));
        }
    });
}

/// Panics come between conflicts, and lies bring no more than wrong answers.
fn threads<C: Victim>() {
    without_leaks(|drops| {
        let victim = C::filled(FULL, drops);
        brawl(&victim, drops, |rng| Mischief::PanicAfter(rng.usize(0..16)));
        victim.snapshot();

        brawl(&victim, drops, |rng| Mischief::Lie(rng.u32(1..8)));
        for &(_, operation) in C::operations() {
            with(Mischief::Lie(1), || {
                transact(&|tx| operation(&victim, tx, Items { number: 0, drops }));
            });
        }
        with(Mischief::Lie(1), || drop(victim));
    });
}

/// Every call into user code prints the collection, makes and drops a variable, and starts a
/// transaction as soon as it may. None of that changes an answer.
fn transactions<C: Victim>() {
    without_leaks(|drops| {
        let (victim, twin) = (C::filled(3, drops), C::filled(3, drops));
        let (asked, ran) = (Rc::new(Cell::new(0)), TVar::new(0));
        let meddle = {
            let (victim, asked, ran) = (victim.clone(), Rc::clone(&asked), ran.clone());
            Rc::new(move || {
                asked.set(asked.get() + 1);
                if in_transaction() {
                    drop(TVar::new(format!("{victim:?}")));
                }
                let ran = ran.clone();
                defer(move || transact(&|tx| ran.modify(tx, |count| count + 1)));
            })
        };
        let mut rng = Rng::with_seed(seed());
        for &(name, operation) in C::operations().chain(C::SINGLE) {
            let number = rng.u64(0..8);
            let items = Items { number, drops };
            transact(&|tx| operation(&twin, tx, items));
            with(Mischief::Meddle(meddle.clone()), || {
                transact(&|tx| operation(&victim, tx, items));
                reclaim();
            });
            assert_eq!(victim.snapshot(), twin.snapshot(), "after `{name}`");
        }
        assert!(asked.get() > 0);
        assert_eq!(ran.load(), asked.get());
    });
}

/// A destructor that the library runs may change the very collection that its value came from.
fn destructors<C: Victim>() {
    without_leaks(|drops| {
        let (victim, budget) = (C::filled(FULL, drops), Rc::new(Cell::new(100_u64)));
        let meddle = {
            let (victim, budget, drops) = (victim.clone(), Rc::clone(&budget), drops.clone());
            Rc::new(move || {
                if !in_transaction() && budget.get() > 0 {
                    let (number, drops) = (budget.replace(budget.get() - 1), &drops);
                    let (_, operation) = C::any_operation(&mut Rng::with_seed(seed() ^ number));
                    transact(&|tx| operation(&victim, tx, Items { number, drops }));
                }
            })
        };
        with(Mischief::Meddle(meddle), || {
            for &(_, operation) in C::operations() {
                transact(&|tx| operation(&victim, tx, Items { number: 2, drops }));
                reclaim();
            }
        });
        assert!(budget.get() < 100, "no destructor ran");
        victim.snapshot();
    });
}
