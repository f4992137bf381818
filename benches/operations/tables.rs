//! The rows of tables and channels: what it costs to have indexes kept, and to have many subscribers.

use stm_collections::{Subscriber, TBTreeMap, TBTreeSet, TChannel, TTable};
use stm_core::{Tx, TxResult, atomically, snapshot};

use crate::bench::{Bench, repeated};
use crate::items::Digest;

const BY_HAND: &str = "A table with four indexes: its time ÷ that of the same indexes kept by hand";
const SUBSCRIBERS: &str = "A send: its time to 1,000 subscribers ÷ to one";

#[derive(Clone)]
struct Customer {
    email: String,
    city: String,
    joined: u64,
    score: u64,
    visits: u64,
}

impl Customer {
    fn new(id: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(id);
        Self {
            email: format!("customer{id}@example.org"),
            city: format!("city {}", random.u32(..200)),
            joined: random.u64(..10_000),
            score: random.u64(..1000),
            visits: 0,
        }
    }
}

/// Customers by id. Their addresses are unique, and all fields but `visits` have an index.
trait Customers: Digest {
    fn empty() -> Self;
    /// Sets a row, unless another has its address. Returns whether it did.
    fn insert(&self, tx: &mut Tx, id: u64, row: Customer) -> TxResult<bool>;
    /// Changes a row that exists, unless another has its new address. Returns whether it did.
    fn modify(&self, tx: &mut Tx, id: u64, f: impl FnOnce(&mut Customer)) -> TxResult<bool>;
    fn remove(&self, tx: &mut Tx, id: u64) -> TxResult<Option<Customer>>;
    fn by_email(&self, tx: &Tx, email: &str) -> TxResult<Option<(u64, Customer)>>;
    /// The first ten rows of a city.
    fn by_city(&self, tx: &Tx, city: &str) -> TxResult<Vec<(u64, Customer)>>;
}

struct Table {
    rows: TTable<u64, Customer>,
    by_email: stm_collections::UniqueIndex<String, u64, Customer>,
    by_city: stm_collections::Index<String, u64, Customer>,
}

impl Customers for Table {
    fn empty() -> Self {
        let mut table = TTable::<u64, Customer>::builder();
        let by_email = table.unique("email", |row| row.email.clone());
        let by_city = table.index("city", |row| row.city.clone());
        table.index("joined", |row| row.joined);
        table.index("score", |row| row.score);
        let rows = table.build();
        Self {
            rows,
            by_email,
            by_city,
        }
    }

    fn insert(&self, tx: &mut Tx, id: u64, row: Customer) -> TxResult<bool> {
        Ok(self.rows.insert(tx, id, row)?.is_ok())
    }

    fn modify(&self, tx: &mut Tx, id: u64, f: impl FnOnce(&mut Customer)) -> TxResult<bool> {
        Ok(self.rows.modify(tx, &id, f)?.is_ok())
    }

    fn remove(&self, tx: &mut Tx, id: u64) -> TxResult<Option<Customer>> {
        self.rows.remove(tx, &id)
    }

    fn by_email(&self, tx: &Tx, email: &str) -> TxResult<Option<(u64, Customer)>> {
        self.by_email.get(tx, email)
    }

    fn by_city(&self, tx: &Tx, city: &str) -> TxResult<Vec<(u64, Customer)>> {
        self.by_city.get(tx, city).take(10).collect()
    }
}

/// The same B-trees. It compares fields where they lie, clones only the keys that it needs, and
/// takes no savepoint.
#[derive(Default)]
struct ByHand {
    rows: TBTreeMap<u64, Customer>,
    by_email: TBTreeMap<String, u64>,
    by_city: TBTreeSet<(String, u64)>,
    by_joined: TBTreeSet<(u64, u64)>,
    by_score: TBTreeSet<(u64, u64)>,
}

/// Moves a row within one index, if its key there has changed.
fn relist<I: Clone + Ord + Send + Sync + 'static>(
    tx: &mut Tx,
    index: &TBTreeSet<(I, u64)>,
    id: u64,
    [old, new]: [Option<&I>; 2],
) -> TxResult<()> {
    if let Some(old) = old.filter(|&old| Some(old) != new) {
        index.remove(tx, &(old.clone(), id))?;
    }
    if let Some(new) = new.filter(|&new| Some(new) != old) {
        index.insert(tx, (new.clone(), id))?;
    }
    Ok(())
}

impl ByHand {
    fn relist(&self, tx: &mut Tx, id: u64, rows: [Option<&Customer>; 2]) -> TxResult<()> {
        relist(tx, &self.by_city, id, rows.map(|row| Some(&row?.city)))?;
        relist(tx, &self.by_joined, id, rows.map(|row| Some(&row?.joined)))?;
        relist(tx, &self.by_score, id, rows.map(|row| Some(&row?.score)))
    }

    fn put(&self, tx: &mut Tx, id: u64, old: Option<&Customer>, new: Customer) -> TxResult<bool> {
        if old.is_none_or(|old| old.email != new.email) {
            if self
                .by_email
                .get_or_insert_with(tx, new.email.clone(), || id)?
                != id
            {
                return Ok(false);
            }
            if let Some(old) = old {
                self.by_email.delete(tx, &old.email)?;
            }
        }
        self.relist(tx, id, [old, Some(&new)])?;
        self.rows.set(tx, id, new).map(|_| true)
    }

    fn row(&self, tx: &Tx, id: u64) -> TxResult<(u64, Customer)> {
        Ok((
            id,
            self.rows.get(tx, &id)?.expect("an index lists only rows"),
        ))
    }
}

impl Customers for ByHand {
    fn empty() -> Self {
        Self::default()
    }

    fn insert(&self, tx: &mut Tx, id: u64, row: Customer) -> TxResult<bool> {
        let old = self.rows.get_ref(tx, &id)?;
        self.put(tx, id, old.as_deref(), row)
    }

    fn modify(&self, tx: &mut Tx, id: u64, f: impl FnOnce(&mut Customer)) -> TxResult<bool> {
        let old = self.rows.get_ref(tx, &id)?.expect("the row exists");
        let mut new = Customer::clone(&old);
        f(&mut new);
        self.put(tx, id, Some(&old), new)
    }

    fn remove(&self, tx: &mut Tx, id: u64) -> TxResult<Option<Customer>> {
        let old = self.rows.remove(tx, &id)?;
        if let Some(old) = &old {
            self.by_email.delete(tx, &old.email)?;
            self.relist(tx, id, [Some(old), None])?;
        }
        Ok(old)
    }

    fn by_email(&self, tx: &Tx, email: &str) -> TxResult<Option<(u64, Customer)>> {
        let id = self.by_email.get(tx, email)?;
        id.map(|id| self.row(tx, id)).transpose()
    }

    fn by_city(&self, tx: &Tx, city: &str) -> TxResult<Vec<(u64, Customer)>> {
        let entries = self
            .by_city
            .range_ref(tx, (city.to_owned(), 0)..=(city.to_owned(), u64::MAX));
        entries
            .take(10)
            .map(|entry| self.row(tx, entry?.1))
            .collect()
    }
}

fn sum(rows: impl IntoIterator<Item = (u64, Customer)>) -> u64 {
    rows.into_iter()
        .map(|(id, row)| id + row.score + row.visits)
        .sum()
}

impl Digest for Table {
    fn digest(&self) -> u64 {
        sum(snapshot(|tx| self.rows.to_vec(tx)))
    }
}

impl Digest for ByHand {
    fn digest(&self) -> u64 {
        sum(snapshot(|tx| self.rows.to_vec(tx)))
    }
}

fn filled<C: Customers>(rows: &[(u64, Customer)]) -> C {
    let all = C::empty();
    for (id, row) in rows {
        assert!(atomically(|tx| all.insert(tx, *id, row.clone())));
    }
    all
}

/// Runs the rows of a table of `size` customers.
pub fn rows(bench: &mut Bench, size: usize) {
    let mut rows = Vec::from_iter((0..size as u64).map(|id| (id, Customer::new(id))));
    let mut random = fastrand::Rng::with_seed(1);
    random.shuffle(&mut rows);
    let fill = rows.clone();
    random.shuffle(&mut rows);
    let (table, by_hand) = (|| filled::<Table>(&fill), || filled::<ByHand>(&fill));
    macro_rules! row {
        ($job:literal, |$all:ident, $id:pat_param, $row:pat_param| $body:expr) => {
            let sides = [row!(@side table, $all, $id, $row, $body), row!(@side by_hand, $all, $id, $row, $body)];
            bench.compare(BY_HAND, &format!("TTable/{size}"), $job, sides);
        };
        (@side $make:ident, $all:ident, $id:pat_param, $row:pat_param, $body:expr) => {
            repeated(&$make, size, |$all, at| {
                let ($id, $row) = (rows[at].0, &rows[at].1);
                $body
            })
        };
    }
    row!("remove, then insert", |all, id, row| {
        let removed = atomically(|tx| all.remove(tx, id)).is_some();
        u64::from(removed && atomically(|tx| all.insert(tx, id, row.clone())))
    });
    row!("modify one index key", |all, id, _| atomically(
        |tx| all.modify(tx, id, |row| row.score += 1)
    )
    .into());
    row!("modify no index key", |all, id, _| atomically(
        |tx| all.modify(tx, id, |row| row.visits += 1)
    )
    .into());
    row!("get by a unique key", |all, _, row| sum(atomically(|tx| {
        all.by_email(tx, &row.email)
    })));
    row!("ten rows by an index", |all, _, row| sum(atomically(
        |tx| all.by_city(tx, &row.city)
    )));
}

/// A channel, and subscribers that receive nothing.
struct Audience(TChannel<u64>, Vec<Subscriber<u64>>);

impl Digest for Audience {
    fn digest(&self) -> u64 {
        atomically(|tx| self.1[0].len(tx)) as u64
    }
}

/// Runs the rows of a send to many subscribers.
pub fn sends(bench: &mut Bench) {
    for (job, capacity) in [("send", None), ("send, lossy", Some(100))] {
        let audience = |count| {
            let channel = capacity.map_or_else(TChannel::new, TChannel::lossy);
            let subscribers = (0..count).map(|_| atomically(|tx| channel.subscribe(tx)));
            Audience(channel.clone(), subscribers.collect())
        };
        let send = |to: &Audience, _| atomically(|tx| to.0.send(tx, 1)).is_ok().into();
        let (many, one) = (|| audience(1000), || audience(1));
        let sides = [repeated(&many, 1, send), repeated(&one, 1, send)];
        bench.compare(SUBSCRIBERS, "TChannel/1000 subscribers", job, sides);
    }
}
