//! Borrowed values, and the changes in place that must never show through them.

use std::collections::HashSet;
use std::fmt::Display;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use stm_collections::{THashMap, TVec};
use stm_core::{Options, Ref, TVar, Tx, TxResult, atomically, irrevocably, reclaim};
use stm_tests::{Drops, each_policy};

use crate::support::*;

#[test]
fn a_mapped_ref_keeps_its_part_through_moves_and_later_writes() {
    each_policy(|_| {
        let (user, number) = (TVar::new((7u8, String::from("ash"))), TVar::new(41u64));
        atomically(|tx| {
            let id = Ref::map(user.read_ref(tx)?, |user| &user.0);
            let name = Ref::map(user.read_ref(tx)?, |user| user.1.as_str());
            // These point into a primitive, which lives inside the `Ref` that is given up.
            let shown = Ref::map(number.read_ref(tx)?, |number| number as &dyn Display);
            let slice = Ref::map(number.read_ref(tx)?, std::slice::from_ref);
            let moved = Box::new((shown, Ref::map(slice, |slice| &slice[..1])));
            user.write(tx, (0, String::new()))?;
            number.write(tx, 0)?;
            assert_eq!(
                (*id, &*name, &*moved.0.to_string(), &*moved.1),
                (7, "ash", "41", &[41][..])
            );
            Ok(())
        });
    });
}

#[test]
fn load_with_lends_a_value_that_is_not_clone_and_runs_once() {
    struct Unique(u32);
    each_policy(|_| {
        let (var, mut runs) = (TVar::new(Unique(1)), 0);
        let seen = var.load_with(|value| {
            runs += 1;
            elsewhere(|| commits_at_once(|tx| var.write(tx, Unique(2))));
            value.0
        });
        assert_eq!((seen, runs), (1, 1));
        assert_panics("read_ref", || {
            atomically(|_| Ok(var.load_with(|value| value.0)))
        });
    });
}

#[test]
fn weak_handles_are_equal_by_identity_even_after_their_variables_have_gone() {
    each_policy(|_| {
        let [a, b] = [0, 0].map(TVar::new);
        let weak = [a.downgrade(), a.downgrade(), b.downgrade()];
        drop((a, b));
        reclaim();
        assert!(weak[0] == weak[1] && weak[0] != weak[2]);
        let distinct = HashSet::from(weak);
        assert_eq!(distinct.len(), 2);
    });
}

#[test]
fn unwrapping_an_interrupt_says_what_to_do_instead() {
    each_policy(|_| {
        assert_panics("with `?`", || {
            atomically(|tx| Ok(tx.restart::<()>().unwrap()))
        })
    });
}

#[test]
fn a_change_in_place_shows_through_no_borrow_and_no_savepoint() {
    each_policy(|_| {
        let (list, pair) = (TVar::new(vec![0]), TVar::new((0, 0)));
        let push = |tx: &mut Tx<'_>, n| {
            pair.write(tx, (n, n))?;
            list.update(tx, |list| list.push(n))
        };
        atomically(|tx| {
            push(tx, 1)?;
            let borrowed = (list.read_ref(tx)?, pair.read_ref(tx)?);
            push(tx, 2)?;
            tx.optional(|tx| push(tx, 9).and(push(tx, 9)).and(tx.retry::<()>()))?;
            assert_eq!(pair.read(tx)?, (2, 2));
            push(tx, 3)?;
            assert_eq!((&borrowed.0[..], *borrowed.1), (&[0, 1][..], (1, 1)));
            Ok(())
        });
        assert_eq!((list.load(), pair.load()), (vec![0, 1, 2, 3], (3, 3)));
    });
}

/// A second write drops the attempt's own string at once, unless something may still need it.
#[test]
fn overwriting_a_string_spares_one_that_is_borrowed_or_may_come_back() {
    each_policy(|_| {
        let (var, map) = (TVar::new(String::new()), THashMap::new());
        let list = TVec::from([String::new()]);
        let write = |tx: &mut Tx<'_>, text: &str| {
            var.write(tx, text.to_owned())?;
            map.set(tx, 0, text.to_owned())?;
            list.set(tx, 0, text.to_owned())
        };
        let read = |tx: &Tx<'_>| Ok([Some(var.read(tx)?), map.get(tx, &0)?, list.get(tx, 0)?]);
        let all = |text: &str| [(); 3].map(|()| Some(text.to_owned()));
        atomically(|tx| {
            write(tx, "lent")?;
            let borrowed = [
                var.read_ref(tx)?,
                map.get_ref(tx, &0)?.unwrap(),
                list.get_ref(tx, 0)?.unwrap(),
            ];
            let borrowed = borrowed.map(|text| Ref::map(text, String::as_str));
            write(tx, "gone")?;
            write(tx, "kept")?;
            tx.optional(|tx| write(tx, "undone").and(tx.retry::<()>()))?;
            assert_eq!(read(tx)?, all("kept"));
            write(tx, "last")?;
            assert_eq!(borrowed.each_ref().map(|text| &**text), ["lent"; 3]);
            Ok(())
        });
        assert_eq!(atomically(|tx| read(tx)), all("last"));
    });
}

#[test]
fn a_closure_that_panics_half_way_has_changed_nothing_if_it_is_caught_around_a_savepoint() {
    each_policy(|_| {
        let drops = Drops::default();
        let list = TVar::new(Vec::new());
        let spoil = |list: &mut Vec<_>| {
            list.push(drops.track(9));
            resume_unwind(Box::new("planted"))
        };
        let body = |tx: &mut Tx<'_>| -> TxResult<usize> {
            list.write(tx, vec![drops.track(1)])?;
            _ = catch_unwind(AssertUnwindSafe(|| tx.nested(|tx| list.update(tx, spoil))));
            _ = catch_unwind(AssertUnwindSafe(|| {
                tx.nested(|tx| {
                    list.update(tx, Vec::clear)?;
                    list.modify(tx, |mut list| spoil(&mut list))
                })
            }));
            Ok(list.read_ref(tx)?.len())
        };
        assert_eq!([atomically(body), irrevocably(body)], [1, 1]);
        assert_eq!(Options::new().max_attempts(1).run(body), Ok(1));
        let uncaught = |tx: &mut Tx<'_>| {
            list.write(tx, vec![drops.track(2)])?;
            list.modify(tx, |mut list| spoil(&mut list))
        };
        assert!(catch_unwind(AssertUnwindSafe(|| atomically(uncaught))).is_err());
        reclaim();
        assert_eq!((list.load_with(|list| list[0].value), drops.live()), (1, 1));
    });
}
