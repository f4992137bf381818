//! The index on transactional maps. One transaction keeps both maps in step.

use stm_collections::{THashMap, TTrie};
use stm_core::{Tx, TxResult};

use super::{Document, Index, Postings, Word, withdraw};
use crate::harness::{Hasher, transact};

/// The twin of [`Chained`](super::Chained): two `THashMap`s.
pub type OnHashMap = Transactional<THashMap<Word, Postings, Hasher>>;

/// The twin of [`Trie`](super::Trie): a `TTrie` of words, and a `THashMap` of documents.
pub type OnTrie = Transactional<TTrie<Postings>>;

/// An index that keeps its words in a `W`.
#[derive(Debug, Default)]
pub struct Transactional<W> {
    by_word: W,
    by_document: THashMap<Document, Vec<Word>, Hasher>,
}

/// The documents of a word, if it has any.
type Entry = Option<Postings>;

/// What the index needs from its map of words.
pub trait WordMap: Default + Send + Sync + 'static {
    /// Copies the entry of `word`.
    fn postings(&self, tx: &Tx<'_>, word: &str) -> TxResult<Entry>;

    /// Lets `f` insert, alter or remove the entry of `word`.
    fn change(&self, tx: &mut Tx<'_>, word: &Word, f: impl Fn(&mut Entry)) -> TxResult<()>;
}

impl WordMap for THashMap<Word, Postings, Hasher> {
    fn postings(&self, tx: &Tx<'_>, word: &str) -> TxResult<Entry> {
        self.get(tx, word)
    }

    fn change(&self, tx: &mut Tx<'_>, word: &Word, f: impl Fn(&mut Entry)) -> TxResult<()> {
        self.update(tx, word.clone(), f)
    }
}

impl WordMap for TTrie<Postings> {
    fn postings(&self, tx: &Tx<'_>, word: &str) -> TxResult<Entry> {
        self.get(tx, word)
    }

    fn change(&self, tx: &mut Tx<'_>, word: &Word, f: impl Fn(&mut Entry)) -> TxResult<()> {
        self.update(tx, word, f)
    }
}

impl<W: WordMap> Index for Transactional<W> {
    fn add(&self, document: Document, words: &[Word]) {
        transact(|tx| {
            let known = self.by_document.get_ref(tx, &document)?;
            let old = known.as_deref().map_or(&[][..], Vec::as_slice);
            let mut new = Vec::new();
            for word in words {
                // `old` is sorted. A repeat within `words` does no harm.
                if old.binary_search(word).is_err() {
                    self.by_word.change(tx, word, |entry| {
                        entry.get_or_insert_default().insert(document);
                    })?;
                    new.push(word.clone());
                }
            }
            // Adding nothing new writes nothing, and so disturbs no other transaction.
            if known.is_none() || !new.is_empty() {
                new.extend_from_slice(old);
                new.sort_unstable();
                self.by_document.set(tx, document, new)?;
            }
            Ok(())
        });
    }

    fn remove(&self, document: Document) -> bool {
        transact(|tx| {
            let Some(words) = self.by_document.get_ref(tx, &document)? else {
                return Ok(false);
            };
            for word in words.iter() {
                self.by_word
                    .change(tx, word, |entry| withdraw(entry, document))?;
            }
            self.by_document.delete(tx, &document)
        })
    }

    fn search(&self, word: &str) -> Vec<Document> {
        transact(|tx| self.by_word.postings(tx, word))
            .unwrap_or_default()
            .0
    }
}
