//! The levels of the browser game. Each is a solution with one mistake, and two transactions.

use stm_lab::check::Op::{self, Abort, Increase, Read, RetryIfZero, Snapshot, Write};
use stm_lab::check::{X, Y};

pub struct Level {
    /// Its name in a link.
    pub id: &'static str,
    pub title: &'static str,
    /// The name of an entry in a `mistakes.diff`.
    pub mistake: &'static str,
    pub transactions: &'static [&'static [Op]],
    /// What the engine does, and what it no longer does.
    pub story: &'static str,
    pub goal: &'static str,
    /// A part of every message that wins, so that no other fault passes for the goal.
    pub wins_with: &'static str,
    pub hint: &'static str,
    /// Why the safeguard is needed, or why it is not.
    pub reason: &'static str,
}

const DEPOSITS: &[&[Op]] = &[&[Read(X), Increase(X, 1)], &[Read(X), Increase(X, 2)]];
const READER_AND_ABORT: &[&[Op]] = &[&[Read(X)], &[Write(X, 9), Abort]];
const READER_AND_PAIR: &[&[Op]] = &[&[Read(X), Read(Y)], &[Write(X, 2), Write(Y, 2)]];

pub const LEVELS: &[Level] = &[
    Level {
        id: "two-step-lock",
        title: "A lock in two steps",
        mistake: "looks at the lock, and takes it in a second step",
        transactions: DEPOSITS,
        story: "One lock guards all of memory. A transaction waits until the lock is free, and \
            then marks it as held.",
        goal: "Lose a deposit: let both transactions commit, with x less than 3.",
        wins_with: "T1 read x = 0. T2 read x = 0.",
        hint: "Let both threads see a free lock before either takes it.",
        reason: "Another thread can come between any two steps. So looking at a lock and taking \
            it must be one step, which is what a swap is for.",
    },
    Level {
        id: "early-unlock",
        title: "Unlock, then undo",
        mistake: "releases the lock before it undoes",
        transactions: READER_AND_ABORT,
        story: "A write goes straight to memory, and an undo log keeps the old value. To keep \
            others waiting less, a rollback releases the lock first.",
        goal: "Make a dirty read: let T1 read the 9 of T2, which aborts.",
        wins_with: "T1 has read x = 9",
        hint: "Stop T2 in the middle of its rollback.",
        reason: "Until the undo log has been played back, memory holds values that were never \
            committed. Only the lock keeps others from them.",
    },
    Level {
        id: "no-validation",
        title: "No validation",
        mistake: "does not validate",
        transactions: &[&[Read(X), Increase(Y, 1)], &[Read(Y), Increase(X, 2)]],
        story: "Each variable has a version word, which is a stamp or a lock. A write locks it, \
            and a read only notes the stamp. The commit no longer checks that those stamps are \
            still there.",
        goal: "Make a write skew: let both commit, though each read 0 from what the other writes.",
        wins_with: "T1 read x = 0. T2 read y = 0.",
        hint: "The two lock different variables. Let both read before either locks.",
        reason: "Locks on writes keep only writers of one variable apart. A read takes no lock, so \
            the commit must check that it is still current.",
    },
    Level {
        id: "validate-first",
        title: "Validate, then lock",
        mistake: "validates before it locks",
        transactions: DEPOSITS,
        story: "Validation is back: it checks that each variable read has the same stamp. But it \
            runs just before a lock is taken, and no longer at the commit.",
        goal: "Lose a deposit: let both transactions commit, with x less than 3.",
        wins_with: "T1 read x = 0. T2 read x = 0.",
        hint: "Stop one thread after it has validated, and before its swap. Then run the other.",
        reason: "A check holds only for the moment when it is made. Locking first means that \
            nobody can change the variable between the check and the write.",
    },
    Level {
        id: "zombie",
        title: "No look at the time",
        mistake: "does not compare the stamp with its time",
        transactions: READER_AND_PAIR,
        story: "Stamps come from a clock, and an attempt's time is the clock when it began. The \
            commit validates, but a read no longer refuses a stamp that is later than that time.",
        goal: "Every commit leaves x equal to y. Let T1 read two different values.",
        wins_with: "T1 has read x = 0, y = 2",
        hint: "Run all of T2 between the two reads of T1.",
        reason: "T1 would lose at its commit, but it has to get there first. On a state that never \
            existed, its code may divide by zero or loop for ever. Opacity forbids that.",
    },
    Level {
        id: "old-stamp",
        title: "The old stamp restored",
        mistake: "puts the old stamps back in a rollback",
        transactions: READER_AND_ABORT,
        story: "A read loads the version word before and after the value, and the two must match. \
            A rollback restores the old value, so now it restores the old stamp too.",
        goal: "Make a dirty read: let T1 read the 9 of T2, which aborts.",
        wins_with: "T1 has read x = 9",
        hint: "T1 takes three steps to read. Put the write before the second, and the rollback \
            before the third.",
        reason: "The two loads match, though the word was locked in between. This is the ABA \
            problem. A new stamp after every lock, even in a rollback, makes a match mean that \
            nobody came.",
    },
    Level {
        id: "unchecked-reader",
        title: "A reader that never validates",
        mistake: "does not validate if it has written nothing",
        transactions: READER_AND_PAIR,
        story: "A read refuses a stamp that is later than the attempt's time, and a rollback gives \
            new stamps. But an attempt that has written nothing now commits with no validation.",
        goal: "Let T1 commit with values that no serial order gives.",
        wins_with: "No serial order gives that",
        hint: "If T2 commits after both reads of T1, which serial order fits? And if it commits \
            between them, does T1 get its second value?",
        reason: "Each read has already checked that its value was current at the attempt's time. \
            So the reader fits into the serial order at that time, whatever has been written \
            since. Real engines leave this validation out too.",
    },
    Level {
        id: "lost-wake-up",
        title: "Look, then join the sleepers",
        mistake: "looks before it joins the sleepers",
        transactions: &[&[Read(X), RetryIfZero], &[Write(X, 1)]],
        story: "A transaction that retries sleeps until a commit wakes the sleepers of something \
            that it read. It checks that nothing has changed yet, and then joins those sleepers.",
        goal: "Lose the wake-up: leave T1 asleep after T2 has written x.",
        wins_with: "nobody is left to wake it",
        hint: "Stop T1 in retry, after its look at x and before it joins the sleepers.",
        reason: "Each side must announce itself before it looks for the other. If the sleeper \
            joins first, then either it sees the write or the writer sees it.",
    },
    Level {
        id: "late-snapshot",
        title: "A snapshot that announces itself late",
        mistake: "reads the clock before it announces the snapshot",
        transactions: &[&[Snapshot, Read(X)], &[Write(X, 2)]],
        story: "A snapshot reads every variable as it was at its time. Writers keep old versions \
            for it, but only while they see that one is open. It now takes its time first.",
        goal: "A snapshot must never lose. Make T1 lose, for want of an old version.",
        wins_with: "T1 has lost",
        hint: "T2 needs a later stamp than T1's time, and must find that no snapshot is open.",
        reason: "It is the rule of the wake-up again: announce first, and look second. Then any \
            writer whose stamp is too late for the snapshot also knows that it is there.",
    },
];
