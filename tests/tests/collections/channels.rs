//! What a channel promises beyond the answers of its model.

use std::cell::Cell;
use std::iter;
use std::sync::mpsc::TryRecvError;

use stm_collections::{Subscriber, TChannel};
use stm_core::{TVar, View, reclaim};
use stm_tests::{Drops, each_policy};

use crate::conflicts::{conflict, each_multi_lock_policy};
use crate::support::{atomically, in_threads, once};

#[test]
fn no_length_of_backlog_makes_a_subscriber_conflict() {
    each_multi_lock_policy(|| {
        for channel in [TChannel::new(), TChannel::lossy(1000)] {
            let [a, b] = [(); 2].map(|()| atomically(|tx| channel.subscribe(tx)));
            // The backlog grows by one a round, across pages, and `b` pops what `a` has left.
            for n in 0..150 {
                atomically(|tx| channel.send(tx, n)).unwrap();
                assert!(!conflict(|tx| a.recv(tx), |tx| channel.send(tx, n)), "{n}");
                atomically(|tx| channel.send(tx, n)).unwrap();
                assert!(!conflict(|tx| a.recv(tx), |tx| b.recv(tx)), "{n}");
                atomically(|tx| b.recv(tx));
            }
        }
    });
}

#[test]
fn an_item_that_is_pushed_out_while_it_is_being_received_is_missed() {
    each_multi_lock_policy(|| {
        let (channel, got) = (TChannel::lossy(1), Cell::new(None));
        let subscriber = atomically(|tx| channel.subscribe(tx));
        atomically(|tx| channel.send(tx, 1)).unwrap();
        assert!(conflict(
            |tx| subscriber.recv(tx).map(|item| got.set(item)),
            |tx| channel.send(tx, 2)
        ));
        assert_eq!(
            (got.get(), atomically(|tx| subscriber.take_missed(tx))),
            (Some(2), 1)
        );
    });
}

#[test]
fn each_item_is_received_or_missed_once_while_subscribers_come_and_go() {
    const ITEMS: u64 = 600;
    each_policy(|_| {
        for channel in [TChannel::new(), TChannel::lossy(3)] {
            let (drops, sent) = (Drops::default(), TVar::new(0));
            let [shared, alone] = [(); 2].map(|()| atomically(|tx| channel.subscribe(tx)));
            let drain = |subscriber: &Subscriber<stm_tests::Tracked>| {
                let got = Vec::from_iter(iter::from_fn(|| atomically(|tx| subscriber.recv(tx))));
                assert!(got.is_sorted_by(|a, b| a < b));
                got.len() as u64 + atomically(|tx| subscriber.take_missed(tx))
            };
            let counts = in_threads(5, |role| match role {
                0 | 1 => drain(&shared.clone()),
                2 => drain(&alone),
                3 => {
                    while !atomically(|tx| channel.is_closed(tx)) {
                        let (passer, first) =
                            atomically(|tx| Ok((channel.subscribe(tx)?, sent.read(tx)?)));
                        let (item, missed) =
                            atomically(|tx| Ok((passer.recv(tx)?, passer.take_missed(tx)?)));
                        assert!(item.is_none_or(|item| item.value == first + missed));
                    }
                    0
                }
                _ => {
                    for n in 0..ITEMS {
                        atomically(|tx| {
                            sent.write(tx, n + 1)
                                .and_then(|()| channel.send(tx, drops.track(n)))
                        })
                        .unwrap();
                    }
                    atomically(|tx| channel.close(tx));
                    0
                }
            });
            assert_eq!((counts[0] + counts[1], counts[2]), (ITEMS, ITEMS));
            reclaim();
            assert_eq!(drops.live(), 0, "every subscriber has caught up or gone");
        }
    });
}

#[test]
fn a_subscription_that_is_undone_or_dropped_at_once_holds_and_gets_nothing() {
    each_policy(|_| {
        let (channel, drops) = (TChannel::new(), Drops::default());
        let undone = atomically(|tx| {
            drop(channel.subscribe(tx)?);
            tx.nested(|tx| Err::<(), _>(channel.subscribe(tx)))?
                .unwrap_err()
        });
        let live = atomically(|tx| channel.subscribe(tx));
        atomically(|tx| channel.send(tx, drops.track(1))).unwrap();
        assert_eq!(
            atomically(|tx| Ok((undone.len(tx)?, undone.try_recv(tx)?))),
            (0, Err(TryRecvError::Empty))
        );
        drop(undone);
        assert_eq!(atomically(|tx| live.recv(tx)).unwrap().value, 1);
        reclaim();
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn a_subscriber_outlives_its_channel_and_the_last_handle_drops_the_backlog() {
    once(|| {
        let (channel, drops) = (TChannel::new(), Drops::default());
        let subscriber = atomically(|tx| channel.subscribe(tx));
        (0..3).for_each(|n| atomically(|tx| channel.send(tx, drops.track(n))).unwrap());
        drop(channel);
        assert_eq!(atomically(|tx| subscriber.recv(tx)).unwrap().value, 0);
        reclaim();
        assert_eq!(drops.live(), 2);
        drop(subscriber);
        assert_eq!(drops.live(), 0);
    });
}

#[test]
fn a_view_and_debug_show_the_backlog() {
    each_policy(|_| {
        let channel = TChannel::lossy(2);
        let subscriber = atomically(|tx| channel.subscribe(tx));
        (1..4).for_each(|n| atomically(|tx| channel.send(tx, n)).unwrap());
        assert_eq!(format!("{subscriber:?}"), "Subscriber([2, 3])");
        let view = View::now();
        assert_eq!(
            [(); 2].map(|()| atomically(|tx| subscriber.recv(tx))),
            [Some(2), Some(3)]
        );
        assert_eq!(
            view.read(|tx| Ok((subscriber.len(tx)?, subscriber.is_empty(tx)?))),
            (2, false)
        );
    });
}

#[test]
#[should_panic = "the capacity must be at least 1"]
fn a_lossy_channel_needs_a_capacity() {
    TChannel::<u8>::lossy(0);
}
