//! `TVar`, `WeakTVar` and `Ref` on one thread.

use std::cell::Cell;
use std::collections::HashSet;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::str::FromStr;

use stm_core::{
    Interrupt, Options, Policy, Stopped, TVar, WeakTVar, atomically, in_transaction, reclaim,
};
use stm_tests::{Drops, each_policy};

use crate::support::*;

/// Passes each value through every way of writing and reading. `key` makes them comparable.
fn round_trip<T, K>(values: &[T], key: impl Fn(&T) -> K)
where
    T: Clone + Send + Sync + 'static,
    K: PartialEq + Debug,
{
    for first in values {
        for second in values {
            let var = TVar::new(first.clone());
            assert_eq!(key(&var.load()), key(first));
            atomically(|tx| {
                assert_eq!(key(&var.replace(tx, second.clone())?), key(first));
                assert_eq!(key(&*var.read_ref(tx)?), key(second));
                tx.optional(|tx| var.write(tx, first.clone()).and(tx.retry::<()>()))
            });
            assert_eq!(key(&var.load()), key(second));
            var.store(first.clone());
            assert_eq!(key(&var.load()), key(first));
        }
    }
}

#[test]
fn every_primitive_round_trips() {
    macro_rules! integers {
        ($($ty:ty),*) => { $(round_trip(&[<$ty>::MIN, 0, 1, !0, <$ty>::MAX], |&n| n);)* };
    }
    each_policy(|_| {
        integers!(
            u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize
        );
        let nan = f32::from_bits(0xFFC0_1234);
        round_trip(&[0.0, -0.0, nan, f32::MAX], |x| x.to_bits());
        round_trip(&[0.0, -0.0, f64::NAN, f64::MIN_POSITIVE], |x| x.to_bits());
        round_trip(&[false, true], |&b| b);
        round_trip(&['\0', 'é', char::MAX], |&c| c);
        round_trip(&[()], |&unit| unit);
    });
}

#[test]
fn padded_empty_and_overaligned_types_round_trip() {
    #[derive(Clone, Debug, PartialEq)]
    struct Empty;
    #[derive(Clone)]
    #[repr(align(256))]
    struct Aligned(u8);

    each_policy(|_| {
        round_trip(&[(1u8, 2u32), (3, 4)], |&pair| pair);
        round_trip(&[None, Some(0u16)], |&option| option);
        round_trip(&[String::new(), String::from("text")], String::clone);
        round_trip(&[Empty], Empty::clone);
        round_trip(&[Aligned(1), Aligned(2)], |value| {
            (value.0, std::ptr::from_ref(value).addr() % 256)
        });
    });
}

#[test]
fn modify_and_update_see_earlier_writes() {
    each_policy(|_| {
        let list = TVar::from(vec![1]);
        let popped = atomically(|tx| {
            list.write(tx, vec![2, 3])?;
            list.modify(tx, |list| list.repeat(2))?;
            list.update(tx, Vec::pop)
        });
        assert_eq!((popped, list.load()), (Some(3), vec![2, 3, 2]));
    });
}

#[test]
fn a_value_need_not_be_clone() {
    struct Unique(u32);
    each_policy(|_| {
        let var = TVar::new(Unique(1));
        var.store(Unique(2));
        atomically(|tx| var.write(tx, Unique(var.read_ref(tx)?.0 + 1)));
        assert_eq!(atomically(|tx| Ok(var.read_ref(tx)?.0)), 3);
    });
}

#[test]
fn handles_share_a_variable_and_compare_by_identity() {
    each_policy(|_| {
        let (var, other) = (TVar::<u8>::default(), TVar::default());
        var.clone().store(5);
        assert_eq!((var.load(), other.load()), (5, 0));
        other.store(5);
        assert!(var == var.clone() && var != other);
        let distinct = HashSet::from([var.clone(), var, other]);
        assert_eq!(distinct.len(), 2);
    });
}

#[test]
fn a_variable_can_be_made_and_used_inside_a_transaction() {
    each_policy(|_| {
        let made = atomically(|tx| {
            assert!(in_transaction());
            let (kept, dropped) = (TVar::new(1), TVar::new(1));
            transfer(tx, &dropped, &kept)?;
            Ok(kept)
        });
        assert_eq!(made.load(), 2);
    });
}

#[test]
fn a_weak_handle_keeps_nothing_alive() {
    each_policy(|_| {
        let drops = Drops::default();
        let var = TVar::new(drops.track(1));
        let weak = var.downgrade();
        assert!(elsewhere(|| weak.clone().upgrade()) == Some(var.clone()));
        drop(var);
        assert!(weak.upgrade().is_none());
        reclaim();
        assert_eq!(drops.live(), 0);
        assert!(weak.upgrade().is_none());
    });
}

#[test]
fn a_ref_outlasts_later_writes_undone_branches_and_its_variable() {
    each_policy(|_| {
        let drops = Drops::default();
        let (owner, number) = (Cell::new(Some(TVar::new(drops.track(1)))), TVar::new(1));
        atomically(|tx| {
            let var = owner.take().expect("an undisturbed transaction runs once");
            let (original, inline) = (var.read_ref(tx)?, number.read_ref(tx)?);
            increment(tx, &number)?;
            var.write(tx, drops.track(2))?;
            let (overwritten, mut undone) = (var.read_ref(tx)?, None);
            tx.optional(|tx| {
                var.write(tx, drops.track(3))?;
                undone = Some(var.read_ref(tx)?);
                tx.retry::<()>()
            })?;
            var.write(tx, drops.track(4))?;
            drop(var);
            let values = [original, overwritten, undone.unwrap()].map(|held| held.value);
            assert_eq!((values, *inline, drops.live()), ([1, 2, 3], 1, 4));
            Ok(())
        });
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}

/// It passes by compiling.
const _: () = {
    const fn interrupt<T: Error + Clone + Eq + Send + Sync + 'static>() {}
    const fn stopped<T: Error + Copy + Eq>() {}
    const fn policy<T: Copy + Eq + Debug + Default + Display + FromStr<Err: Error>>() {}
    const fn options<T: Copy>() {}
    const fn handle<T: Clone + Send + Sync>() {}
    interrupt::<Interrupt>();
    stopped::<Stopped>();
    policy::<Policy>();
    options::<Options>();
    handle::<TVar<String>>();
    handle::<WeakTVar<String>>();
};
