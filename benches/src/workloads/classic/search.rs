//! `search`: an inverted index, called directly and through a thread pool.
//!
//! All threads share the words, but each has documents of its own. So each knows what its removes
//! must return, and the end state must be that of a sequential run in each document's order.

use std::collections::BTreeSet;
use std::hint::black_box;
use std::num::NonZeroUsize;
use std::ops::Range;
use std::sync::Arc;

use anyhow::{Result, ensure};

use crate::classic::search::{
    Chained, Document, Index, OnHashMap, OnTrie, OneMutex, Pooled, Reply, Sequential, Trie, Word,
};
use crate::harness::{
    Case, Flag, Input, Keys, Outcome, Rng, Settings, Subject, Threads, Trial, Workload,
};

/// The `search` workload.
pub const WORKLOAD: Workload = Workload {
    name: "search",
    about: "search an inverted index while documents come and go, directly and through futures",
    threads: Threads::new(&[2, 8], &[1, 2, 4, 8], &[1, 2, 4, 8, 16]),
    flags: &[Flag::Zipf],
    cases,
};

const WORDS_PER_DOCUMENT: usize = 8;

/// How many calls a thread queues before it awaits them.
const IN_FLIGHT: usize = 256;

#[derive(Clone, Copy)]
struct Load {
    /// The number of words, and of documents. Every second document is in the index at the start.
    size: u32,
    calls: u32,
    /// Adds, and again removes, in 100 calls.
    changes: u32,
    zipf: Option<f64>,
    pooled: bool,
}

fn cases(settings: &Settings) -> Result<Vec<Case>> {
    let size = settings.scale.pick(1_000, 10_000, 10_000);
    let calls = settings.scale.pick(10_000, 200_000, 1_000_000);
    let case = |name: &str, changes, pooled| {
        let zipf = settings.zipf;
        let input = |pooled| {
            Input::new(move || Load {
                size,
                calls,
                changes,
                zipf,
                pooled,
            })
        };
        let load = input(pooled);
        let mut subjects = vec![
            Subject::single_lock("one-mutex", load.to(run::<OneMutex>)),
            Subject::lock("chained-rwlock", load.to(run::<Chained>)),
            Subject::lock("trie-rwlock", load.to(run::<Trie>)),
            Subject::sequential(input(false).to(run::<Sequential>)),
            Subject::stm(load.to(run::<OnHashMap>)),
            Subject::stm_variant("trie", load.to(run::<OnTrie>)),
        ];
        if pooled {
            subjects[0].note = Some(
                "as for every subject here, latency is the time to queue a call or to \
                 await a batch; reruns in the pool are not counted",
            );
        }
        Case::new(format!("{name}, {size} words"), subjects)
    };
    Ok(vec![
        case("searches", 0, false),
        case("searches and changes", 10, false),
        case("asynchronous searches", 0, true),
        case("asynchronous searches and changes", 10, true),
    ])
}

/// Random words, and documents made of them. A document may repeat a word.
struct Corpus {
    /// In ascending order.
    words: Vec<Word>,
    documents: Vec<Arc<[Word]>>,
}

impl Corpus {
    fn generate(words: u32, documents: u32, rng: &mut Rng) -> Self {
        let mut distinct = BTreeSet::new();
        while distinct.len() < words as usize {
            let letters = (0..3 + rng.below(8)).map(|_| char::from(b'a' + rng.below(26) as u8));
            distinct.insert(Word::from(letters.collect::<String>()));
        }
        let vocabulary = Vec::from_iter(distinct);
        let mut word = |_| vocabulary[rng.below(words) as usize].clone();
        let documents = (0..documents).map(|_| (0..WORDS_PER_DOCUMENT).map(&mut word).collect());
        Self {
            documents: documents.collect(),
            words: vocabulary,
        }
    }

    /// Checks that `index` holds exactly the documents that are `present`.
    fn check(&self, index: &impl Index, present: impl Iterator<Item = bool>) -> Result<()> {
        let mut expected = vec![Vec::new(); self.words.len()];
        let documents = (0..).zip(&self.documents).zip(present);
        for ((document, words), _) in documents.filter(|&(_, present)| present) {
            for word in words.iter() {
                expected[self.words.partition_point(|other| other < word)].push(document);
            }
        }
        for (word, mut expected) in self.words.iter().zip(expected) {
            expected.dedup();
            let found = index.search(word);
            ensure!(
                found == expected,
                "`{word}` lists the documents {found:?}, not {expected:?}"
            );
        }
        Ok(())
    }
}

enum Call<'c> {
    Search(&'c Word),
    Add(Document, &'c Arc<[Word]>),
    /// With the answer that it must get.
    Remove(Document, bool),
}

/// A queued [`Call`].
enum Pending {
    Search(Reply<Vec<Document>>),
    Add(Reply<()>),
    Remove(Reply<bool>, bool),
}

struct Caller {
    turns: Range<u32>,
    rng: Rng,
    first_document: Document,
    /// For each of its documents, whether the calls so far leave it in the index.
    present: Vec<bool>,
    pending: Vec<Pending>,
    wrong: u64,
}

impl Caller {
    fn next_call<'c>(&mut self, load: Load, corpus: &'c Corpus, keys: &Keys) -> Option<Call<'c>> {
        self.turns.next()?;
        let choice = self.rng.below(100);
        if choice >= 2 * load.changes {
            let word = keys.draw(&mut self.rng);
            return Some(Call::Search(&corpus.words[word as usize]));
        }
        let own = self.rng.below(self.present.len() as u32);
        let (document, add) = (self.first_document + own, choice < load.changes);
        let was_present = std::mem::replace(&mut self.present[own as usize], add);
        Some(if add {
            Call::Add(document, &corpus.documents[document as usize])
        } else {
            Call::Remove(document, was_present)
        })
    }

    fn call(&mut self, index: &impl Index, call: Call<'_>) {
        match call {
            Call::Search(word) => _ = black_box(index.search(word)),
            Call::Add(document, words) => index.add(document, words),
            Call::Remove(document, right) => {
                self.wrong += u64::from(index.remove(document) != right)
            }
        }
    }

    fn queue(&mut self, pool: &Pooled<impl Index>, call: Call<'_>) {
        self.pending.push(match call {
            Call::Search(word) => Pending::Search(pool.search(word.clone())),
            Call::Add(document, words) => Pending::Add(pool.add(document, words.clone())),
            Call::Remove(document, right) => Pending::Remove(pool.remove(document), right),
        });
        if self.pending.len() == IN_FLIGHT || self.turns.is_empty() {
            pollster::block_on(self.await_all());
        }
    }

    /// Newest first: by the time that one is answered, so are most others.
    async fn await_all(&mut self) {
        while let Some(pending) = self.pending.pop() {
            match pending {
                Pending::Search(reply) => _ = black_box(reply.await),
                Pending::Add(reply) => reply.await,
                Pending::Remove(reply, right) => self.wrong += u64::from(reply.await != right),
            }
        }
    }
}

fn run<I: Index>(trial: &Trial, &load: &Load) -> Result<Outcome> {
    let documents = load.size.max(trial.threads as u32);
    let corpus = Corpus::generate(load.size, documents, &mut Rng::new(trial.seed, 0));
    let keys = Keys::new(load.size, load.zipf);
    let index = Arc::new(I::default());
    for (document, words) in (0..).zip(&corpus.documents).step_by(2) {
        index.add(document, words);
    }
    let workers = NonZeroUsize::new(trial.threads).filter(|_| load.pooled);
    let pool = workers.map(|workers| Pooled::new(Arc::clone(&index), workers));
    let pool = pool.transpose()?;

    let run = trial.fixed(
        |thread| {
            let own = trial.share(thread, documents);
            Caller {
                turns: trial.share(thread, load.calls),
                rng: trial.rng(thread),
                first_document: own.start,
                present: own.map(|document| document.is_multiple_of(2)).collect(),
                pending: Vec::with_capacity(IN_FLIGHT),
                wrong: 0,
            }
        },
        |caller| {
            let Some(call) = caller.next_call(load, &corpus, &keys) else {
                return false;
            };
            match &pool {
                Some(pool) => caller.queue(pool, call),
                None => caller.call(&*index, call),
            }
            true
        },
    )?;

    let wrong: u64 = run.states.iter().map(|caller| caller.wrong).sum();
    ensure!(wrong == 0, "{wrong} removes gave the wrong answer");
    let present = run.states.into_iter().flat_map(|caller| caller.present);
    corpus.check(&*index, present)?;
    Ok(run.outcome)
}
