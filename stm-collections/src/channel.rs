//! A broadcast channel: one list of items, and a position in it for each subscriber.
//!
//! Each item counts the subscribers that have yet to receive it. A subscriber counts itself off only
//! after its commit, and outside any transaction, so subscribers write nothing in common. The one
//! that is last pops the item, in a transaction of its own. An item that has only one subscriber needs no
//! count, and is popped as it is received.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::AcqRel;
use std::sync::mpsc::{SendError, TryRecvError};

use derive_where::derive_where;
use stm_core::raw::{Label, debug_snapshot, gate_of};
use stm_core::{Guard, Ref, TVar, Tx, TxResult, atomically};

use crate::list::{End, Log};
use crate::support::{Storable, debug_with};

/// The position of a subscriber whose subscription has not committed. No item ever has it.
const NOWHERE: usize = usize::MAX;
/// How many items of a dropped subscriber's backlog one transaction lets go of.
const BATCH: usize = 256;

/// A channel that gives every [`Subscriber`] each item sent after it subscribed, in the order of the
/// senders' commits.
///
/// Sending never sleeps. An item is stored once, and is freed when every live subscriber has received
/// it. So a subscriber that stalls holds all later items, unless the channel is
/// [`lossy`](Self::lossy). Only [`close`](Self::close) ends the channel: dropping it does not.
///
/// Sending, subscribing and receiving take constant time, however many subscribe. Sending conflicts
/// with other sends and with subscribing. Subscribers never conflict with each other, and with a
/// sender only when they have nothing left to receive, or are about to miss an item, or at times when the
/// backlog doubles or falls to a quarter.
///
/// ```
/// use stm_collections::TChannel;
/// use stm_core::atomically;
///
/// let news = TChannel::new();
/// let readers = atomically(|tx| Ok([news.subscribe(tx)?, news.subscribe(tx)?]));
/// atomically(|tx| news.send(tx, "rain")).unwrap();
/// atomically(|tx| news.close(tx));
/// for reader in readers {
///     assert_eq!(atomically(|tx| reader.recv(tx)), Some("rain"));
///     assert_eq!(atomically(|tx| reader.recv(tx)), None);
/// }
/// ```
#[derive_where(Clone)]
pub struct TChannel<T>(Arc<Channel<T>>);

struct Channel<T> {
    /// Reading one conflicts neither with pushing the next nor with popping the one before.
    items: Log<Sent<T>>,
    /// The most items that it keeps, if it is lossy.
    capacity: Option<usize>,
    subscribers: TVar<usize>,
    closed: TVar<bool>,
}

struct Sent<T> {
    item: T,
    readers: Readers,
}

/// How many subscribers have neither received an item nor been dropped. It is apart from the item, so
/// that whoever keeps it beyond a transaction never runs the item's destructor. It is `None` if the item
/// was sent to only one.
#[derive(Clone)]
struct Readers(Option<Arc<AtomicUsize>>);

/// The receiving end of a [`TChannel`].
///
/// A clone shares its place in the channel, so each item goes to one of the two. For a receiver that
/// gets all the items, [`subscribe`](TChannel::subscribe) again. Dropping the last clone unsubscribes,
/// in a transaction of its own.
#[derive_where(Clone)]
pub struct Subscriber<T>(Arc<Guard<Subscription<T>>>);

struct Subscription<T> {
    channel: Arc<Channel<T>>,
    /// The position after the last item that it received or counted as missed.
    position: TVar<usize>,
    /// How many of the items before that position it has missed since it last asked.
    missed: TVar<u64>,
}

impl<T: Send + Sync + 'static> TChannel<T> {
    /// Makes an open channel with no subscribers, which loses no item.
    pub fn new() -> Self {
        Self::keeping(None)
    }

    /// Makes a channel that keeps only the last `capacity` items for a subscriber that falls behind.
    /// [`Subscriber::take_missed`] says how many it has lost.
    ///
    /// ```
    /// use stm_collections::TChannel;
    /// use stm_core::atomically;
    ///
    /// let prices = TChannel::lossy(2);
    /// let slow = atomically(|tx| prices.subscribe(tx));
    /// (1..=5).for_each(|price| atomically(|tx| prices.send(tx, price)).unwrap());
    /// assert_eq!(atomically(|tx| Ok((slow.take_missed(tx)?, slow.recv(tx)?))), (3, Some(4)));
    /// ```
    ///
    /// # Panics
    ///
    /// If `capacity` is zero.
    #[track_caller]
    pub fn lossy(capacity: usize) -> Self {
        assert!(
            capacity != 0,
            "a lossy TChannel of capacity 0 would lose every item: the capacity must be at least 1"
        );
        Self::keeping(Some(capacity))
    }

    fn keeping(capacity: Option<usize>) -> Self {
        let items = Log::new::<Self>(Vec::new());
        let (subscribers, closed) = (part_of(&items, 0), part_of(&items, false));
        Self(Arc::new(Channel {
            items,
            capacity,
            subscribers,
            closed,
        }))
    }

    crate::support::named!(|this| this.0.items.label());

    /// Makes a subscriber, which receives what is sent from now on.
    pub fn subscribe(&self, tx: &mut Tx<'_>) -> TxResult<Subscriber<T>> {
        let channel = Arc::clone(&self.0);
        let (position, missed) = (part_of(&channel.items, NOWHERE), part_of(&channel.items, 0));
        position.write(tx, channel.items.end(tx, End::Back)?)?;
        channel.subscribers.modify(tx, |count| count + 1)?;
        let subscription = Subscription {
            channel,
            position,
            missed,
        };
        let guard = tx.guard(subscription, Subscription::end);
        Ok(Subscriber(Arc::new(guard)))
    }

    /// Sends an item to every subscriber, if there is any. A closed channel gives it back.
    pub fn send(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), SendError<T>>> {
        if self.is_closed(tx)? {
            return Ok(Err(SendError(item)));
        }
        let (items, subscribers) = (&self.0.items, self.0.subscribers.read(tx)?);
        if subscribers > 0 {
            if let Some(capacity) = self.0.capacity
                && items.span(tx)?.len() == capacity
            {
                self.0.pop_oldest(tx)?;
            }
            let readers = Readers((subscribers > 1).then(|| Arc::new(subscribers.into())));
            items.push(tx, End::Back, Sent { item, readers })?;
        }
        Ok(Ok(()))
    }

    /// Refuses all later items. Subscribers still receive those already sent.
    pub fn close(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.0.closed.write(tx, true)
    }

    /// Whether it has been closed.
    pub fn is_closed(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.0.closed.read(tx)
    }
}

/// Makes a variable that reports show as the channel that has `items`.
fn part_of<V: Storable>(items: &Log<impl Storable>, value: V) -> TVar<V> {
    let variable = TVar::new(value);
    Label::on(&variable).join(items.label());
    variable
}

impl<T: Storable> Channel<T> {
    /// Drops the oldest item, and panics if there is none.
    fn pop_oldest(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        let popped = self.items.pop(tx, End::Front, |_| Some(()))?;
        assert!(popped.is_some(), "the log has an item");
        Ok(())
    }

    /// Pops every item up to `position`, whose last reader has counted itself off.
    ///
    /// Each subscriber that an older item counts is counted by this one too, or has been dropped.
    /// So none of them needs the older items either.
    fn pop_through(&self, tx: &mut Tx<'_>, position: usize) -> TxResult<()> {
        let mut positions = self.items.end(tx, End::Front)?..position + 1;
        positions.try_for_each(|_| self.pop_oldest(tx))
    }
}

impl Readers {
    /// Counts one subscriber off, and returns whether it was the last.
    fn count_off(&self) -> bool {
        // AcqRel: pairs with itself, so the last reader pops it after all the others have committed.
        (self.0.as_ref()).is_none_or(|count| count.fetch_sub(1, AcqRel) == 1)
    }
}

/// An item that a subscriber has yet to receive.
struct Unread<'t, T> {
    position: usize,
    sent: Ref<'t, Sent<T>>,
}

impl<T: Storable> Subscription<T> {
    /// The positions of the items that wait. It conflicts with every send.
    fn backlog(&self, tx: &Tx<'_>) -> TxResult<Range<usize>> {
        Ok(self.skip_missed(tx)?.0..self.channel.items.end(tx, End::Back)?)
    }

    /// The position of the next item that it can still receive, and how many it skips to get there.
    fn skip_missed(&self, tx: &Tx<'_>) -> TxResult<(usize, usize)> {
        let position = self.position.read(tx)?;
        let next = match self.channel.capacity {
            Some(_) => position.max(self.channel.items.end(tx, End::Front)?),
            None => position,
        };
        Ok((next, next - position))
    }

    /// Finds the next item. While that is where it was left, this reads neither end of the list.
    fn next<'t>(&self, tx: &Tx<'t>) -> TxResult<Option<Unread<'t, T>>> {
        let (channel, mut position) = (&self.channel, self.position.read(tx)?);
        let mut sent = channel.items.get(tx, position)?;
        if sent.is_none() && position < channel.items.end(tx, End::Back)? {
            position = channel.items.end(tx, End::Front)?;
            sent = channel.items.get(tx, position)?;
        }
        Ok(sent.map(|sent| Unread { position, sent }))
    }

    /// Unsubscribes, and counts itself off every item that it has not received.
    fn end(self) {
        // With nobody else left, dropping the channel frees the items sooner.
        if Arc::strong_count(&self.channel) == 1 {
            return;
        }
        let channel = &self.channel;
        let backlog = atomically(|tx| {
            channel.subscribers.modify(tx, |count| count - 1)?;
            self.backlog(tx)
        });
        for start in backlog.clone().step_by(BATCH) {
            let batch = atomically(|tx| {
                let mut batch = Vec::new();
                for position in start..backlog.end.min(start + BATCH) {
                    let sent = channel.items.get(tx, position)?;
                    batch.extend(sent.map(|sent| (position, sent.readers.clone())));
                }
                Ok(batch)
            });
            // `max` goes through them all, so each is counted off.
            let unwanted = batch.iter().filter(|(_, readers)| readers.count_off());
            if let Some(position) = unwanted.map(|&(position, _)| position).max() {
                atomically(|tx| channel.pop_through(tx, position));
            }
        }
    }
}

impl<T: Send + Sync + 'static> Subscriber<T> {
    /// Returns the next item, or `None` once the channel is closed and all have been received. If
    /// it is open and there is no item, it [retries](Tx::retry).
    pub fn recv(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        // All its clones wait for the same thing, an item or the end, so both are behind the gate.
        let next = gate_of(&self.0.position, 0).wait(tx, |tx| match self.0.next(tx)? {
            None => Ok(self.0.channel.closed.read(tx)?.then_some(None)),
            next => Ok(Some(next)),
        })?;
        next.map(|next| self.take(tx, next)).transpose()
    }

    /// Returns the next item, or says why there is none. `Disconnected` means closed.
    pub fn try_recv(&self, tx: &mut Tx<'_>) -> TxResult<Result<T, TryRecvError>>
    where
        T: Clone,
    {
        match self.0.next(tx)? {
            Some(next) => self.take(tx, next).map(Ok),
            None if self.0.channel.closed.read(tx)? => Ok(Err(TryRecvError::Disconnected)),
            None => Ok(Err(TryRecvError::Empty)),
        }
    }

    /// Returns how many items it has lost since it, or a clone of it, last asked. That is zero unless
    /// the channel is [lossy](TChannel::lossy). An item is lost as soon as a newer one pushes it out.
    pub fn take_missed(&self, tx: &mut Tx<'_>) -> TxResult<u64> {
        let (next, skipped) = self.0.skip_missed(tx)?;
        let missed = self.0.missed.read(tx)? + skipped as u64;
        if missed > 0 {
            self.0.position.write(tx, next)?;
            self.0.missed.write(tx, 0)?;
        }
        Ok(missed)
    }

    /// How many items wait to be received.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        Ok(self.0.backlog(tx)?.len())
    }

    /// Whether no item waits to be received.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(self.0.next(tx)?.is_none())
    }

    /// Moves past an item, and returns a clone of it.
    fn take(&self, tx: &mut Tx<'_>, Unread { position, sent }: Unread<'_, T>) -> TxResult<T>
    where
        T: Clone,
    {
        let item = sent.item.clone();
        let skipped = position - self.0.position.replace(tx, position + 1)?;
        if skipped > 0 {
            self.0.missed.modify(tx, |missed| missed + skipped as u64)?;
        }
        // The sender of a lossy channel reads the front, so popping now would conflict with it.
        if sent.readers.0.is_none() && self.0.channel.capacity.is_none() {
            return self.0.channel.pop_through(tx, position).map(|()| item);
        }
        // The hook has a handle, so that the subscription cannot end before this has committed.
        let (subscription, readers) = (Arc::clone(&self.0), sent.readers.clone());
        tx.on_commit(move || {
            if readers.count_off() {
                atomically(|tx| subscription.channel.pop_through(tx, position));
            }
        });
        Ok(item)
    }
}

impl<T: Send + Sync + 'static> Default for TChannel<T> {
    fn default() -> Self {
        Self::new()
    }
}

/// Shows whether it is open, or `..` inside a transaction.
impl<T> fmt::Debug for TChannel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_with(f, "TChannel", |tx| match self.0.closed.read(tx)? {
            true => Ok(format_args!("closed")),
            false => Ok(format_args!("open")),
        })
    }
}

/// Shows the items that wait, or `..` inside a transaction.
impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for Subscriber<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        debug_snapshot(f, "Subscriber", |tx, show| {
            let mut items = Vec::new();
            for position in self.0.backlog(tx)? {
                let sent = self.0.channel.items.get(tx, position)?;
                items.extend(sent.map(|sent| Ref::map(sent, |sent| &sent.item)));
            }
            show(&items);
            Ok(())
        })
    }
}
