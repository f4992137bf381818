//! `genome`: rebuild a gene from many overlapping segments of it.
//!
//! The threads first drop the duplicates through a hash set. Each segment that is left starts as a
//! chain of its own. Then, from the longest overlap down, they put each chain's first letters in a
//! hash map, look up each chain's last letters in it, and join the chains that match.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::time::Instant;

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;
use hashbrown::hash_table::{Entry, HashTable};
use stm_collections::{TArray, THashMap, THashSet};
use stm_core::atomically;

use crate::harness::{
    Case, Hasher, Input, Outcome, Rng, Settings, Subject, Threads, Trial, Workload, hasher,
    transact,
};
use crate::locks::Lock;
use crate::one_lock_subjects;

/// The `genome` workload.
pub const WORKLOAD: Workload = Workload {
    name: "genome",
    about: "drop duplicate segments of a gene through a hash set, then chain the rest by their overlaps",
    threads: Threads::PROGRAM,
    flags: &[],
    cases: |settings| Ok(vec![case::<32>(settings), case::<64>(settings)]),
};

/// The segments that one transaction inserts.
const CHUNK: usize = 12;

/// The first stage, for segments of `N` letters.
trait Sieve<const N: usize>: Sync {
    fn new() -> Self;
    /// Inserts segments atomically, and adds those that were new to `fresh`.
    fn insert(&self, segments: &[[u8; N]], fresh: &mut Vec<[u8; N]>);
}

/// The table inside std's `HashSet`. It takes a hash, so the twin can hash before it locks.
type Seen<const N: usize> = HashTable<[u8; N]>;

#[inline]
fn hash(letters: &[u8]) -> u64 {
    hasher().hash_one(letters)
}

impl<const N: usize, L: Lock<Data = Seen<N>>> Sieve<N> for L {
    fn new() -> Self {
        Self::around(Seen::default())
    }

    fn insert(&self, segments: &[[u8; N]], fresh: &mut Vec<[u8; N]>) {
        let hashes: [_; CHUNK] = std::array::from_fn(|at| segments.get(at).map_or(0, |s| hash(s)));
        self.with(|seen| {
            for (&segment, own) in segments.iter().zip(hashes) {
                if let Entry::Vacant(place) = seen.entry(own, |s| *s == segment, |s| hash(s)) {
                    fresh.push(*place.insert(segment).get());
                }
            }
        });
    }
}

impl<const N: usize> Sieve<N> for THashSet<[u8; N], Hasher> {
    fn new() -> Self {
        Self::with_hasher(hasher())
    }

    fn insert(&self, segments: &[[u8; N]], fresh: &mut Vec<[u8; N]>) {
        let (before, fresh) = (fresh.len(), RefCell::new(fresh));
        transact(|tx| {
            let mut fresh = fresh.borrow_mut();
            fresh.truncate(before);
            for &segment in segments {
                if THashSet::insert(self, tx, segment)? {
                    fresh.push(segment);
                }
            }
            Ok(())
        });
    }
}

/// The segment that follows another, and the letters that the two share.
#[derive(Clone, Copy)]
struct Link {
    next: usize,
    overlap: usize,
}

/// The second stage. A segment is known by its number, and a chain by its last segment.
/// Every method is atomic.
trait Chains: Sync {
    fn new(segments: usize) -> Self;
    /// The first segment of a chain.
    fn first(&self, last: usize) -> usize;
    /// Lets other chains find the one whose `first` segment begins with `prefix`.
    fn offer(&self, prefix: &[u8], first: usize);
    /// Appends another chain that begins with `suffix`, and says whether there was one.
    fn join(&self, last: usize, suffix: &[u8]) -> bool;
    fn links(&self) -> Vec<Option<Link>>;
}

struct Twin {
    by_prefix: HashTable<(Vec<u8>, usize)>,
    /// For the segment at either end of a chain, the one at the other end.
    other_end: Vec<usize>,
    links: Vec<Option<Link>>,
}

impl<L: Lock<Data = Twin>> Chains for L {
    fn new(segments: usize) -> Self {
        Self::around(Twin {
            by_prefix: HashTable::new(),
            other_end: (0..segments).collect(),
            links: vec![None; segments],
        })
    }

    fn first(&self, last: usize) -> usize {
        self.with(|twin| twin.other_end[last])
    }

    fn offer(&self, prefix: &[u8], first: usize) {
        let (own, entry) = (hash(prefix), (prefix.to_vec(), first));
        self.with(|twin| {
            let place = twin.by_prefix.entry(own, |e| e.0 == prefix, |e| hash(&e.0));
            place.insert(entry);
        });
    }

    fn join(&self, last: usize, suffix: &[u8]) -> bool {
        let own = hash(suffix);
        self.with(|twin| {
            let first = twin.other_end[last];
            let found = twin.by_prefix.find_entry(own, |entry| entry.0 == suffix);
            let next = found.ok().map(|entry| entry.remove().0.1);
            let Some(next) = next.filter(|&next| next != first) else {
                return false;
            };
            let (new_last, overlap) = (twin.other_end[next], suffix.len());
            twin.links[last] = Some(Link { next, overlap });
            twin.other_end[first] = new_last;
            twin.other_end[new_last] = first;
            true
        })
    }

    fn links(&self) -> Vec<Option<Link>> {
        self.with(|twin| twin.links.clone())
    }
}

struct Transactional {
    by_prefix: THashMap<Vec<u8>, usize, Hasher>,
    other_end: TArray<usize>,
    links: TArray<Option<Link>>,
}

impl Chains for Transactional {
    fn new(segments: usize) -> Self {
        Self {
            by_prefix: THashMap::with_hasher(hasher()),
            other_end: (0..segments).collect(),
            links: TArray::from_fn(segments, |_| None),
        }
    }

    fn first(&self, last: usize) -> usize {
        transact(|tx| self.other_end.read(tx, last))
    }

    fn offer(&self, prefix: &[u8], first: usize) {
        transact(|tx| self.by_prefix.set(tx, prefix.to_vec(), first));
    }

    fn join(&self, last: usize, suffix: &[u8]) -> bool {
        transact(|tx| {
            let first = self.other_end.read(tx, last)?;
            let next = self.by_prefix.remove(tx, suffix)?;
            let Some(next) = next.filter(|&next| next != first) else {
                return Ok(false);
            };
            let (new_last, overlap) = (self.other_end.read(tx, next)?, suffix.len());
            self.links.set(tx, last, Some(Link { next, overlap }))?;
            self.other_end.set(tx, first, new_last)?;
            self.other_end.set(tx, new_last, first)?;
            Ok(true)
        })
    }

    fn links(&self) -> Vec<Option<Link>> {
        atomically(|tx| self.links.to_vec(tx))
    }
}

/// A random gene, and segments from random places in it.
struct Sample<const N: usize> {
    gene: Vec<u8>,
    segments: Vec<[u8; N]>,
}

impl<const N: usize> Sample<N> {
    fn generate(letters: u32, segments: u32, rng: &mut Rng) -> Self {
        let letter = |_| b"ACGT"[rng.below(4) as usize];
        let gene: Vec<u8> = (0..letters).map(letter).collect();
        // A segment starts at every fourth letter, the last possible start included. So the gene is
        // covered, by overlaps too long to occur by chance.
        let last_start = letters - N as u32;
        let mut starts: Vec<u32> = (0..=last_start).step_by(4).collect();
        starts.resize_with(segments as usize, || rng.below(last_start + 1));
        let segment = |place: u32| {
            let start = starts[place as usize] as usize;
            std::array::from_fn(|offset| gene[start + offset])
        };
        let segments = rng.permutation(segments).into_iter().map(segment).collect();
        Self { gene, segments }
    }
}

fn case<const N: usize>(settings: &Settings) -> Case {
    let full = (65_536, 1 << 20);
    let (letters, segments) = settings.scale.pick((1024, 2048), full, full);
    let mut rng = Rng::new(settings.seed, 0);
    let input = Input::new(move || Sample::<N>::generate(letters, segments, &mut rng));
    let mut subjects = one_lock_subjects!("", |L| input.to(run::<N, L<Seen<N>>, L<Twin>>));
    let transactional = run::<N, THashSet<[u8; N], Hasher>, Transactional>;
    subjects.push(Subject::stm(input.to(transactional)));
    super::case(format!("{N} letters, {segments} segments"), subjects)
}

/// Splits `items` among the threads, and returns all that `step` pushes for them.
fn gather<I: Sync, T: Send>(
    trial: &Trial,
    stages: &mut Vec<Outcome>,
    items: &[I],
    step: impl Fn(&I, &mut Vec<T>) + Sync,
) -> Result<Vec<T>> {
    let step = |index, _: &mut _, found: &mut _| step(&items[index as usize], found);
    let (outcome, found) = trial.divided(items.len() as u32, |_| Vec::new(), step)?;
    stages.push(outcome);
    Ok(found.into_iter().flatten().collect())
}

/// One operation is one segment of the input. The time includes what one thread does between stages.
fn run<const N: usize, S: Sieve<N>, C: Chains>(
    trial: &Trial,
    sample: &Sample<N>,
) -> Result<Outcome> {
    let chunks: Vec<_> = sample.segments.chunks(CHUNK).collect();
    let (start, mut stages) = (Instant::now(), Vec::new());
    let sieve = CachePadded::new(S::new());
    let unique = gather(trial, &mut stages, &chunks, |chunk, fresh| {
        sieve.insert(chunk, fresh)
    })?;

    let chains = CachePadded::new(C::new(unique.len()));
    let mut lasts: Vec<usize> = (0..unique.len()).collect();
    for overlap in (1..N).rev() {
        if lasts.len() == 1 {
            break;
        }
        gather(trial, &mut stages, &lasts, |&last, _: &mut Vec<()>| {
            let first = chains.first(last);
            chains.offer(&unique[first][..overlap], first);
        })?;
        lasts = gather(trial, &mut stages, &lasts, |&last, unjoined| {
            if !chains.join(last, &unique[last][N - overlap..]) {
                unjoined.push(last);
            }
        })?;
    }
    let outcome = Outcome {
        ops: sample.segments.len() as u64,
        ..Outcome::sum(&stages, start.elapsed())
    };

    ensure!(lasts.len() == 1, "{} chains are left, not one", lasts.len());
    let (first, links) = (chains.first(lasts[0]), chains.links());
    let chain = std::iter::successors(links[first], |link| links[link.next]).take(links.len());
    let rest = chain.flat_map(|link| &unique[link.next][link.overlap..]);
    let gene = unique[first].iter().chain(rest);
    ensure!(gene.eq(&sample.gene), "the chain does not spell the gene");
    Ok(outcome.with_metric("distinct_segments", unique.len() as f64))
}
