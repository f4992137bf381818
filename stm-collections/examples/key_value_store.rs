//! A key-value store that saves a consistent file while it goes on serving, and loads it again.
//!
//! The save is one snapshot, which runs once and so may write as it reads. The clients neither wait
//! for it nor rerun because of it, and the file holds the store as it was at one instant.
//!
//! Run it with `cargo run -p stm-collections --example key_value_store`.

use std::fs::File;
use std::io::{BufReader, BufWriter, Write};
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use anyhow::{Context, Result, ensure};
use serde::Deserialize;
use stm_collections::{TCounter, THashMap};
use stm_core::{Tx, TxResult, atomically, try_snapshot};
use tempfile::NamedTempFile;

const KEYS: usize = 10_000;
const CLIENTS: usize = 2;
const SAVES: usize = 5;

#[derive(Default)]
struct Store {
    values: THashMap<String, i64>,
    /// The sum of all the values. Every client adds to it, and none conflicts over it.
    total: TCounter,
}

impl Store {
    fn increment(&self, tx: &mut Tx, key: String, amount: i64) -> TxResult<()> {
        self.values
            .update(tx, key, |value| *value.get_or_insert(0) += amount)?;
        self.total.add(tx, amount)
    }

    /// Removes the key `from`, and adds its value to that of `to`.
    fn merge(&self, tx: &mut Tx, from: &str, to: String) -> TxResult<()> {
        let amount = self.values.remove(tx, from)?.unwrap_or(0);
        self.total.add(tx, -amount)?;
        self.increment(tx, to, amount)
    }

    /// Writes a line of JSON with the number of entries and the total, and then one for each entry.
    /// The new file replaces the old one only once it is complete.
    fn save(&self, path: &Path) -> Result<()> {
        let file = NamedTempFile::new_in(path.parent().context("the path names no file")?)?;
        let mut out = BufWriter::new(file.as_file());
        try_snapshot(|tx| -> Result<()> {
            writeln!(out, "[{},{}]", self.values.len(tx)?, self.total.read(tx)?)?;
            for entry in self.values.iter_ref(tx) {
                let (key, value) = entry?;
                writeln!(out, "{}", serde_json::to_string(&(&*key, *value))?)?;
            }
            Ok(())
        })?;
        out.flush()?;
        drop(out);
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    }

    /// Reads what `save` wrote, and refuses a file whose entries disagree with its first line.
    fn load(path: &Path) -> Result<Self> {
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        let mut json = serde_json::Deserializer::from_reader(BufReader::new(file));
        let (len, total) = <(usize, i64)>::deserialize(&mut json)?;
        let entries: Vec<(String, i64)> = json.into_iter().collect::<Result<_, _>>()?;
        let found = entries.len();
        ensure!(found == len, "the file has {found} of its {len} entries");
        let sum = entries
            .iter()
            .fold(0i64, |sum, entry| sum.wrapping_add(entry.1));
        ensure!(sum == total, "the values add up to {sum}, not {total}");
        Ok(Self {
            values: entries.into_iter().collect(),
            total: TCounter::new(total),
        })
    }
}

/// Sends requests until `stop` is set, and returns how many it sent.
fn run_client(store: &Store, client: usize, stop: &AtomicBool) -> usize {
    let key = |number: usize| format!("user:{}", number % KEYS);
    // Relaxed: the flag carries no data.
    let requests = (client..)
        .step_by(CLIENTS)
        .take_while(|_| !stop.load(Relaxed));
    let serve = |request: usize| match request % 3 {
        0 => atomically(|tx| store.merge(tx, &key(7 * request), key(request))),
        _ => atomically(|tx| store.increment(tx, key(request), 1)),
    };
    requests.map(serve).count()
}

fn save_and_load(store: &Store, path: &Path) -> Result<()> {
    store.save(path)?;
    let loaded = Store::load(path)?;
    let (len, total) = atomically(|tx| Ok((loaded.values.len(tx)?, loaded.total.read(tx)?)));
    println!("saved and loaded {len} entries that add up to {total}");
    Ok(())
}

fn main() -> Result<()> {
    let (store, stop, folder) = (
        &Store::default(),
        &AtomicBool::new(false),
        tempfile::tempdir()?,
    );
    let path = folder.path().join("store.jsonl");
    (0..KEYS).for_each(|user| atomically(|tx| store.increment(tx, format!("user:{user}"), 1)));
    thread::scope(|scope| {
        for client in 0..CLIENTS {
            scope.spawn(move || println!("served {} requests", run_client(store, client, stop)));
        }
        let saved = (0..SAVES).try_for_each(|_| save_and_load(store, &path));
        stop.store(true, Relaxed);
        saved
    })
}

#[test]
fn every_file_saved_under_load_is_consistent() -> Result<()> {
    main()
}

#[test]
fn any_key_comes_back_and_a_cut_file_is_refused() -> Result<()> {
    let (store, folder) = (Store::default(), tempfile::tempdir()?);
    let (path, key) = (folder.path().join("store.jsonl"), "a \"key\",\n🦀");
    atomically(|tx| store.increment(tx, key.to_owned(), -3));
    store.save(&path)?;
    let loaded = Store::load(&path)?;
    assert_eq!(atomically(|tx| loaded.values.get(tx, key)), Some(-3));

    std::fs::write(&path, "[1,-3]\n")?;
    let error = Store::load(&path).err().context("the file was accepted")?;
    assert_eq!(error.to_string(), "the file has 0 of its 1 entries");
    Ok(())
}
