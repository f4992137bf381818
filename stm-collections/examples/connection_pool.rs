//! A pool of connections, each lent out in a guard that brings it back.
//!
//! A client takes all the connections that it needs in one transaction, so it never holds one while
//! it waits for another. However the client ends, by returning or by a panic, they go back.
//!
//! Run it with `cargo run -p stm-collections --example connection_pool`.

use std::thread;

use stm_collections::{Parcel, TQueue};
use stm_core::{Guard, Tx, TxResult, atomically};

const CLIENTS: u32 = 4;
const REQUESTS: u32 = 500;

/// Stands for a socket, so it is not `Clone`.
#[derive(Default)]
struct Connection {
    queries: u32,
}

/// A connection that is lent out. A transaction cannot open a parcel, so the first use does.
struct Lent {
    parcel: Parcel<Connection>,
    opened: Option<Connection>,
}

impl Lent {
    fn query(&mut self) {
        let open = || self.parcel.open().expect("it is lent to one client");
        self.opened.get_or_insert_with(open).queries += 1;
    }
}

#[derive(Clone)]
struct Pool {
    idle: TQueue<Parcel<Connection>>,
    size: usize,
}

impl Pool {
    fn new(size: usize) -> Self {
        let idle = TQueue::from_iter((0..size).map(|_| Parcel::new(Connection::default())));
        let idle = idle.named("idle connections");
        Self { idle, size }
    }

    /// Lends a connection, and waits if none is idle. Returns `None` once the pool has shut down.
    fn lease(&self, tx: &mut Tx) -> TxResult<Option<Guard<Lent>>> {
        let Some(parcel) = self.idle.recv(tx)? else {
            return Ok(None);
        };
        let idle = self.idle.clone();
        let give_back = move |lent: Lent| {
            let parcel = lent.opened.map_or(lent.parcel, Parcel::new);
            atomically(|tx| idle.push(tx, parcel.clone()));
        };
        let opened = None;
        Ok(Some(tx.guard(Lent { parcel, opened }, give_back)))
    }

    /// Makes one query on each of `count` connections. Returns how many it made.
    fn request(&self, count: u32) -> u32 {
        // If the last one is missing, the transaction sleeps. Its guards so far release nothing.
        let leases: Vec<_> = atomically(|tx| (0..count).map(|_| self.lease(tx)).collect());
        let mut leases = Vec::from_iter(leases.into_iter().flatten());
        leases.iter_mut().for_each(|lease| lease.query());
        leases.len() as u32
    }

    /// Waits until every connection is back, and closes them. Returns how many queries they served.
    fn shut_down(&self) -> u32 {
        let parcels = atomically(|tx| {
            tx.check(self.idle.len(tx)? >= self.size)?;
            self.idle.close(tx)?;
            self.idle.drain(tx)
        });
        assert_eq!(parcels.len(), self.size, "one came back twice");
        let connections = parcels.iter().map(|parcel| parcel.open().expect("idle"));
        connections.map(|connection| connection.queries).sum()
    }
}

fn main() {
    let pool = &Pool::new(3);
    let made: u32 = thread::scope(|scope| {
        let client = || (0..REQUESTS).map(|n| pool.request(1 + n % 2)).sum::<u32>();
        let clients = Vec::from_iter((0..CLIENTS).map(|_| scope.spawn(client)));
        let made = clients.into_iter().map(|client| client.join().unwrap());
        made.sum()
    });
    assert_eq!(pool.shut_down(), made);
    println!("{made} queries on {} connections", pool.size);
}

#[test]
fn every_query_is_served() {
    main();
}

/// Two clients compete for two connections, while the pool shuts down.
#[test]
fn no_order_of_the_transactions_loses_a_connection_or_lends_one_twice() {
    use stm_core::testing::{model, spawn};

    model(|| {
        let pool = Pool::new(2);
        let clients = [1, 2].map(|count| {
            let pool = pool.clone();
            spawn(move || pool.request(count))
        });
        let served = pool.shut_down();
        let made = clients.map(|client| client.join());
        assert_eq!(served, made.iter().sum());
    });
}
