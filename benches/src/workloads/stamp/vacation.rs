//! `vacation`: a travel agency books cars, flights and rooms for its customers.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use anyhow::{Context, Result, ensure};
use crossbeam_utils::CachePadded;
use stm_collections::{TBTreeMap, TTreeMap};
use stm_core::atomically;

use crate::harness::{
    Case, Flag, Input, Outcome, Rng, Settings, Subject, Threads, Trial, Workload, transact,
};
use crate::locks::Lock;
use crate::one_lock_subjects;

/// The `vacation` workload.
pub const WORKLOAD: Workload = Workload {
    name: "vacation",
    about: "book cars, flights and rooms in ordered maps, cancel customers, and add or delete items",
    threads: Threads::PROGRAM,
    flags: &[Flag::Keys],
    cases,
};

/// Cars, flights and rooms, each in a map of its own.
const KINDS: usize = 3;

/// The most items that one task looks at.
const QUERIES: usize = 4;

/// The units that are added to an item, or deleted from it, at a time.
const DELIVERY: u32 = 100;

/// The stock of one model of car, one flight or one hotel.
#[derive(Clone, Copy)]
struct Item {
    total: u32,
    used: u32,
    price: u32,
}

/// Names an item.
#[derive(Clone, Copy)]
struct Query {
    kind: usize,
    id: u32,
}

/// With a price, adds a delivery to an item, which may be new. Without one, deletes as many units
/// if they are free, and the item with its last ones. Returns the change in stock.
#[inline]
fn restock(slot: &mut Option<Item>, price: Option<u32>) -> i64 {
    let (before, used) = slot.map_or((0, 0), |item| (item.total, item.used));
    let (total, price) = match (price, *slot) {
        (Some(price), _) => (before + DELIVERY, price),
        (None, Some(item)) if before - used >= DELIVERY => (before - DELIVERY, item.price),
        (None, _) => return 0,
    };
    *slot = (total > 0).then_some(Item { total, used, price });
    i64::from(total) - i64::from(before)
}

#[derive(Clone, Copy)]
struct Booking {
    item: Query,
    price: u32,
}

/// For each kind, the dearest free item that the queries have found so far.
#[derive(Default)]
struct Choice([Option<(Query, Item)>; KINDS]);

impl Choice {
    #[inline]
    fn consider(&mut self, query: Query, item: Option<Item>) {
        let best = &mut self.0[query.kind];
        if let Some(item) = item.filter(|item| item.used < item.total)
            && best.is_none_or(|(_, best)| item.price > best.price)
        {
            *best = Some((query, item));
        }
    }

    #[inline]
    fn bookings(&self) -> impl Iterator<Item = Booking> {
        let chosen = self.0.iter().flatten();
        chosen.map(|&(item, Item { price, .. })| Booking { item, price })
    }
}

/// The maps of the twin, and the form in which any agency is filled and checked.
#[derive(Default)]
struct Tables {
    items: [BTreeMap<u32, Item>; KINDS],
    customers: BTreeMap<u32, Vec<Booking>>,
}

/// Every method is atomic.
trait Agency: Sync {
    fn open(tables: Tables) -> Self;
    /// Books the dearest free item of each kind among `queries`, and returns their price.
    fn book(&self, customer: u32, queries: &[Query]) -> u64;
    /// Forgets a customer, frees what they had booked, and returns its price.
    fn cancel(&self, customer: u32) -> u64;
    /// Does [`restock`] to each item, and returns the change in stock.
    fn restock(&self, queries: &[Query], prices: &[Option<u32>]) -> i64;
    fn close(self) -> Tables;
}

#[inline]
fn bill(bookings: impl IntoIterator<Item = Booking>) -> u64 {
    let prices = bookings.into_iter().map(|booking| u64::from(booking.price));
    prices.sum()
}

impl<L: Lock<Data = Tables>> Agency for L {
    fn open(tables: Tables) -> Self {
        Self::around(tables)
    }

    fn book(&self, customer: u32, queries: &[Query]) -> u64 {
        self.with(|Tables { items, customers }| {
            let mut choice = Choice::default();
            for &query in queries {
                choice.consider(query, items[query.kind].get(&query.id).copied());
            }
            for &(query, _) in choice.0.iter().flatten() {
                if let Some(item) = items[query.kind].get_mut(&query.id) {
                    item.used += 1;
                }
            }
            if choice.bookings().next().is_some() {
                let bookings = customers.entry(customer).or_default();
                bookings.extend(choice.bookings());
            }
            bill(choice.bookings())
        })
    }

    fn cancel(&self, customer: u32) -> u64 {
        bill(self.with(|Tables { items, customers }| {
            let bookings = customers.remove(&customer).unwrap_or_default();
            for Booking { item, .. } in &bookings {
                if let Some(item) = items[item.kind].get_mut(&item.id) {
                    item.used -= 1;
                }
            }
            bookings
        }))
    }

    fn restock(&self, queries: &[Query], prices: &[Option<u32>]) -> i64 {
        self.with(|tables| {
            let mut change = 0;
            for (query, &price) in queries.iter().zip(prices) {
                let entry = tables.items[query.kind].entry(query.id);
                let mut slot = None;
                let entry = entry.and_modify(|item| slot = Some(*item));
                change += restock(&mut slot, price);
                match (entry, slot) {
                    (entry, Some(item)) => _ = entry.insert_entry(item),
                    (Entry::Occupied(entry), None) => _ = entry.remove(),
                    (Entry::Vacant(_), None) => {}
                }
            }
            change
        })
    }

    fn close(self) -> Tables {
        self.with(std::mem::take)
    }
}

/// Defines an agency on one of the ordered maps, which share their method names but no trait.
macro_rules! transactional {
    ($name:ident, $map:ident) => {
        struct $name {
            items: [$map<u32, Item>; KINDS],
            customers: $map<u32, Vec<Booking>>,
        }

        impl Agency for $name {
            fn open(Tables { items, customers }: Tables) -> Self {
                let (items, customers) = (items.map($map::from_iter), $map::from_iter(customers));
                Self { items, customers }
            }

            fn book(&self, customer: u32, queries: &[Query]) -> u64 {
                transact(|tx| {
                    let mut choice = Choice::default();
                    for &query in queries {
                        choice.consider(query, self.items[query.kind].get(tx, &query.id)?);
                    }
                    for &(query, mut item) in choice.0.iter().flatten() {
                        item.used += 1;
                        self.items[query.kind].set(tx, query.id, item)?;
                    }
                    if choice.bookings().next().is_some() {
                        self.customers.update(tx, customer, |bookings| {
                            bookings.get_or_insert_default().extend(choice.bookings());
                        })?;
                    }
                    Ok(bill(choice.bookings()))
                })
            }

            fn cancel(&self, customer: u32) -> u64 {
                bill(transact(|tx| {
                    let bookings = self.customers.remove(tx, &customer)?.unwrap_or_default();
                    for Booking { item, .. } in &bookings {
                        self.items[item.kind].modify(tx, &item.id, |item| item.used -= 1)?;
                    }
                    Ok(bookings)
                }))
            }

            fn restock(&self, queries: &[Query], prices: &[Option<u32>]) -> i64 {
                transact(|tx| {
                    let change = |(query, &price): (&Query, _)| {
                        self.items[query.kind].update(tx, query.id, |slot| restock(slot, price))
                    };
                    queries.iter().zip(prices).map(change).sum()
                })
            }

            fn close(self) -> Tables {
                let copy = |map: $map<_, _>| atomically(|tx| map.iter(tx).collect());
                let items = self.items.map(copy);
                let customers = atomically(|tx| self.customers.iter(tx).collect());
                Tables { items, customers }
            }
        }
    };
}

transactional!(OnRedBlack, TTreeMap);
transactional!(OnBTree, TBTreeMap);

/// The entries of each map, the number of tasks, and the level of contention.
type Load = (u32, u32, Contention);

/// The most queries in a task, the percentage of the rows that they reach, and the percentage of
/// tasks that book. These are STAMP's flags `-n`, `-q` and `-u`.
type Contention = [u32; 3];

fn cases(settings: &Settings) -> Result<Vec<Case>> {
    let own_rows = settings.scale.pick(512, 16_384, 16_384);
    let rows = settings.keys.unwrap_or(own_rows);
    let tasks = settings.scale.pick(2_048, 65_536, 1_048_576);
    let case = |level, contention| {
        let load = Input::new(move || (rows, tasks, contention));
        let mut subjects = one_lock_subjects!("", |L| load.to(run::<L<Tables>>));
        subjects.push(Subject::stm(load.to(run::<OnRedBlack>)));
        subjects.push(Subject::stm_variant("btree", load.to(run::<OnBTree>)));
        super::case(format!("{rows} rows, {level} contention"), subjects)
    };
    Ok(vec![case("low", [2, 90, 98]), case("high", [4, 60, 90])])
}

fn draw_price(rng: &mut Rng) -> u32 {
    50 + 10 * rng.below(5)
}

impl Tables {
    fn generate(rows: u32, rng: &mut Rng) -> Self {
        let mut item = |id| {
            let (total, used, price) = (DELIVERY * (1 + rng.below(5)), 0, draw_price(rng));
            (id, Item { total, used, price })
        };
        Self {
            items: [(); KINDS].map(|()| (0..rows).map(&mut item).collect()),
            customers: (0..rows).map(|id| (id, Vec::new())).collect(),
        }
    }

    fn stock(&self) -> i64 {
        let items = self.items.iter().flat_map(BTreeMap::values);
        items.map(|item| i64::from(item.total)).sum()
    }

    /// Checks that the items in use are those that customers hold, and that the stock and the
    /// bills add up to what the tasks reported.
    fn check(mut self, stock: i64, takings: u64) -> Result<()> {
        ensure!(self.stock() == stock, "a delivery was lost or repeated");
        let bookings = self.customers.values().flatten();
        let bills = bill(bookings.clone().copied());
        ensure!(bills == takings, "customers owe {bills}, not {takings}");
        for Booking { item, .. } in bookings {
            let item = self.items[item.kind].get_mut(&item.id);
            let item = item.context("a booked item is gone")?;
            ensure!(item.used <= item.total, "an item is overbooked");
            ensure!(item.used > 0, "a booking holds no item");
            item.used -= 1;
        }
        let mut items = self.items.iter().flat_map(BTreeMap::values);
        ensure!(
            items.all(|item| item.used == 0),
            "an item is held by nobody"
        );
        Ok(())
    }
}

fn run<A: Agency>(trial: &Trial, &(rows, tasks, contention): &Load) -> Result<Outcome> {
    let [most_queries, reach, booking] = contention;
    let range = (rows * reach).div_ceil(100);
    let tables = Tables::generate(rows, &mut Rng::new(trial.seed, 0));
    let (stock, agency) = (tables.stock(), CachePadded::new(A::open(tables)));
    let task = |_, rng: &mut Rng, (takings, delivered): &mut (i64, i64)| {
        let (mut queries, roll) = ([Query { kind: 0, id: 0 }; QUERIES], rng.below(100));
        let queries = &mut queries[..=rng.below(most_queries) as usize];
        for query in &mut *queries {
            (query.kind, query.id) = (rng.below(KINDS as u32) as usize, rng.below(range));
        }
        if roll < booking {
            *takings += agency.book(rng.below(range), queries) as i64;
        } else if roll % 2 == 1 {
            *takings -= agency.cancel(rng.below(range)) as i64;
        } else {
            let prices = [(); QUERIES].map(|()| (rng.below(2) == 0).then(|| draw_price(rng)));
            *delivered += agency.restock(queries, &prices);
        }
    };
    let (outcome, books) = trial.divided(tasks, |_| (0, 0), task)?;
    let takings: i64 = books.iter().map(|&(takings, _)| takings).sum();
    let delivered: i64 = books.iter().map(|&(_, delivered)| delivered).sum();
    let tables = agency.into_inner().close();
    tables.check(stock + delivered, takings as u64)?;
    Ok(outcome.with_metric("takings", takings as f64))
}
