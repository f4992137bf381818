//! The list behind [`TVec`](crate::TVec), [`TDeque`](crate::TDeque), the priority queue and the channel.

mod edit;
mod items;
mod methods;
mod storage;

pub use items::TList;
pub(crate) use items::{CHILDREN, Log};
pub(crate) use storage::{End, GROUP, vacant};
