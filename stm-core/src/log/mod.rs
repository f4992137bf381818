//! What an attempt writes down as it runs. Logs belong to a thread and are reused, so a warm
//! transaction allocates nothing for them.

mod blocks;
mod effect;
mod hooks;
mod reads;
#[cfg(all(test, not(loom)))]
mod tests;
mod writes;

pub(crate) use blocks::{BlockLog, BlockMark};
pub(crate) use effect::Effect;
pub(crate) use hooks::{Hooks, When};
pub(crate) use reads::ReadLog;
pub(crate) use writes::{Entry, WriteLog, WriteMark};
