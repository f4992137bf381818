//! Stage 6: old versions, so that a snapshot never loses. This is the whole engine.

use stm_lab::Version::{Locked, Stamp};
use stm_lab::{Conflict, Engine, History, PerVar, Sleepers, Var, Version, Word, park};

/// What all threads share.
#[derive(Debug)]
pub struct Stm {
    /// The latest stamp that has been given out.
    clock: Word<u64>,
    /// How many snapshots are open.
    snapshots: Word<u64>,
    records: PerVar<Record>,
}

/// One variable.
#[derive(Debug)]
struct Record {
    version: Word<Version>,
    value: Word<u64>,
    /// The threads to wake when a commit writes it.
    sleepers: Sleepers,
    /// The versions that were replaced while a snapshot was open.
    history: History,
}

/// What one attempt keeps to itself.
#[derive(Debug, Default)]
pub struct Tx {
    /// The clock when the attempt began.
    time: u64,
    /// Each variable that it has read, with the stamp that it had.
    reads: Vec<(Var, u64)>,
    /// One entry for each variable that it has locked.
    undo: Vec<Undo>,
}

/// What a variable held when the attempt locked it.
#[derive(Debug)]
struct Undo {
    var: Var,
    stamp: u64,
    value: u64,
}

impl Tx {
    /// The entry for `var`, if this attempt has locked it.
    fn locked(&self, var: Var) -> Option<&Undo> {
        self.undo.iter().find(|undo| undo.var == var)
    }
}

impl Engine for Stm {
    type Tx = Tx;

    fn new(vars: usize) -> Self {
        Self {
            clock: Word::new("clock", 0),
            snapshots: Word::new("snapshots", 0),
            records: PerVar::new(vars, || Record {
                version: Word::new("version", Stamp(0)),
                value: Word::new("value", 0),
                sleepers: Sleepers::new("sleepers"),
                history: History::new("history"),
            }),
        }
    }

    fn begin(&self) -> Tx {
        Tx {
            time: self.clock.load(),
            ..Tx::default()
        }
    }

    fn read(&self, tx: &mut Tx, var: Var) -> Result<u64, Conflict> {
        let record = &self.records[var];
        if tx.locked(var).is_some() {
            return Ok(record.value.load());
        }
        let Stamp(stamp) = record.version.load() else {
            return Err(Conflict);
        };
        let value = record.value.load();
        // The value belongs to the stamp only if no writer came between the two loads.
        if record.version.load() != Stamp(stamp) {
            return Err(Conflict);
        }
        if stamp > tx.time {
            return Err(Conflict);
        }
        tx.reads.push((var, stamp));
        Ok(value)
    }

    fn write(&self, tx: &mut Tx, var: Var, value: u64) -> Result<(), Conflict> {
        let record = &self.records[var];
        if tx.locked(var).is_none() {
            // Losing, where a mutex would wait, is what rules out a deadlock.
            let Stamp(stamp) = record.version.swap(Locked) else {
                return Err(Conflict);
            };
            let value = record.value.load();
            tx.undo.push(Undo { var, stamp, value });
        }
        record.value.store(value);
        Ok(())
    }

    fn commit(&self, tx: &mut Tx) -> Result<(), Conflict> {
        // The attempt takes effect at this tick: it holds its locks, and its reads are checked next.
        let stamp = self.clock.add(1);
        self.validate(tx)?;
        self.unlock(tx, stamp);
        for undo in &tx.undo {
            self.records[undo.var].sleepers.wake_all();
        }
        Ok(())
    }

    fn roll_back(&self, tx: &mut Tx) {
        for undo in &tx.undo {
            self.records[undo.var].value.store(undo.value);
        }
        // The stamps are new here too, since a reader may have loaded a value that is now undone.
        self.unlock(tx, self.clock.add(1));
    }

    fn retry(&self, tx: &mut Tx) {
        // Join first and look second. A writer locks first and wakes second, so one sees the other.
        for &(var, _) in &tx.reads {
            self.records[var].sleepers.add_me();
        }
        // This comes before the rollback, whose own new stamps would look like a change.
        let is_unchanged = self.validate(tx).is_ok();
        self.roll_back(tx);
        if is_unchanged {
            park();
        }
    }

    fn open_snapshot(&self) -> Tx {
        // Announce first, so that whoever takes a later stamp than this time sees the announcement.
        self.snapshots.add(1);
        self.begin()
    }

    fn read_snapshot(&self, tx: &mut Tx, var: Var) -> Result<u64, Conflict> {
        let record = &self.records[var];
        loop {
            let Stamp(stamp) = record.version.load() else {
                // The writer's stamp may turn out to be no later than this snapshot's time.
                record.version.wait_while(Locked);
                continue;
            };
            if stamp > tx.time {
                let versions = record.history.versions();
                let then = versions.iter().rfind(|(stamp, _)| *stamp <= tx.time);
                return then.map(|&(_, value)| value).ok_or(Conflict);
            }
            let value = record.value.load();
            if record.version.load() == Stamp(stamp) {
                return Ok(value);
            }
        }
    }

    fn close_snapshot(&self, _tx: &mut Tx) {
        self.snapshots.add(-1);
    }
}

impl Stm {
    /// Fails if another attempt has changed or locked anything that this one has read.
    fn validate(&self, tx: &Tx) -> Result<(), Conflict> {
        for &(var, stamp) in &tx.reads {
            let version = match tx.locked(var) {
                Some(undo) => Stamp(undo.stamp),
                None => self.records[var].version.load(),
            };
            if version != Stamp(stamp) {
                return Err(Conflict);
            }
        }
        Ok(())
    }

    /// Releases the attempt's locks, and gives each variable `stamp`.
    fn unlock(&self, tx: &Tx, stamp: u64) {
        // A snapshot that opens after this look has a time no earlier than `stamp`.
        let is_watched = self.snapshots.load() > 0;
        for undo in &tx.undo {
            let record = &self.records[undo.var];
            if is_watched {
                record.history.push(undo.stamp, undo.value);
            } else {
                record.history.clear();
            }
            record.version.store(Stamp(stamp));
        }
    }
}
