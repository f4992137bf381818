//! The write log alone, against a stack of plain arrays.

#![allow(unsafe_code)]

use std::ptr::NonNull;

use super::{BlockLog, Effect, WriteLog};
use crate::memory::version::NO_WORD;
use crate::memory::{Birth, Bits, Header, Owner, Record, Target};

/// Makes random writes to `count` records, in savepoints that are kept or undone at random.
fn compare_with_model(log: &WriteLog, count: usize, is_undo: bool) {
    let (birth, strong, weak) = (Birth::new(0), 1.into(), 1.into());
    let (header, blocks) = (
        Header {
            birth,
            strong,
            weak,
        },
        BlockLog::default(),
    );
    let records: Vec<_> = (0..count).map(|_| Record::new([Bits::ZERO; 2])).collect();
    // SAFETY: the header and the records outlive the log's entries.
    let target =
        |index: usize| unsafe { Target::new(&records[index], Owner::new(NonNull::from(&header))) };
    let memory = |index: usize| records[index].peek_from::<2>(0);
    let effect = &const { Effect::store(2) };
    let (mut model, mut savepoints) = (vec![[0; 2]; count], Vec::new());
    let mut random = fastrand::Rng::with_seed(count as u64);
    log.is_undo.set(is_undo);
    for step in 1..20 * count {
        let (index, word, bits) = (
            random.usize(..count),
            random.usize(..2),
            [Bits::from_int(step)],
        );
        if log
            .try_merge(target(index), effect, word, bits, &blocks)
            .is_none()
        {
            log.make_room();
            let logged = if is_undo { [memory(index)[word]] } else { bits };
            log.append(target(index), effect, word, logged, NO_WORD);
            if is_undo {
                effect.apply(target(index), word, bits, &blocks);
            }
        }
        model[index][word] = step;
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
        assert_eq!(
            seen.map(Bits::int),
            model[probe],
            "step {step} of {count} records"
        );
    }
    savepoints
        .into_iter()
        .rev()
        .for_each(|(mark, _)| log.keep(mark));
    if is_undo {
        log.undo_from(0);
        model.fill([0; 2]);
    } else {
        // SAFETY: writing back adds and removes no entry.
        unsafe { log.entries() }
            .iter()
            .for_each(|entry| log.write_back(entry, &blocks));
    }
    assert!(
        (0..count)
            .map(|index| memory(index).map(Bits::int))
            .eq(model)
    );
    log.clear();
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
