//! The queue, the slot, the semaphore and the channel. What would sleep runs inside `optional`.

use std::collections::VecDeque;
use std::sync::mpsc::{SendError, TryRecvError};

use stm_collections::{Subscriber, TChannel, TQueue, TSemaphore, TSlot};
use stm_core::{Tx, TxResult};
use stm_tests::Tracked;

use super::{Item, Model, Op, agree_with_std, compare_len, items};

agree_with_std! {
    queue_of_integers: TQueue<u64>,
    queue_of_boxes: TQueue<Tracked>,
    slot: TSlot<Tracked>,
    semaphore: TSemaphore,
    channel: TChannel<Tracked>,
    lossy_channel: Lossy,
}

impl<T: Item> Model for TQueue<T> {
    /// The items, and the capacity.
    type Std = (VecDeque<T>, usize);

    fn build(numbers: &[u64]) -> (Self, Self::Std) {
        const CAPACITIES: [usize; 7] = [1, 2, 5, 64, 256, 257, 400];
        match CAPACITIES.get(numbers.iter().sum::<u64>() as usize % 10) {
            Some(&capacity) => (Self::bounded(capacity), (VecDeque::new(), capacity)),
            None => {
                let numbers = || numbers.to_vec();
                (items(numbers()), (items(numbers()), usize::MAX))
            }
        }
    }

    fn apply(&self, tx: &mut Tx<'_>, (std, capacity): &mut Self::Std, op: Op) -> TxResult<()> {
        let steps = if op.a.is_multiple_of(4) { op.b } else { 1 };
        for item in (op.b..op.b + steps).map(T::of) {
            let room = *capacity - std.len();
            let fitting = (room != 0).then(|| item.clone());
            match op.percent {
                0..30 => {
                    let refused = self.try_push(tx, item.clone())?.err();
                    assert_eq!(refused, (room == 0).then_some(item));
                    std.extend(fitting);
                }
                30..52 => {
                    assert_eq!(tx.optional(|tx| self.push(tx, item))?.is_some(), room != 0);
                    std.extend(fitting);
                }
                52..56 if steps == 1 && op.run::<T>().len() <= *capacity => {
                    let pushed = tx.optional(|tx| self.extend(tx, op.run()))?;
                    assert_eq!(pushed.is_some(), op.run::<T>().len() <= room);
                    std.extend(pushed.into_iter().flat_map(|()| op.run::<T>()));
                }
                56 => assert_eq!(self.drain(tx)?, Vec::from_iter(std.drain(..))),
                57..80 => assert_eq!(self.try_pop(tx)?, std.pop_front()),
                _ => assert_eq!(tx.optional(|tx| self.pop(tx))?, std.pop_front()),
            }
        }
        Ok(())
    }

    fn compare(&self, tx: &Tx<'_>, (std, capacity): &Self::Std) -> TxResult<()> {
        compare_len!(self, tx, std);
        assert_eq!(self.capacity().unwrap_or(usize::MAX), *capacity);
        assert_eq!(self.peek(tx)?.as_ref(), std.front());
        assert_eq!(*std, self.to_vec(tx)?);
        Ok(())
    }
}

impl<T: Item> Model for TSlot<T> {
    type Std = Option<T>;

    fn build(numbers: &[u64]) -> (Self, Option<T>) {
        let value = numbers.first().copied().map(T::of);
        (value.clone().map_or_else(Self::new, Self::full), value)
    }

    fn apply(&self, tx: &mut Tx<'_>, std: &mut Option<T>, op: Op) -> TxResult<()> {
        let value = || T::of(op.a);
        match op.percent % 4 {
            0 => assert_eq!(self.try_take(tx)?, std.take()),
            1 => assert_eq!(tx.optional(|tx| self.take(tx))?, std.take()),
            2 => assert_eq!(self.try_put(tx, value())?.is_ok(), std.is_none()),
            _ => assert_eq!(
                tx.optional(|tx| self.put(tx, value()))?.is_some(),
                std.is_none()
            ),
        }
        if op.percent % 4 >= 2 {
            std.get_or_insert_with(value);
        }
        Ok(())
    }

    fn compare(&self, tx: &Tx<'_>, std: &Option<T>) -> TxResult<()> {
        assert_eq!((&self.peek(tx)?, self.is_empty(tx)?), (std, std.is_none()));
        Ok(())
    }
}

impl Model for TSemaphore {
    type Std = usize;

    fn build(numbers: &[u64]) -> (Self, usize) {
        (Self::new(numbers.len() % 5), numbers.len() % 5)
    }

    fn apply(&self, tx: &mut Tx<'_>, free: &mut usize, op: Op) -> TxResult<()> {
        let many = op.a as usize % 4;
        let (count, acquired) = match op.percent % 6 {
            0 => return self.release(tx).map(|()| *free += 1),
            1 => return self.release_many(tx, many).map(|()| *free += many),
            2 => (1, self.try_acquire(tx)?),
            3 => (1, tx.optional(|tx| self.acquire(tx))?.is_some()),
            4 => (many, self.try_acquire_many(tx, many)?),
            _ => (
                many,
                tx.optional(|tx| self.acquire_many(tx, many))?.is_some(),
            ),
        };
        assert_eq!(acquired, count <= *free);
        *free -= if acquired { count } else { 0 };
        Ok(())
    }

    fn compare(&self, tx: &Tx<'_>, free: &usize) -> TxResult<()> {
        assert_eq!(self.available_permits(tx)?, *free);
        Ok(())
    }
}

impl<T: Item> Model for TChannel<T> {
    /// Each subscriber with what it has yet to receive, and whether the channel is closed.
    type Std = (Vec<(Subscriber<T>, VecDeque<T>)>, bool);

    fn build(_: &[u64]) -> (Self, Self::Std) {
        (Self::new(), (Vec::new(), false))
    }

    fn apply(&self, tx: &mut Tx<'_>, (all, closed): &mut Self::Std, op: Op) -> TxResult<()> {
        let (item, who) = (T::of(op.b), op.a as usize % all.len().max(1));
        match op.percent {
            _ if all.is_empty() && op.a.is_multiple_of(2) => {
                all.push((self.subscribe(tx)?, [].into()))
            }
            0..4 => all.push((self.subscribe(tx)?, [].into())),
            4 if op.b.is_multiple_of(2) => *closed = self.close(tx).map(|()| true)?,
            4..35 if *closed => assert_eq!(self.send(tx, item.clone())?, Err(SendError(item))),
            4..35 => {
                assert_eq!(self.send(tx, item.clone())?, Ok(()));
                all.iter_mut().for_each(|(_, q)| q.push_back(item.clone()));
            }
            _ if all.is_empty() => {}
            35..38 => drop(all.swap_remove(who)),
            38..70 => {
                let why = [TryRecvError::Empty, TryRecvError::Disconnected][usize::from(*closed)];
                assert_eq!(all[who].0.try_recv(tx)?, all[who].1.pop_front().ok_or(why));
            }
            _ => {
                let next = all[who].1.pop_front();
                let expected = (next.is_some() || *closed).then_some(next);
                assert_eq!(tx.optional(|tx| all[who].0.recv(tx))?, expected);
            }
        }
        Ok(())
    }

    fn compare(&self, tx: &Tx<'_>, (all, closed): &Self::Std) -> TxResult<()> {
        assert_eq!(self.is_closed(tx)?, *closed);
        for (subscriber, waiting) in all {
            compare_len!(subscriber, tx, waiting);
        }
        Ok(())
    }
}

/// A lossy channel, and its capacity.
struct Lossy(TChannel<Tracked>, usize);

impl Model for Lossy {
    /// Each subscriber with what it has yet to receive, and how many it has missed.
    type Std = Vec<(Subscriber<Tracked>, VecDeque<Tracked>, u64)>;

    fn build(numbers: &[u64]) -> (Self, Self::Std) {
        let capacity = 1 + numbers.len() % 40;
        (Self(TChannel::lossy(capacity), capacity), Vec::new())
    }

    fn apply(&self, tx: &mut Tx<'_>, all: &mut Self::Std, op: Op) -> TxResult<()> {
        let (item, who) = (Tracked::of(op.b), op.a as usize % all.len().max(1));
        match op.percent {
            0..4 => all.push((self.0.subscribe(tx)?, [].into(), 0)),
            4..55 => {
                assert_eq!(self.0.send(tx, item.clone())?, Ok(()));
                for (_, waiting, missed) in all {
                    waiting.push_back(item.clone());
                    *missed += waiting.drain(..waiting.len().saturating_sub(self.1)).len() as u64;
                }
            }
            _ if all.is_empty() => all.push((self.0.subscribe(tx)?, [].into(), 0)),
            55..58 => drop(all.swap_remove(who)),
            58..66 => assert_eq!(all[who].0.take_missed(tx)?, std::mem::take(&mut all[who].2)),
            _ => assert_eq!(all[who].0.try_recv(tx)?.ok(), all[who].1.pop_front()),
        }
        Ok(())
    }

    fn compare(&self, tx: &Tx<'_>, all: &Self::Std) -> TxResult<()> {
        for (subscriber, waiting, _) in all {
            compare_len!(subscriber, tx, waiting);
        }
        Ok(())
    }
}
