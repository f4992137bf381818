//! Every feature, beside a lock: one thread does a job in a transaction, and the same job on std's
//! collection in a `Mutex`. The closing tables give our time over the lock's.
//!
//! ```sh
//! cargo bench -p stm-operations                     # every row
//! cargo bench -p stm-operations -- 'TVec.*extend'   # the rows that match
//! STM_SCALE=10 cargo bench -p stm-operations        # at ten times the sizes
//! cargo bench -p stm-operations --no-default-features --features maps   # a shorter build
//! ```

mod bench;
mod items;
mod large;
mod maps;
mod sequences;
#[path = "../src/workloads/import/store.rs"]
mod store;
mod tables;
mod variables;

use std::num::NonZero;
use std::sync::mpsc;
use std::{env, thread};

use stm_core::{TVar, atomically};

use self::bench::Bench;

fn main() {
    let scale = env::var("STM_SCALE").map_or(Ok(NonZero::<usize>::MIN), |text| text.parse());
    let Some(scale) = scale.ok().map(NonZero::get).filter(|&scale| scale <= 100) else {
        eprintln!("error: STM_SCALE must be a whole number from 1 to 100");
        std::process::exit(2);
    };
    // `cargo test` passes no `--bench`. It runs each row once, for the row's check, so small sizes do.
    let timed = env::args().any(|argument| argument == "--bench");
    let large = |size: usize| if timed { size * scale } else { size / 100 };

    keep_a_second_thread();
    let mut bench = Bench::new();
    if cfg!(feature = "variables") {
        variables::rows(&mut bench);
    }
    for size in [100 * scale, large(100_000)] {
        if cfg!(feature = "maps") {
            maps::rows(&mut bench, size);
        }
        if cfg!(feature = "sequences") {
            sequences::rows(&mut bench, size);
        }
    }
    if cfg!(feature = "large") {
        large::rows(&mut bench, large(50_000));
        large::imports(&mut bench, large(20_000));
    }
    if cfg!(feature = "tables") {
        tables::rows(&mut bench, 100 * scale);
        tables::rows(&mut bench, large(100_000));
        tables::sends(&mut bench);
    }
    if timed {
        bench.print_tables();
    }
}

/// Leaves a thread asleep that has run a transaction, as any program that needs transactions has.
fn keep_a_second_thread() {
    let (ran, has_run) = mpsc::channel();
    thread::spawn(move || {
        let variable = TVar::new(0);
        atomically(|tx| variable.write(tx, 1));
        ran.send(()).expect("the main thread waits for this");
        loop {
            thread::park();
        }
    });
    has_run.recv().expect("the thread sends before it sleeps");
}
