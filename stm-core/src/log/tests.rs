//! The write log alone, against a stack of plain arrays.

use std::sync::LazyLock;

use super::{BlockLog, Effect, WriteLog};
use crate::memory::version::NO_WORD;
use crate::memory::{Birth, Bits, Header, Record, Target};

const WORDS: usize = 3;

static OWNER: LazyLock<Header> = LazyLock::new(|| Header {
    birth: Birth::new(0),
    strong: 1.into(),
    weak: 1.into(),
});

static RECORDS: LazyLock<Vec<Record<WORDS>>> = LazyLock::new(|| {
    let records = (0..5_000).map(|_| Record::new([Bits::ZERO; WORDS]));
    records.collect()
});

fn target(index: usize) -> Target<WORDS> {
    Target::lasting(&RECORDS[index], &OWNER)
}

/// Writes `value` to `K` words of a record, as the engine would, and to its model.
fn write<const K: usize>(
    log: &WriteLog,
    model: &mut [[usize; WORDS]],
    (index, first): (usize, usize),
    value: usize,
) {
    let (target, blocks) = (target(index), BlockLog::default());
    let (effect, bits) = (&const { Effect::store(WORDS) }, [Bits::from_int(value); K]);
    model[index][first..first + K].fill(value);
    if log
        .try_merge(target, effect, first, bits, &blocks)
        .is_some()
    {
        return;
    }
    log.make_room();
    if log.is_undo.get() {
        let old = target.record().peek_from::<K>(first);
        log.append(target, effect, first, old, NO_WORD);
        target.record().set_from(first, bits);
    } else {
        log.append(target, effect, first, bits, NO_WORD);
    }
}

/// Makes random writes to `count` records, in savepoints that are kept or undone at random.
fn compare_with_model(log: &WriteLog, count: usize, is_undo: bool) {
    let memory = |index: usize| RECORDS[index].peek_from::<WORDS>(0);
    let all = || Vec::from_iter((0..count).map(|index| memory(index).map(Bits::int)));
    let (before, mut model, mut savepoints) = (all(), all(), Vec::new());
    let mut random = fastrand::Rng::with_seed(count as u64);
    log.is_undo.set(is_undo);
    for step in 1..20 * count {
        let index = random.usize(..count);
        match random.bool() {
            true => write::<1>(log, &mut model, (index, random.usize(..WORDS)), step),
            false => write::<2>(log, &mut model, (index, random.usize(..WORDS - 1)), step),
        }
        let choice = random.u8(..40);
        if choice == 0 {
            savepoints.push((log.mark(), model.clone()));
        } else if let Some((mark, saved)) = savepoints.pop_if(|_| choice <= 2) {
            if choice == 1 {
                log.keep(mark);
            } else {
                log.roll_back(mark, drop);
                model = saved;
            }
        }
        let probe = random.usize(..count);
        let (target, mut seen) = (target(probe).any(), memory(probe));
        if !log.lacks(target) {
            log.overlay(target, 0, &mut seen);
        }
        let seen = seen.map(Bits::int);
        assert_eq!(seen, model[probe], "step {step} of {count} records");
    }
    for (mark, _) in savepoints.into_iter().rev() {
        log.keep(mark);
    }
    if is_undo {
        log.undo_from(0);
        model = before;
    } else {
        log.write_back_all();
    }
    assert_eq!(all(), model);
    log.reset();
}

#[test]
fn short_and_long_logs_find_the_last_write_of_each_word() {
    let log = WriteLog::new();
    for count in [1, 30, 5_000, 30, 700] {
        compare_with_model(&log, count, false);
        compare_with_model(&log, count, true);
    }
}
