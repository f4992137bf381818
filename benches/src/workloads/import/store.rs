//! A store of rows with four indexes, and one timed import into it.
//!
//! The benchmarks of single operations compile this file too, so it uses nothing else of this crate.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use stm_collections::hash_map::RandomState;
use stm_collections::{TBTreeMap, TBTreeSet, THashMap};
use stm_core::{TVar, atomically, snapshot};

/// A customer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    id: u64,
    email: String,
    city: String,
    joined: u64,
    score: u64,
}

impl Row {
    fn new(id: u64, random: &mut fastrand::Rng) -> Self {
        Self {
            id,
            email: format!("customer{id}@example.org"),
            city: format!("city {}", random.u32(..200)),
            joined: random.u64(..10_000),
            score: random.u64(..1000),
        }
    }
}

/// Rows by id, with an index on each other field, and a counter that has nothing to do with them.
pub trait Store: Default + Sync {
    /// Adds all the rows at one instant.
    fn import(&self, rows: &[Row]);
    /// Adds 1 to a row's score.
    fn reward(&self, id: u64);
    /// Adds 1 to the counter.
    fn count_visit(&self);
    /// A copy of the rows and indexes.
    fn tables(&self) -> Tables;
}

/// The store in std's collections.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tables {
    rows: BTreeMap<u64, Row>,
    by_email: HashMap<String, u64, RandomState>,
    by_city: BTreeSet<(String, u64)>,
    by_joined: BTreeSet<(u64, u64)>,
    by_score: BTreeSet<(u64, u64)>,
}

/// One lock around the store, and another around the counter.
#[derive(Debug, Default)]
pub struct Locked(Mutex<Tables>, Mutex<u64>);

impl Store for Locked {
    fn import(&self, rows: &[Row]) {
        let mut tables = self.0.lock().unwrap();
        for row in rows {
            tables.by_email.insert(row.email.clone(), row.id);
            tables.by_city.insert((row.city.clone(), row.id));
            tables.by_joined.insert((row.joined, row.id));
            tables.by_score.insert((row.score, row.id));
            tables.rows.insert(row.id, row.clone());
        }
    }

    fn reward(&self, id: u64) {
        let tables = &mut *self.0.lock().unwrap();
        let row = tables.rows.get_mut(&id).expect("no row is removed");
        tables.by_score.remove(&(row.score, id));
        row.score += 1;
        tables.by_score.insert((row.score, id));
    }

    fn count_visit(&self) {
        *self.1.lock().unwrap() += 1;
    }

    fn tables(&self) -> Tables {
        self.0.lock().unwrap().clone()
    }
}

/// The store in transactional collections.
#[derive(Debug, Default)]
pub struct Transactional {
    rows: TBTreeMap<u64, Row>,
    by_email: THashMap<String, u64>,
    by_city: TBTreeSet<(String, u64)>,
    by_joined: TBTreeSet<(u64, u64)>,
    by_score: TBTreeSet<(u64, u64)>,
    visits: TVar<u64>,
}

impl Store for Transactional {
    fn import(&self, rows: &[Row]) {
        atomically(|tx| {
            rows.iter().try_for_each(|row| {
                self.by_email.insert(tx, row.email.clone(), row.id)?;
                self.by_city.insert(tx, (row.city.clone(), row.id))?;
                self.by_joined.insert(tx, (row.joined, row.id))?;
                self.by_score.insert(tx, (row.score, row.id))?;
                self.rows.insert(tx, row.id, row.clone()).map(drop)
            })
        });
    }

    fn reward(&self, id: u64) {
        atomically(|tx| {
            let score = self.rows.modify(tx, &id, |row| {
                row.score += 1;
                row.score
            })?;
            let score = score.expect("no row is removed");
            self.by_score.remove(tx, &(score - 1, id))?;
            self.by_score.insert(tx, (score, id))
        });
    }

    fn count_visit(&self) {
        atomically(|tx| self.visits.modify(tx, |visits| visits + 1));
    }

    fn tables(&self) -> Tables {
        snapshot(|tx| {
            Ok(Tables {
                rows: self.rows.iter(tx).collect::<Result<_, _>>()?,
                by_email: self.by_email.iter(tx).collect::<Result<_, _>>()?,
                by_city: self.by_city.iter(tx).collect::<Result<_, _>>()?,
                by_joined: self.by_joined.iter(tx).collect::<Result<_, _>>()?,
                by_score: self.by_score.iter(tx).collect::<Result<_, _>>()?,
            })
        })
    }
}

/// The figures of one import.
#[derive(Debug)]
pub struct Import {
    /// How long the import took.
    pub elapsed: Duration,
    /// The longest that the bystander, who only writes the counter, took over one write.
    pub longest_stall: Duration,
}

/// Imports `count` rows into a store that has a twentieth as many. If `contested`, a writer
/// changes one of the old rows every millisecond meanwhile, and a bystander writes the counter.
/// Returns `None` if the store ends up wrong.
pub fn import<S: Store>(count: usize, contested: bool, seed: u64) -> Option<Import> {
    let mut random = fastrand::Rng::with_seed(seed);
    let ids = 0..(count + count.div_ceil(20)) as u64;
    let mut rows = Vec::from_iter(ids.map(|id| Row::new(id, &mut random)));
    random.shuffle(&mut rows);
    let (new, old) = rows.split_at(count);
    let store = S::default();
    store.import(old);

    // Relaxed: the flag carries no data, and the threads' results travel through `join`.
    let running = AtomicBool::new(contested);
    let every = |pause, step: &mut dyn FnMut()| {
        while running.load(Relaxed) {
            step();
            thread::sleep(pause);
        }
    };
    let (mut rewarded, mut longest_stall) = (Vec::new(), Duration::ZERO);
    let elapsed = thread::scope(|scope| {
        scope.spawn(|| {
            every(Duration::from_millis(1), &mut || {
                let id = old[random.usize(..old.len())].id;
                store.reward(id);
                rewarded.push(id);
            });
        });
        scope.spawn(|| {
            every(Duration::from_micros(200), &mut || {
                let start = Instant::now();
                store.count_visit();
                longest_stall = longest_stall.max(start.elapsed());
            });
        });
        let start = Instant::now();
        // A panic must stop the other two as well, or the scope would wait for them for ever.
        let _stop = Stop(&running);
        store.import(new);
        start.elapsed()
    });

    let expected = Locked::default();
    expected.import(&rows);
    rewarded.into_iter().for_each(|id| expected.reward(id));
    (store.tables() == *expected.0.lock().unwrap()).then_some(Import {
        elapsed,
        longest_stall,
    })
}

/// Clears a flag when it is dropped.
struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(false, Relaxed);
    }
}
