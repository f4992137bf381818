//! A channel's memory follows what its subscribers have yet to receive, and not how many they are.

use stm_collections::{Subscriber, TChannel};
use stm_core::{Policy, View, atomically};
use stm_tests::{each_policy, under};

use crate::allocator::{growth, requests};

const ITEM: usize = 10_000;
/// Room for the engine's own buffers, and the channel's spare pages.
const SLACK: usize = 4 * ITEM;

fn send(channel: &TChannel<Vec<u8>>, count: usize) {
    (0..count).for_each(|_| atomically(|tx| channel.send(tx, vec![0; ITEM])).unwrap());
}

fn subscribe<T: Send + Sync + 'static>(channel: &TChannel<T>) -> Subscriber<T> {
    atomically(|tx| channel.subscribe(tx))
}

#[test]
fn stalled_subscribers_of_a_lossy_channel_hold_its_capacity_and_dropped_ones_nothing() {
    each_policy(|_| {
        let channel = TChannel::lossy(50);
        let (held, stalled) = growth(|| {
            let stalled = [(); 3].map(|()| subscribe(&channel));
            send(&channel, 2_000);
            stalled
        });
        assert!(
            (49 * ITEM..50 * ITEM + SLACK).contains(&held),
            "{held} bytes are held"
        );
        drop(stalled);
        for channel in [channel, TChannel::new()] {
            let (held, _prompt) = growth(|| {
                let (stalled, prompt) = (subscribe(&channel), subscribe(&channel));
                for _ in 0..600 {
                    send(&channel, 1);
                    atomically(|tx| prompt.recv(tx));
                }
                drop(stalled);
                prompt
            });
            assert!(held < SLACK, "{held} bytes are held");
        }
    });
}

#[test]
fn a_view_keeps_no_item_that_was_sent_after_it() {
    under(Policy::default(), || {
        let channel = TChannel::new();
        let (subscriber, _view) = (subscribe(&channel), View::now());
        let (held, ()) = growth(|| {
            for _ in 0..2_000 {
                send(&channel, 1);
                atomically(|tx| subscriber.recv(tx));
            }
        });
        assert!(held < SLACK, "{held} bytes are held");
    });
}

#[test]
fn a_send_allocates_no_more_for_a_thousand_subscribers_than_for_one() {
    under(Policy::default(), || {
        let [one, thousand] = [1, 1_000].map(|count| {
            let channel = TChannel::new();
            let _subscribers = Vec::from_iter((0..count).map(|_| subscribe(&channel)));
            requests(|| (0..1_000).for_each(|n| atomically(|tx| channel.send(tx, n)).unwrap())).0
        });
        assert!(
            thousand.bytes < 2 * one.bytes,
            "{thousand:?} against {one:?}"
        );
    });
}
