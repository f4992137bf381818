//! What a table promises beyond giving the answers of std's maps.

use std::collections::BTreeSet;
use std::fmt::Debug;
use std::ops::Bound::{Excluded, Included, Unbounded};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use stm_collections::btree_map::TPairSet;
use stm_collections::{Index, TBTreeMap, TTable, UniqueIndex};
use stm_core::{Snapshot, Tx, TxResult, View, reclaim};
use stm_tests::{Drops, Tracked, each_policy};

use crate::conflicts::{conflict, each_multi_lock_policy};
use crate::support::{atomically, in_threads, once};

#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
struct User {
    email: String,
    city: String,
    tags: Vec<String>,
    visits: u64,
}

struct Users {
    rows: TTable<String, User>,
    by_email: UniqueIndex<String, String, User>,
    by_city: Index<String, String, User>,
    by_tag: Index<String, String, User>,
}

impl Users {
    fn empty() -> Self {
        let mut table = TTable::<String, User>::builder();
        Self {
            by_email: table.unique("email", |user| user.email.clone()),
            by_city: table.index("city", |user| user.city.clone()),
            by_tag: table.index_many("tag", |user| user.tags.clone()),
            rows: table.build(),
        }
    }

    fn of(names: &[&str]) -> Self {
        let users = Self::empty();
        for &name in names {
            atomically(|tx| users.rows.insert(tx, name.into(), user(name))).unwrap();
        }
        users
    }
}

fn user(name: &str) -> User {
    User {
        email: format!("{name}@example.org"),
        city: "Oslo".into(),
        tags: vec!["new".into(), "staff".into()],
        visits: 0,
    }
}

#[test]
fn a_change_writes_only_the_indexes_whose_keys_it_alters() {
    let changes: [(fn(&mut User), _); 5] = [
        (|user| user.visits += 1, [false; 3]),
        (
            |user| user.tags = ["staff", "new", "staff"].map(String::from).into(),
            [false; 3],
        ),
        (|user| user.email.push('x'), [true, false, false]),
        (|user| user.city.push('x'), [false, true, false]),
        (|user| user.tags.truncate(1), [false, false, true]),
    ];
    type Reader = fn(&Users, &Tx<'_>) -> TxResult<()>;
    // Each of these reads the only leaf of one index, and no row.
    let readers: [Reader; 3] = [
        |users, tx| users.by_email.key(tx, "ash@example.org").map(drop),
        |users, tx| users.by_city.keys(tx, "Oslo").map(drop),
        |users, tx| users.by_tag.keys(tx, "staff").map(drop),
    ];
    each_multi_lock_policy(|| {
        for (change, expected) in changes {
            for by_inserting in [false, true] {
                let is_written = readers.map(|read| {
                    let (users, mut changed) = (Users::of(&["ash"]), user("ash"));
                    change(&mut changed);
                    // A transaction that writes nothing commits without a check.
                    let other = stm_core::TVar::new(0);
                    conflict(
                        |tx| read(&users, tx).and_then(|()| other.write(tx, 1)),
                        |tx| match by_inserting {
                            true => users
                                .rows
                                .insert(tx, "ash".into(), changed.clone())
                                .map(drop),
                            false => users.rows.modify(tx, "ash", change).map(drop),
                        },
                    )
                });
                assert_eq!(is_written, expected);
            }
        }
    });
}

#[test]
fn of_many_threads_that_want_one_unique_key_one_gets_it() {
    each_policy(|_| {
        let users = Users::empty();
        let wins = in_threads(4, |thread| {
            let wins = |n: &u32| {
                let (key, row) = (format!("{n} {thread}"), user(&n.to_string()));
                atomically(|tx| users.rows.insert(tx, key.clone(), row.clone())).is_ok()
            };
            (0..200).filter(wins).count()
        });
        assert_eq!(wins.iter().sum::<usize>(), 200);
        assert_eq!(atomically(|tx| users.by_city.keys(tx, "Oslo")).len(), 200);
    });
}

#[test]
fn an_index_outlives_its_table_and_stays_in_force_without_its_handle() {
    once(|| {
        let (drops, mut table) = (Drops::default(), TTable::<u8, Tracked>::builder());
        let by_parity = table.index("parity", |row| row.value % 2);
        drop(table.unique("value", |row| row.value));
        let table = table.build();
        atomically(|tx| table.insert(tx, 1, drops.track(7))).unwrap();
        let duplicate = atomically(|tx| table.insert(tx, 2, drops.track(7))).unwrap_err();
        assert_eq!(
            duplicate.to_string(),
            "another row has that key in the unique index `value`"
        );
        drop(table);
        reclaim();
        let odd = |tx: &mut Tx<'_>| {
            by_parity
                .get(tx, &1)
                .map(|entry| Ok(entry?.1.value))
                .collect()
        };
        assert_eq!(atomically::<Vec<_>>(odd), [7]);
        drop(by_parity);
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn an_inconsistent_key_function_spoils_only_its_index_and_only_until_clear() {
    static CALLS: AtomicU64 = AtomicU64::new(0);
    let fickle = |_: &u64| CALLS.fetch_add(1, SeqCst) % 101;
    each_policy(|_| {
        let mut table = TTable::<u64, u64>::builder();
        let (unique, shared) = (
            table.unique("unique", fickle),
            table.index("shared", fickle),
        );
        let (sound, table) = (table.index("sound", |row| row % 3), table.build());
        let (mut std, mut random) = (
            std::collections::BTreeMap::new(),
            fastrand::Rng::with_seed(1),
        );
        for row in 0..500 {
            let key = random.u64(..30);
            if random.bool() {
                assert_eq!(atomically(|tx| table.remove(tx, &key)), std.remove(&key));
            } else if let Ok(old) = atomically(|tx| table.insert(tx, key, row)) {
                assert_eq!(old, std.insert(key, row));
            }
            let stale: Vec<_> =
                atomically(|tx| unique.range(tx, ..).chain(shared.range(tx, ..)).collect());
            assert!(stale.iter().all(|(key, row)| std.get(key) == Some(row)));
            assert_eq!(atomically(|tx| Ok(sound.range(tx, ..).count())), std.len());
        }
        let entries = || {
            atomically(|tx| {
                (0..101)
                    .map(|key| Ok(shared.keys(tx, &key)?.len()))
                    .sum::<TxResult<usize>>()
            })
        };
        assert!(entries() > std.len());
        atomically(|tx| table.clear(tx));
        assert_eq!(entries(), 0);
    });
}

#[test]
fn a_view_shows_the_indexes_as_they_were() {
    each_policy(|_| {
        let (users, view) = (Users::of(&["ash", "elm"]), View::now());
        atomically(|tx| {
            users
                .rows
                .modify(tx, "ash", |user| user.city = "Rome".into())
        })
        .unwrap();
        atomically(|tx| users.rows.remove(tx, "elm"));
        let in_oslo = |tx: &Tx<'_>| users.by_city.get(tx, "Oslo").collect::<TxResult<Vec<_>>>();
        assert_eq!(
            view.read(in_oslo),
            ["ash", "elm"].map(|name| (name.into(), user(name)))
        );
        assert_eq!(atomically(|tx| in_oslo(tx)), []);
    });
}

#[test]
fn a_borrowed_row_outlasts_later_writes_and_a_walk_ends_at_its_first_error() {
    each_policy(|_| {
        let users = Users::of(&["ash", "elm", "oak"]);
        atomically(|tx| {
            tx.optional(|tx| {
                let mut rows = users.by_tag.get(tx, "new");
                assert!(rows.next().is_some_and(|row| row.is_ok()) && tx.retry::<()>().is_err());
                assert!(rows.next().is_some_and(|row| row.is_err()) && rows.next().is_none());
                Ok(())
            })?;
            let rows: Vec<_> = users
                .by_city
                .get(tx, "Oslo")
                .refs()
                .collect::<TxResult<_>>()?;
            for (name, row) in &rows {
                assert_eq!(users.rows.remove(tx, name.as_str())?.as_ref(), Some(&**row));
            }
            assert!(rows.len() == 3 && users.rows.is_empty(tx)?);
            Ok(())
        });
    });
}

#[test]
fn a_table_prints_and_saves_as_a_map_and_loads_by_inserting() {
    const FILE: &str = include_str!("fixtures/table.json");
    fn is_a_handle<T: Clone + Send + Sync + UnwindSafe + RefUnwindSafe>(_: &T) {}
    once(|| {
        let (users, saved): (_, std::collections::BTreeMap<String, User>) =
            (Users::empty(), serde_json::from_str(FILE).unwrap());
        for (name, row) in &saved {
            atomically(|tx| users.rows.insert(tx, name.clone(), row.clone())).unwrap();
        }
        assert_eq!(
            atomically(|tx| users.by_tag.keys(tx, "staff")),
            ["ash", "elm"]
        );
        let rows = Snapshot::new(&users.rows);
        assert_eq!(serde_json::to_string(&rows).unwrap(), FILE.trim_end());
        assert_eq!(
            postcard::to_stdvec(&rows).unwrap(),
            postcard::to_stdvec(&saved).unwrap()
        );
        assert_eq!(format!("{:?}", users.rows), format!("TTable({saved:?})"));
        assert_eq!(format!("{:?}", users.by_city), r#"Index("city")"#);
        is_a_handle(&(users.rows, users.by_email, users.by_city));
    });
}

#[test]
fn a_hashed_index_finds_rows_and_refuses_duplicates() {
    each_policy(|_| {
        let mut table = TTable::<u8, User>::builder();
        let by_email = table.unique_hashed("email", |user| user.email.clone());
        let users = table.build();
        for (id, name) in [(1, "ash"), (2, "elm")] {
            atomically(|tx| users.insert(tx, id, user(name))).unwrap();
        }
        let rename = |name| atomically(|tx| users.modify(tx, &2, |row| *row = user(name)));
        assert_eq!(rename("ash").unwrap_err().index(), "email");
        let find = |name| atomically(|tx| by_email.get(tx, &user(name).email));
        assert_eq!(
            ["ash", "elm"].map(find),
            [Some((1, user("ash"))), Some((2, user("elm")))]
        );
        assert_eq!(rename("oak"), Ok(Some(())));
        assert_eq!(["elm", "oak"].map(find), [None, Some((2, user("oak")))]);
    });
}

#[test]
fn pages_follow_one_another_through_rows_that_share_an_index_key() {
    each_policy(|_| {
        let mut table = TTable::<u32, u32>::builder();
        let (by_rest, table) = (table.index("rest", |row| row % 7), table.build());
        atomically(|tx| (0..100).try_for_each(|id| table.insert(tx, id, id).map(drop)));
        let all: Vec<_> = atomically(|tx| by_rest.range(tx, ..).collect());
        let (mut paged, mut start) = (Vec::new(), Unbounded);
        while paged.len() < 100 {
            let page = atomically(|tx| by_rest.range_of_pairs(tx, (start, Unbounded)).page(9));
            assert_eq!(page.len(), 9.min(100 - paged.len()));
            start = Excluded(page.last().map(|&(id, row)| (row % 7, id)).unwrap());
            paged.extend(page);
        }
        assert_eq!(paged, all);
        let before = |limit| atomically(|tx| by_rest.range_of_pairs(tx, ..(1, 8)).page_back(limit));
        assert_eq!(before(3), [(1, 1), (98, 98), (91, 91)]);
        assert_eq!([0, usize::MAX].map(|limit| before(limit).len()), [0, 16]);
    });
}

#[test]
fn a_map_lends_many_values_at_once_and_revises_only_when_asked() {
    each_policy(|_| {
        let map = TBTreeMap::from([(1, "ash".to_string()), (2, "elm".to_string())]);
        atomically(|tx| {
            assert!(map.revise(tx, &1, |key, old| Some(format!("{key} {old}")))?);
            assert!(
                map.revise(tx, &2, |_, _| None)? && !map.revise(tx, &3, |_, _| unreachable!())?
            );
            let values = map.get_many_ref(tx, [2, 3, 1].iter())?;
            map.modify(tx, &1, String::clear)?;
            let values = values
                .iter()
                .map(|value| value.as_ref().map(|text| text.as_str()));
            assert!(values.eq([Some("elm"), None, Some("1 ash")]));
            Ok(())
        });
    });
}

/// Fills a set of pairs to three levels and empties it, beside std's set. Many leaves have the same first part.
fn swell_and_ebb<A, B>(first: fn(u32) -> A, second: fn(u32) -> B)
where
    A: Ord + Clone + Debug + Send + Sync + 'static,
    B: Ord + Clone + Debug + Send + Sync + 'static,
{
    let (ours, mut std) = (TPairSet::new(), BTreeSet::new());
    let (mut random, mut numbers) = (fastrand::Rng::with_seed(1), Vec::from_iter(0..600));
    for adds in [true, false] {
        random.shuffle(&mut numbers);
        for (step, &number) in numbers.iter().enumerate() {
            let (a, b) = (first(number % 5), second(number));
            let change = |tx: &mut Tx<'_>| match adds {
                true => ours.insert(tx, a.clone(), b.clone()),
                false => ours.remove(tx, &a, &b),
            };
            assert_eq!(
                atomically(|tx| Ok([change(tx)?, change(tx)?])),
                [true, false]
            );
            let pair = (a.clone(), b.clone());
            assert!(if adds {
                std.insert(pair)
            } else {
                std.remove(&pair)
            });
            if step % 20 == 0 {
                // A separator that outlived its entry would now point to freed memory.
                reclaim();
                let range = |start, end| -> Vec<_> {
                    atomically(|tx| {
                        ours.range_ref(tx, start, end)
                            .map(|pair| pair.map(|(a, b)| (A::clone(&a), B::clone(&b))))
                            .collect()
                    })
                };
                let those = |test: &dyn Fn(&&(A, B)) -> bool| {
                    Vec::from_iter(std.iter().filter(test).cloned())
                };
                assert_eq!(
                    range(Excluded((&a, None)), Unbounded),
                    those(&|pair| pair.0 > a)
                );
                assert_eq!(
                    range(Unbounded, Excluded((&a, None))),
                    those(&|pair| pair.0 < a)
                );
                assert_eq!(
                    range(Included((&a, None)), Included((&a, Some(&b)))),
                    those(&|pair| pair.0 == a && pair.1 <= b)
                );
            }
        }
    }
}

#[test]
fn a_set_of_pairs_agrees_with_std_whichever_parts_are_boxed() {
    each_policy(|_| {
        swell_and_ebb(|n| n, |n| n);
        swell_and_ebb(|n| n, |n| n.to_string());
        swell_and_ebb(|n| n.to_string(), |n| n);
    });
}
