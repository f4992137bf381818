//! The list behind [`TVec`](crate::TVec), [`TDeque`](crate::TDeque), the priority queue and the channel.

mod edit;
mod items;
mod log;
mod methods;
mod storage;

pub(crate) use items::Heap;
pub use items::TList;
pub(crate) use storage::{End, GROUP, vacant};
