//! The list behind [`TVec`](crate::TVec), [`TDeque`](crate::TDeque), the priority queue and the channel.

mod edit;
mod methods;
mod pages;
mod storage;

pub use methods::TList;
pub(crate) use pages::End;
pub(crate) use storage::{GROUP, Heap, Item, Log, Path};

/// Makes a function that clones an item if it is `wanted`.
pub(crate) fn clone_if<T: Clone>(wanted: impl FnOnce(&T) -> bool) -> impl FnOnce(&T) -> Option<T> {
    |item| wanted(item).then(|| item.clone())
}
