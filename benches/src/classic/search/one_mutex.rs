//! The index as two of std's maps.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use parking_lot::Mutex;

use super::{Document, Index, Postings, Word};
use crate::harness::Hasher;
use crate::locks::{Lock, Unlocked};

/// Variant 1: std's maps under one mutex. Every call is atomic, and no two run at once.
pub type OneMutex = Mutex<Maps>;
/// The same maps with no lock, for one thread.
pub type Sequential = Unlocked<Maps>;

/// The documents of each word, and the words of each document.
#[derive(Debug, Default)]
pub struct Maps {
    by_word: HashMap<Word, Postings, Hasher>,
    by_document: HashMap<Document, Vec<Word>, Hasher>,
}

impl<L: Lock<Data = Maps> + Default + 'static> Index for L {
    fn add(&self, document: Document, words: &[Word]) {
        self.with(|maps| {
            let known = maps.by_document.entry(document).or_default();
            for word in words {
                let postings = maps.by_word.entry(word.clone()).or_default();
                known.extend(postings.insert(document).then(|| word.clone()));
            }
        });
    }

    fn remove(&self, document: Document) -> bool {
        self.with(|maps| {
            let Some(words) = maps.by_document.remove(&document) else {
                return false;
            };
            for word in words {
                if let Entry::Occupied(mut postings) = maps.by_word.entry(word) {
                    postings.get_mut().remove(document);
                    if postings.get().0.is_empty() {
                        postings.remove();
                    }
                }
            }
            true
        })
    }

    fn search(&self, word: &str) -> Vec<Document> {
        self.with(|maps| maps.by_word.get(word).cloned().unwrap_or_default().0)
    }
}
