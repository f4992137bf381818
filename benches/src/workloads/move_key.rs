//! `move`: one atomic step over two collections, which no concurrent map offers.

use std::cell::RefCell;
use std::collections::{BTreeMap, HashMap};

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;
use stm_collections::{THashMap, TTreeMap};

use super::maps::{self, Map, Verb};
use crate::harness::{
    Case, Flag, Hasher, Load, Outcome, Subject, Tally, Threads, Trial, Workload, transact,
};
use crate::locks::{Lock, PlainMap};
use crate::one_lock_subjects;

/// Keys that go back and forth.
pub const MOVE: Workload = Workload {
    name: "move",
    about: "move a key from a hash map to a tree, or back",
    threads: Threads::STANDARD,
    flags: &[Flag::Keys, Flag::Zipf, Flag::Batch, Flag::Duration],
    cases: |settings| {
        let loads = Load::each(settings, &[1024]).into_iter();
        Ok(loads.map(Load::without_mix).map(case).collect())
    },
};

const NOWHERE: &str = "a key was in neither map";

type Entries = Vec<(u64, u64)>;

/// A hash map and a tree that hold each key once between them.
trait Pair: Sync {
    fn new(hashed: &[u32], ordered: &[u32]) -> Self;
    /// Moves every key at once, and sets its flag if it went into the hash map.
    fn move_all(&self, moves: &mut [(u32, bool)]);
    /// The entries of the hash map and of the tree.
    fn checked_entries(&self) -> Result<(Entries, Entries)>;
}

type Plain = (HashMap<u64, u64, Hasher>, BTreeMap<u64, u64>);

impl<L: Lock<Data = Plain>> Pair for L {
    fn new(hashed: &[u32], ordered: &[u32]) -> Self {
        let entry = |&key: &u32| (u64::from(key), u64::from(key));
        let (mut hash, mut tree) = (HashMap::default(), BTreeMap::new());
        hash.extend(hashed.iter().map(entry));
        tree.extend(ordered.iter().map(entry));
        Self::around((hash, tree))
    }

    #[inline]
    fn move_all(&self, moves: &mut [(u32, bool)]) {
        self.with(|(hash, tree)| {
            for (key, to_hash) in moves {
                let key = u64::from(*key);
                let value = hash.remove(&key);
                *to_hash = value.is_none();
                match value {
                    Some(value) => tree.insert(key, value),
                    None => hash.insert(key, tree.remove(&key).expect(NOWHERE)),
                };
            }
        });
    }

    fn checked_entries(&self) -> Result<(Entries, Entries)> {
        self.with(|(hash, tree)| Ok((hash.checked_entries()?, tree.checked_entries()?)))
    }
}

struct Stm(THashMap<u64, u64, Hasher>, TTreeMap<u64, u64>);

fn filled<M: Map<u64>>(keys: &[u32]) -> M {
    let map = M::empty();
    for &key in keys {
        map.apply(Verb::Insert, &key.into());
    }
    map
}

impl Pair for Stm {
    fn new(hashed: &[u32], ordered: &[u32]) -> Self {
        Self(filled(hashed), filled(ordered))
    }

    #[inline]
    fn move_all(&self, moves: &mut [(u32, bool)]) {
        let Self(hash, tree) = self;
        let moves = RefCell::new(moves);
        transact(|tx| {
            for (key, to_hash) in moves.borrow_mut().iter_mut() {
                let key = u64::from(*key);
                let value = hash.remove(tx, &key)?;
                *to_hash = value.is_none();
                match value {
                    Some(value) => tree.insert(tx, key, value)?,
                    None => {
                        let value = tree.remove(tx, &key)?.expect(NOWHERE);
                        hash.insert(tx, key, value)?
                    }
                };
            }
            Ok(())
        });
    }

    fn checked_entries(&self) -> Result<(Entries, Entries)> {
        Ok((self.0.checked_entries()?, self.1.checked_entries()?))
    }
}

fn case(load: Load) -> Case {
    let mut subjects = one_lock_subjects!("", |L| move |trial| run::<L<Plain>>(load, trial));
    subjects[0].note = Some("one Mutex around std's HashMap and BTreeMap");
    subjects.push(Subject::stm(move |trial| run::<Stm>(load, trial)));
    Case::new(load.name("keys"), subjects)
}

fn run<P: Pair>(load: Load, trial: &Trial) -> Result<Outcome> {
    let (keys, all) = (load.keys(), load.shuffled(trial.seed));
    let (hashed, ordered) = all.split_at(all.len() / 2);
    let pair = CachePadded::new(P::new(hashed, ordered));
    let mut run = trial.timed(
        |thread| {
            // Spare room keeps the threads' small buffers off each other's cache lines.
            let mut moves = Vec::with_capacity(load.batch + 16);
            moves.resize(load.batch, (0, false));
            (trial.rng(thread), Tally::default(), moves)
        },
        |(rng, tally, moves)| {
            moves.fill_with(|| (keys.draw(rng), false));
            pair.move_all(moves);
            for &(key, to_hash) in &*moves {
                tally.add(key, if to_hash { 1 } else { -1 });
            }
        },
    )?;
    let (hash, tree) = pair.checked_entries()?;
    let into_hash = run.states.iter().map(|(_, tally, _)| *tally).sum();
    maps::check(&load, hashed, into_hash, &hash)?;
    ensure!(
        hash.len() + tree.len() == all.len(),
        "a key was lost or copied"
    );
    maps::check(&load, &all, Tally::default(), &[hash, tree].concat())?;
    run.outcome.ops *= load.batch as u64;
    Ok(run.outcome)
}
