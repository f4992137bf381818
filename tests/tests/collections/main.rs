//! Tests of the collections. Each runs inside the harness, so it has the engine and the heap to itself.

mod aliases;
mod blocking;
mod channels;
mod closed_queues;
mod concurrent;
mod conflicts;
mod costs;
mod edges;
mod lists;
mod maps;
mod memory;
mod model;
mod serde;
mod support;
mod tables;
mod turns;
