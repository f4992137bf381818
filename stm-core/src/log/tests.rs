//! The write log alone, against a stack of plain arrays.

#![allow(unsafe_code)]

use std::ptr::NonNull;

use super::{BlockLog, Effect, Place, WriteLog};
use crate::memory::version::NO_WORD;
use crate::memory::{Birth, Bits, Header, Owner, Record, Word};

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
    // SAFETY: the header and the records outlive the log's entries, and each record has two words.
    let (owner, place) = unsafe {
        let place = |index: usize| Place::new(&records[index], &const { Effect::store(2) });
        (Owner::new(NonNull::from(&header)), place)
    };
    let memory = |index: usize| Word::peek_all(&records[index].words);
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
            .try_merge(place(index), owner, word, bits, &blocks)
            .is_none()
        {
            log.make_room();
            let logged = match is_undo {
                true => place(index).apply(owner, word, bits, &blocks),
                false => bits,
            };
            log.append(place(index), owner, word, logged, NO_WORD);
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
        let (target, mut seen) = (place(probe).target(owner), memory(probe));
        if !log.lacks(target) {
            log.overlay(target, &records[probe].words, &mut seen);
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
