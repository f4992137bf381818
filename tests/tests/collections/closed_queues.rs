//! A closed queue refuses at once, and a saved one keeps its bound and its end.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use stm_collections::TQueue;
use stm_core::{Snapshot, Tx, TxResult};
use stm_tests::each_policy;

use crate::support::{atomically, message, once};

fn queue(capacity: Option<usize>, closed: bool) -> TQueue<u8> {
    let queue = capacity.map_or_else(TQueue::new, TQueue::bounded);
    atomically(|tx| queue.extend(tx, [1, 2]));
    if closed {
        atomically(|tx| queue.close(tx));
    }
    queue
}

#[test]
fn a_closed_queue_takes_nothing_and_waits_for_nothing() {
    fn refusal(step: impl Fn(&mut Tx<'_>) -> TxResult<()>) -> String {
        let panic = catch_unwind(AssertUnwindSafe(|| atomically(step))).unwrap_err();
        message(&*panic).to_owned()
    }
    each_policy(|_| {
        for capacity in [None, Some(2), Some(9)] {
            let queue = queue(capacity, true);
            assert_eq!(atomically(|tx| queue.try_push(tx, 3)), Err(3));
            let pushes = [
                refusal(|tx| queue.push(tx, 3)),
                refusal(|tx| queue.extend(tx, [3])),
            ];
            let popped = atomically(|tx| Ok([queue.pop(tx)?, queue.pop(tx)?]));
            assert_eq!(popped, [1, 2]);
            assert_eq!(atomically(|tx| queue.try_pop(tx)), None);
            for text in pushes
                .iter()
                .chain([&refusal(|tx| queue.pop(tx).map(drop))])
            {
                assert!(text.contains("`send`") && text.contains("`recv`"), "{text}");
            }
        }
    });
}

#[derive(Deserialize, Serialize)]
struct WithState(#[serde(with = "stm_collections::queue_with_state")] TQueue<u8>);

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(&Snapshot::new(value)).unwrap()
}

fn through_cbor<T: Serialize + DeserializeOwned>(value: &T) -> Result<T, String> {
    let mut file = Vec::new();
    ciborium::into_writer(&Snapshot::new(value), &mut file).map_err(|error| format!("{error}"))?;
    Ok(ciborium::from_reader(&file[..]).unwrap())
}

fn through_postcard<T: Serialize, U: DeserializeOwned>(value: &T) -> postcard::Result<U> {
    postcard::from_bytes(&postcard::to_stdvec(&Snapshot::new(value))?)
}

#[test]
fn a_saved_queue_keeps_its_bound_and_its_end_or_is_refused() {
    #[derive(Deserialize, Serialize)]
    struct Flattened {
        #[serde(flatten)]
        fields: std::collections::BTreeMap<String, WithState>,
    }
    once(|| {
        for (capacity, closed) in [
            (None, false),
            (None, true),
            (Some(2), false),
            (Some(3), true),
        ] {
            let (plain, is_simple) = (queue(capacity, closed), capacity.is_none() && !closed);
            let marked = WithState(plain.clone());
            assert_eq!(json(&marked), json(&plain));
            let fields = [("jobs".to_owned(), WithState(plain.clone()))].into();
            let mut flattened = through_cbor(&Flattened { fields }).unwrap().fields;
            let mut loaded = vec![
                serde_json::from_str(&json(&plain)).unwrap(),
                serde_json::from_str::<WithState>(&json(&plain)).unwrap().0,
                through_cbor(&marked).unwrap().0,
                through_postcard::<_, WithState>(&marked).unwrap().0,
                flattened.remove("jobs").unwrap().0,
            ];
            match (through_cbor(&plain), through_postcard(&plain)) {
                (Ok(a), Ok(b)) if is_simple => loaded.extend([a, b]),
                (Err(error), Err(_)) if !is_simple => assert!(error.contains("queue_with_state")),
                other => panic!("{capacity:?}, {closed}: {other:?}"),
            }
            for queue in loaded {
                assert_eq!(queue.capacity(), capacity);
                atomically(|tx| {
                    assert_eq!(
                        (queue.is_closed(tx)?, queue.to_vec(tx)?),
                        (closed, vec![1, 2])
                    );
                    assert_eq!(queue.try_push(tx, 3)?.is_ok(), is_simple);
                    queue.pop(tx)?;
                    assert_eq!(queue.try_push(tx, 3)?.is_ok(), !closed);
                    Ok(())
                });
            }
        }
        assert_eq!(json(&queue(None, false)), "[1,2]");
        let text = r#"{"capacity":3,"closed":true,"items":[1,2]}"#;
        assert_eq!(json(&queue(Some(3), true)), text);
    });
}

#[test]
fn a_file_that_describes_no_queue_is_refused() {
    once(|| {
        for (text, cause) in [
            (r#"{"capacity":0,"closed":false,"items":[]}"#, "at least 1"),
            (
                r#"{"capacity":1,"closed":false,"items":[1,2]}"#,
                "do not fit",
            ),
            (r#"{"capacty":1,"closed":false,"items":[]}"#, "`capacty`"),
            (r#"{"capacity":1,"closed":false}"#, "`items`"),
            ("7", "a sequence, or a struct"),
        ] {
            let error = serde_json::from_str::<TQueue<u8>>(text).unwrap_err();
            assert!(error.to_string().contains(cause), "{error}");
        }
        // But for the mark, these bytes would pass for a queue with its state.
        let old = (TQueue::<u8>::new(), [0u8; 8]);
        assert!(through_postcard::<_, WithState>(&old).is_err());
        assert!(through_postcard::<_, TQueue<u8>>(&WithState(old.0)).is_err());
    });
}
