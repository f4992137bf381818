//! A transaction's memory follows what it touches, and not how often.

use std::cell::RefCell;
use std::thread;

use stm_collections::{THashMap, TTreeMap, TVec};
use stm_core::{Policy, TVar, Tx, TxResult, atomically};
use stm_tests::{each_policy, under};

use crate::allocator::{MB, growth, peak, requests};

/// Checks that one transaction that makes `step` so many `times` takes under 4 MB.
#[track_caller]
fn assert_small(times: u64, step: impl Fn(&mut Tx<'_>, u64) -> TxResult<()>) {
    let bytes = peak(|| atomically(|tx| (0..times).try_for_each(|n| step(tx, n))));
    assert!(bytes < 4 * MB, "a peak of {bytes} bytes");
}

#[test]
fn updating_one_vector_five_thousand_times_does_not_keep_each_copy() {
    each_policy(|_| {
        let var = TVar::new(Vec::new());
        assert_small(5_000, |tx, n| var.update(tx, |list| list.push(n)));
        assert_eq!(var.load(), Vec::from_iter(0..5_000));
    });
}

#[test]
fn updating_one_entry_of_a_map_five_thousand_times_does_not_keep_each_copy() {
    each_policy(|_| {
        let (hashed, ordered) = (THashMap::new(), TTreeMap::new());
        let push = |list: &mut Option<Vec<u64>>, n| list.get_or_insert_default().push(n);
        assert_small(5_000, |tx, n| hashed.update(tx, 0, |list| push(list, n)));
        assert_small(5_000, |tx, n| ordered.update(tx, 0, |list| push(list, n)));
        let lists = atomically(|tx| Ok([hashed.get(tx, &0)?, ordered.get(tx, &0)?]));
        assert_eq!(lists, [(); 2].map(|()| Some(Vec::from_iter(0..5_000))));
    });
}

#[test]
fn incrementing_one_number_a_million_times_logs_it_once() {
    each_policy(|_| {
        let (number, pair) = (TVar::new(0u64), TVar::new((0, 0)));
        assert_small(1_000_000, |tx, _| number.modify(tx, |n| n + 1));
        assert_small(300_000, |tx, n| pair.modify(tx, |(sum, _)| (sum + 1, n)));
        assert_eq!((number.load(), pair.load().0), (1_000_000, 300_000));
    });
}

#[test]
fn overwriting_one_string_or_vector_many_times_does_not_keep_each_value() {
    each_policy(|_| {
        let (text, numbers) = (TVar::new(String::new()), TVar::new(Vec::new()));
        let (map, list) = (THashMap::new(), TVec::from([String::new()]));
        let line = |n: u64| format!("{n:200}");
        assert_small(50_000, |tx, n| text.write(tx, line(n)));
        assert_small(50_000, |tx, n| numbers.write(tx, vec![n; 25]));
        assert_small(50_000, |tx, n| map.set(tx, line(0), line(n)).map(drop));
        assert_small(50_000, |tx, n| list.set(tx, 0, line(n)));
        let last = atomically(|tx| {
            Ok([
                Some(text.read(tx)?),
                map.get(tx, &line(0))?,
                list.get(tx, 0)?,
            ])
        });
        assert_eq!(last, [(); 3].map(|()| Some(line(49_999))));
        assert_eq!(numbers.load(), [49_999; 25]);
    });
}

#[test]
fn reading_a_few_variables_a_million_times_logs_each_about_once() {
    each_policy(|_| {
        let vars = [0; 100].map(TVar::new);
        assert_small(1_000_000, |tx, n| vars[n as usize % 100].read(tx).map(drop));
    });
}

/// Both log each group's record, and `lazy-global` also the value of each item. The groups and pages need
/// 2.1 MB of entries, and a log that doubles can take three times what it needs.
#[test]
fn summing_a_long_list_logs_each_item_under_lazy_global_and_each_group_under_lazy_multi() {
    let [global, multi] = [Policy::LazyGlobal, Policy::LazyMulti].map(|policy| {
        under(policy, || {
            let list = TVec::from_iter(0..1_000_000u64);
            peak(|| {
                assert_eq!(
                    atomically(|tx| list.iter(tx).sum::<TxResult<u64>>()),
                    499_999_500_000
                )
            })
        })
    });
    assert!(
        global < 40 * MB && multi < 7 * MB,
        "{global} bytes, and {multi}"
    );
}

#[test]
fn a_warm_transaction_that_replaces_a_small_struct_hardly_ever_allocates() {
    #[derive(Clone, Default)]
    struct Account {
        balance: i64,
        _history: [u64; 3],
    }
    each_policy(|_| {
        let (from, to) = (TVar::<Account>::default(), TVar::<Account>::default());
        let transactions: [&dyn Fn(); 3] = [
            &|| from.store(Account::default()),
            &|| atomically(|tx| to.write(tx, from.read(tx)?)),
            &|| {
                atomically(|tx| {
                    from.update(tx, |account| account.balance -= 1)?;
                    to.update(tx, |account| account.balance += 1)
                });
            },
        ];
        for transaction in transactions {
            (0..5_000).for_each(|_| transaction());
            let (requested, ()) = requests(|| (0..20_000).for_each(|_| transaction()));
            assert!(
                requested.count < 200,
                "{requested:?} in 20,000 transactions"
            );
        }
    });
}

/// The engine's thread-locals are destroyed before the user's or after, or are first used only then.
#[test]
fn a_thread_that_uses_the_engine_as_it_ends_leaves_nothing() {
    struct Farewell(TVar<String>);

    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.store("x".repeat(500));
            drop(TVar::new(self.0.load()));
        }
    }
    thread_local!(static AT_EXIT: RefCell<Option<Farewell>> = const { RefCell::new(None) });

    each_policy(|_| {
        let text = TVar::new(String::new());
        let live_and_die = |round: usize| {
            let text = text.clone();
            let life = move || {
                (round % 3 == 1).then(|| text.load());
                AT_EXIT.set(Some(Farewell(text.clone())));
                (round % 3 == 2).then(|| text.load());
            };
            thread::spawn(life).join().unwrap();
        };
        (0..3).for_each(live_and_die);
        let (bytes, ()) = growth(|| (0..300).for_each(live_and_die));
        assert!(bytes < 32 * 1024, "{bytes} bytes are left");
    });
}
