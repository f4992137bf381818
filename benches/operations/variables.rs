//! The rows that have no size: variables, the ways to run, and the small types that coordinate.

use std::collections::VecDeque;
use std::hint::black_box;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use stm_collections::{Parcel, Subscriber, TChannel, TCounter, TSemaphore, TSlot};
use stm_core::{
    Interrupt, Options, TVar, Tx, View, WeakTVar, atomically, atomically_async, irrevocably,
    snapshot, try_atomically,
};

use crate::bench::Bench;
use crate::items::{Account, Digest, Item};

/// Runs the rows.
pub fn rows(bench: &mut Bench) {
    variable::<u64>(bench);
    variable::<String>(bench);
    variable::<Account>(bench);
    handles(bench);
    ways_to_run(bench);
    counters(bench);
    messages(bench);
}

fn variable<T: Item>(bench: &mut Bench) {
    let (group, other) = (format!("TVar<{}>", T::NAME), T::new(2));
    let mut one = bench.pair(&group, 1, &|| TVar::new(T::new(1)), &|| T::new(1));
    one.repeat(
        "read",
        |var, _| atomically(|tx| Ok(var.read_ref(tx)?.digest())),
        |value, _| value.digest(),
    );
    one.repeat(
        "update",
        |var, _| atomically(|tx| var.update(tx, T::change)),
        |value, _| value.change(),
    );
    one.repeat_locking(
        "store, then load",
        |var, _| {
            var.store(other.clone());
            black_box(var.load()).digest()
        },
        |lock, _| {
            *lock.lock().unwrap() = other.clone();
            black_box(lock.lock().unwrap().clone()).digest()
        },
    );
}

fn handles(bench: &mut Bench) {
    let (var, shared) = (TVar::new(1_u64), Arc::new(Mutex::new(1_u64)));
    let (ours, plain): (WeakTVar<u64>, Weak<_>) = (var.downgrade(), Arc::downgrade(&shared));
    let mut none = bench.pair("TVar<u64>", 1, &|| 0_u64, &|| 0_u64);
    none.repeat_locking(
        "new and drop",
        |_, _| black_box(TVar::new(1_u64)).digest(),
        |_, _| black_box(Arc::new(Mutex::new(1_u64))).digest(),
    );
    none.repeat_locking(
        "upgrade and load",
        |_, _| ours.upgrade().digest(),
        |_, _| plain.upgrade().as_deref().digest(),
    );
}

fn ways_to_run(bench: &mut Bench) {
    let mut one = bench.pair("run", 1, &|| TVar::new(0_u64), &|| 0_u64);
    let add = |var: &TVar<u64>, tx: &mut Tx| var.update(tx, u64::change);
    let plain = |value: &mut u64, _| value.change();
    let (timeout, attempts) = (
        Options::new().timeout(Duration::from_secs(60)),
        Options::new().max_attempts(9),
    );
    one.repeat(
        "snapshot",
        |var, _| snapshot(|tx| var.read(tx)),
        |value, _| *value,
    );
    one.repeat(
        "view",
        |var, _| View::now().read(|tx| var.read(tx)),
        |value, _| *value,
    );
    one.repeat(
        "try_atomically",
        |var, _| try_atomically(|tx| add(var, tx)).unwrap(),
        plain,
    );
    one.repeat(
        "irrevocably",
        |var, _| irrevocably(|tx| add(var, tx)),
        plain,
    );
    one.repeat(
        "timeout",
        |var, _| timeout.run(|tx| add(var, tx)).unwrap(),
        plain,
    );
    one.repeat(
        "max_attempts",
        |var, _| attempts.run(|tx| add(var, tx)).unwrap(),
        plain,
    );
    one.repeat_locking(
        "atomically_async",
        |var, _| pollster::block_on(atomically_async(|tx| add(var, tx))),
        |lock, _| pollster::block_on(async { lock.lock().unwrap().change() }),
    );
    one.repeat(
        "on_commit",
        |var, at| {
            atomically(|tx| {
                tx.on_commit(move || _ = black_box(at));
                add(var, tx)
            })
        },
        plain,
    );
    one.repeat_locking(
        "guard",
        |var, _| {
            *atomically(|tx| {
                let (value, var) = (add(var, tx)?, var.clone());
                Ok(tx.guard(value, move |_| {
                    _ = atomically(|tx| var.update(tx, u64::change))
                }))
            })
        },
        |lock, _| {
            let value = lock.lock().unwrap().change();
            lock.lock().unwrap().change();
            value
        },
    );
    one.repeat(
        "or_else",
        |var, _| atomically(|tx| tx.or_else(|tx| tx.retry(), |tx| add(var, tx))),
        plain,
    );
    one.repeat(
        "nested",
        |var, _| atomically(|tx| tx.nested::<_, Interrupt>(|tx| add(var, tx))?),
        plain,
    );
}

impl Digest for TCounter {
    fn digest(&self) -> u64 {
        atomically(|tx| self.read(tx)) as u64
    }
}

impl Digest for TSemaphore {
    fn digest(&self) -> u64 {
        atomically(|tx| self.available_permits(tx)).digest()
    }
}

fn counters(bench: &mut Bench) {
    bench
        .pair("TCounter", 1, &TCounter::default, &|| 0_u64)
        .repeat(
            "add",
            |counter, _| {
                atomically(|tx| counter.add(tx, 1));
                0
            },
            |counter, _| {
                *counter += 1;
                0
            },
        );
    let take_then_return = |permits: &Mutex<u64>, _| {
        *permits.lock().unwrap() -= 1;
        *permits.lock().unwrap() += 1;
        0
    };
    let mut four = bench.pair("TSemaphore", 1, &|| TSemaphore::new(4), &|| 4_u64);
    four.repeat_locking(
        "acquire, then release",
        |semaphore, _| {
            atomically(|tx| semaphore.acquire(tx));
            atomically(|tx| semaphore.release(tx));
            0
        },
        take_then_return,
    );
    four.repeat_locking(
        "permit",
        |semaphore, _| {
            drop(atomically(|tx| semaphore.permit(tx)));
            0
        },
        take_then_return,
    );
}

impl<T: Send + Sync + 'static> Digest for TSlot<T> {
    fn digest(&self) -> u64 {
        (!atomically(|tx| self.is_empty(tx))).into()
    }
}

/// A channel and its one subscriber.
struct Feed(TChannel<String>, Subscriber<String>);

impl Digest for Feed {
    fn digest(&self) -> u64 {
        atomically(|tx| self.1.len(tx)).digest()
    }
}

fn messages(bench: &mut Bench) {
    let text: String = Item::new(1);
    let put_then_take = |slot: &Mutex<Option<String>>, _| {
        *slot.lock().unwrap() = Some(text.clone());
        slot.lock().unwrap().take().digest()
    };
    bench
        .pair("TSlot<String>", 1, &TSlot::new, &|| None)
        .repeat_locking(
            "put, then take",
            |slot, _| {
                atomically(|tx| slot.put(tx, text.clone()));
                atomically(|tx| slot.take(tx)).digest()
            },
            put_then_take,
        );
    bench
        .pair("TSlot<Parcel>", 1, &TSlot::new, &|| None)
        .repeat_locking(
            "put, then take",
            |slot, _| {
                let parcel = Parcel::new(text.clone());
                atomically(|tx| slot.put(tx, parcel.clone()));
                atomically(|tx| slot.take(tx)).open().digest()
            },
            put_then_take,
        );
    let feed = || {
        let channel = TChannel::new();
        let subscriber = atomically(|tx| channel.subscribe(tx));
        Feed(channel, subscriber)
    };
    bench
        .pair("TChannel<String>", 1, &feed, &VecDeque::new)
        .repeat_locking(
            "send, then recv",
            |Feed(channel, subscriber), _| {
                atomically(|tx| channel.send(tx, text.clone())).unwrap();
                atomically(|tx| subscriber.recv(tx)).digest()
            },
            |queue, _| {
                queue.lock().unwrap().push_back(text.clone());
                queue.lock().unwrap().pop_front().digest()
            },
        );
}
