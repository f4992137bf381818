//! What transactions cost in allocations and in bytes, measured by a counting allocator.

mod allocator;
mod backlog;
mod channels;
mod costs;
mod footprint;
mod leaks;
mod lists;
mod maps;
mod saving;
mod snapshots;
