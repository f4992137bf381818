//! The lists, the queues, the trie and the counter, beyond what their models cover.

mod callbacks;
mod conflicts;
mod counter;
mod pages;
mod skipping;
mod snapshots;
