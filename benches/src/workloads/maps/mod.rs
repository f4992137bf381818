//! `hash`, `tree` and `strings`: a mix of searches, inserts and removes on a half-full map.

mod driver;
mod locked;
mod peers;
mod stm;

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, RwLock};

use anyhow::Result;
use stm_collections::{TBTreeMap, THashMap, TTreeMap};

pub use driver::{Item, Map, Op, Verb, check, run};

use crate::harness::Flag::{Batch, Duration, Keys, Mix, Zipf};
use crate::harness::{Case, Flag, Hasher, Load, Settings, Subject, Threads, Workload};
use crate::libitm::{self, Structure};
use crate::locks::{Hopscotch, RedBlack, Segmented};
use crate::one_lock_subjects;

const FLAGS: &[Flag] = &[Keys, Mix, Zipf, Batch, Duration];

/// Hash tables of integers.
pub const HASH: Workload = Workload {
    name: "hash",
    about: "search, insert and remove integers in a half-full hash table",
    threads: Threads::STANDARD,
    flags: FLAGS,
    cases: |settings| cases(settings, &[65_536], hash),
};

/// Ordered maps of integers.
pub const TREE: Workload = Workload {
    name: "tree",
    about: "search, insert and remove integers in a half-full ordered map",
    threads: Threads::STANDARD,
    flags: FLAGS,
    cases: |settings| cases(settings, &[1024, 65_536], tree),
};

/// Hash tables of strings.
pub const STRINGS: Workload = Workload {
    name: "strings",
    about: "search, insert and remove String keys and values in a half-full hash table",
    threads: Threads::STANDARD,
    flags: FLAGS,
    cases: |settings| cases(settings, &[16_384], hash_tables::<String>),
};

fn cases(settings: &Settings, sizes: &[u32], of: fn(Load) -> Vec<Subject>) -> Result<Vec<Case>> {
    let case = |load: Load| Case::new(load.name("keys"), of(load));
    Ok(Load::each(settings, sizes).into_iter().map(case).collect())
}

/// Marks a subject that does the operations of a batch one by one.
fn not_atomic(load: Load, subject: Subject) -> Subject {
    match load.batch {
        1 => subject,
        _ => subject.note("cannot make a batch atomic, so it does less than the others"),
    }
}

/// The subjects that `hash` and `strings` share.
fn hash_tables<T: Item>(load: Load) -> Vec<Subject> {
    let dashmap = run::<T, dashmap::DashMap<T, T, Hasher>>(load);
    let rwlock = run::<T, RwLock<HashMap<T, T, Hasher>>>(load);
    let papaya = run::<T, papaya::HashMap<T, T, Hasher>>(load);
    let mut subjects = one_lock_subjects!("-hashmap", |L| run::<T, L<HashMap<T, T, Hasher>>>(load));
    subjects.extend([
        Subject::single_lock("rwlock-hashmap", rwlock),
        Subject::stm(run::<T, THashMap<T, T, Hasher>>(load)),
        not_atomic(load, Subject::peer("dashmap", dashmap)),
        not_atomic(load, Subject::peer("papaya", papaya)),
    ]);
    subjects
}

fn hash(load: Load) -> Vec<Subject> {
    let segments = run::<u64, Segmented>(load);
    let scc = run::<u64, scc::HashMap<u64, u64, Hasher>>(load);
    let mut subjects = hash_tables::<u64>(load);
    subjects.extend([
        Subject::single_lock("mutex-hopscotch", run::<u64, Mutex<Hopscotch>>(load)),
        not_atomic(load, Subject::lock("segment-hopscotch", segments)),
        not_atomic(load, Subject::peer("scc", scc)),
    ]);
    subjects.extend(on_libitm(Structure::Hopscotch, load));
    subjects
}

fn tree(load: Load) -> Vec<Subject> {
    let skiplist = run::<u64, peers::SkipList>(load);
    let scc = run::<u64, scc::TreeIndex<u64, u64>>(load);
    let scc = Subject::peer("scc", scc).note(
        "its TreeIndex is built for reads, and its documentation advises against many removals",
    );
    let mut subjects = one_lock_subjects!("-btreemap", |L| run::<u64, L<BTreeMap<u64, u64>>>(load));
    subjects.extend([
        Subject::single_lock("rwlock-btreemap", run::<u64, RwLock<BTreeMap<_, _>>>(load)),
        Subject::single_lock("mutex-rbtree", run::<u64, Mutex<RedBlack>>(load)),
        Subject::stm(run::<u64, TTreeMap<u64, u64>>(load)),
        Subject::stm_variant("btree", run::<u64, TBTreeMap<u64, u64>>(load)),
        not_atomic(load, Subject::peer("crossbeam-skiplist", skiplist)),
        not_atomic(load, scc),
    ]);
    subjects.extend(on_libitm(Structure::RedBlack, load));
    subjects
}

fn on_libitm(structure: Structure, load: Load) -> impl Iterator<Item = Subject> {
    libitm::subjects(structure, load, move |fill, change, words| {
        let entries: Vec<_> = words.chunks_exact(2).map(|e| (e[0], e[1])).collect();
        check(&load, fill, change, &entries)
    })
}
