//! A broadcast channel: one queue for each subscriber, and one shared copy of each item.

use std::fmt;
use std::sync::Arc;
use std::sync::mpsc::{SendError, TryRecvError};

use stm_core::raw::Label;
use stm_core::{TVar, Tx, TxResult};

use crate::TQueue;
use crate::list::TList;
use crate::queue::WeakQueue;
use crate::support::debug_with;

/// A channel that gives every [`Subscriber`] each item sent after it subscribed, in order.
///
/// It has no bound, so sending never sleeps. An item is stored once, and is freed when every live
/// subscriber has received it. Only [`close`](Self::close) ends the channel: dropping it does not.
///
/// Sending takes time in proportion to the number of subscribers, and conflicts with other sends and
/// with subscribing. Subscribing and receiving take constant time. Subscribers never conflict with each other, and with
/// a sender only when they have nothing left to receive.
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
pub struct TChannel<T> {
    /// Weak, so that a dropped subscriber's backlog goes with it. Whether one is alive is not
    /// transactional, and need not be: nobody can see what a dead one is sent.
    inboxes: TList<WeakQueue<Arc<T>>, true>,
    closed: TVar<bool>,
}

/// The receiving end of a [`TChannel`].
///
/// A clone shares its place in the channel, so each item goes to one of the two. For a receiver that
/// gets all the items, [`subscribe`](TChannel::subscribe) again.
pub struct Subscriber<T> {
    inbox: TQueue<Arc<T>>,
    closed: TVar<bool>,
}

impl<T: Send + Sync + 'static> TChannel<T> {
    /// Makes an open channel with no subscribers.
    pub fn new() -> Self {
        let (inboxes, closed) = (TList::new_as::<Self>(Vec::new()), TVar::new(false));
        Label::on(&closed).join(inboxes.0.label());
        Self { inboxes, closed }
    }

    crate::support::named!(|this| Label::on(&this.closed));

    /// Makes a subscriber, which receives what is sent from now on.
    pub fn subscribe(&self, tx: &mut Tx<'_>) -> TxResult<Subscriber<T>> {
        // Each subscription checks two older ones, so dead ones do not pile up if nothing is sent.
        for _ in 0..2 {
            let oldest = self.inboxes.pop_front(tx)?;
            if let Some(inbox) = oldest.filter(WeakQueue::is_alive) {
                self.inboxes.push_back(tx, inbox)?;
            }
        }
        let (inbox, closed) = (TQueue::new(), self.closed.clone());
        inbox.label().join(self.label());
        self.inboxes.push_back(tx, inbox.downgrade())?;
        Ok(Subscriber { inbox, closed })
    }

    /// Sends an item to every subscriber, if there is any. A closed channel gives it back.
    pub fn send(&self, tx: &mut Tx<'_>, item: T) -> TxResult<Result<(), SendError<T>>> {
        if self.is_closed(tx)? {
            return Ok(Err(SendError(item)));
        }
        let item = Arc::new(item);
        let mut any_dead = false;
        for inbox in self.inboxes.all_refs(tx)? {
            match inbox.upgrade() {
                Some(inbox) => inbox.push(tx, Arc::clone(&item))?,
                None => any_dead = true,
            }
        }
        if any_dead {
            self.inboxes.retain(tx, WeakQueue::is_alive)?;
        }
        Ok(Ok(()))
    }

    /// Refuses all later items. Subscribers still receive those already sent.
    pub fn close(&self, tx: &mut Tx<'_>) -> TxResult<()> {
        self.closed.write(tx, true)
    }

    /// Whether it has been closed.
    pub fn is_closed(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.closed.read(tx)
    }
}

impl<T: Send + Sync + 'static> Subscriber<T> {
    /// Returns the next item, or `None` once the channel is closed and all have been received. If
    /// it is open and there is no item, it [retries](Tx::retry).
    pub fn recv(&self, tx: &mut Tx<'_>) -> TxResult<Option<T>>
    where
        T: Clone,
    {
        if self.closed.read(tx)? {
            return Ok(self.try_recv(tx)?.ok());
        }
        self.inbox.recv_with(tx, |shared| T::clone(shared))
    }

    /// Returns the next item, or says why there is none. `Disconnected` means closed.
    pub fn try_recv(&self, tx: &mut Tx<'_>) -> TxResult<Result<T, TryRecvError>>
    where
        T: Clone,
    {
        match self.inbox.try_pop_with(tx, |shared| T::clone(shared))? {
            Some(item) => Ok(Ok(item)),
            None if self.closed.read(tx)? => Ok(Err(TryRecvError::Disconnected)),
            None => Ok(Err(TryRecvError::Empty)),
        }
    }

    /// How many items wait to be received.
    pub fn len(&self, tx: &Tx<'_>) -> TxResult<usize> {
        self.inbox.len(tx)
    }

    /// Whether no item waits to be received.
    pub fn is_empty(&self, tx: &Tx<'_>) -> TxResult<bool> {
        self.inbox.is_empty(tx)
    }
}

impl<T> Clone for TChannel<T> {
    fn clone(&self) -> Self {
        let (inboxes, closed) = (self.inboxes.clone(), self.closed.clone());
        Self { inboxes, closed }
    }
}

impl<T> Clone for Subscriber<T> {
    fn clone(&self) -> Self {
        let (inbox, closed) = (self.inbox.clone(), self.closed.clone());
        Self { inbox, closed }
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
        debug_with(f, "TChannel", |tx| {
            Ok(if self.closed.read(tx)? {
                format_args!("closed")
            } else {
                format_args!("open")
            })
        })
    }
}

/// Shows the items that wait.
impl<T: fmt::Debug + Send + Sync + 'static> fmt::Debug for Subscriber<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Subscriber").field(&self.inbox).finish()
    }
}
