//! Saves a [`TQueue`] with its bound and whether it is closed, in a binary format too.
//!
//! A queue that is open and unbounded is saved as a sequence, and any other as a struct. A format
//! that is not [human-readable](Serializer::is_human_readable) may be unable to tell the two apart,
//! so there it is an error to save the second kind. With this attribute, a queue of either kind is
//! saved as the struct. In a human-readable format the attribute changes nothing.
//!
//! ```
//! use stm_collections::TQueue;
//! use stm_core::Snapshot;
//!
//! #[derive(serde::Serialize, serde::Deserialize)]
//! struct Printer {
//!     #[serde(with = "stm_collections::queue_with_state")]
//!     jobs: TQueue<u32>,
//! }
//!
//! let printer = Printer { jobs: TQueue::bounded(8) };
//! let file = postcard::to_stdvec(&Snapshot::new(&printer))?;
//! let loaded: Printer = postcard::from_bytes(&file)?;
//! assert_eq!(loaded.jobs.capacity(), Some(8));
//! # Ok::<(), postcard::Error>(())
//! ```
//!
//! For queues inside a map or a `Vec`, put the attribute in a struct of one field, and store those.

use std::fmt;
use std::marker::PhantomData;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Error as _, MapAccess, SeqAccess, Visitor};
use serde::ser::{Error as _, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use stm_core::Tx;
use stm_core::raw::serialize_handle;

use crate::TQueue;

const ATTRIBUTE: &str = r#"#[serde(with = "stm_collections::queue_with_state")]"#;

/// Comes first in a binary format, where a sequence has its length. No sequence is this long, so a
/// file that was saved without the attribute is refused, and not misread.
const MARK: u64 = u64::from_be_bytes(*b"TQueue01");

/// A queue as a struct. `I` is the sequence of its items.
#[derive(Serialize, Deserialize)]
#[serde(rename = "TQueue", deny_unknown_fields)]
struct Saved<I> {
    /// [`MARK`], or 0 and left out in a human-readable format.
    #[serde(default, skip_serializing_if = "is_zero", deserialize_with = "mark")]
    mark: u64,
    capacity: Option<usize>,
    closed: bool,
    items: I,
}

fn is_zero(mark: &u64) -> bool {
    *mark == 0
}

fn mark<'de, D: Deserializer<'de>>(deserializer: D) -> Result<u64, D::Error> {
    match u64::deserialize(deserializer)? {
        MARK => Ok(MARK),
        _ => Err(D::Error::custom(format_args!(
            "this TQueue was saved without `{ATTRIBUTE}`: load it without that, and save it with it"
        ))),
    }
}

/// The items of a queue, as a sequence.
struct Items<'a, 't, T>(&'a TQueue<T>, &'a Tx<'t>);

impl<T: Serialize + Send + Sync + 'static> Serialize for Items<'_, '_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(queue, tx) = self;
        let mut out = serializer.serialize_seq(Some(queue.len(tx).map_err(S::Error::custom)?))?;
        for item in queue.iter_ref(tx) {
            out.serialize_element(&*item.map_err(S::Error::custom)?)?;
        }
        out.end()
    }
}

fn save<T: Serialize + Send + Sync + 'static, S: Serializer>(
    queue: &TQueue<T>,
    serializer: S,
    has_attribute: bool,
) -> Result<S::Ok, S::Error> {
    serialize_handle(queue, serializer, |tx, serializer| {
        let is_text = serializer.is_human_readable();
        let saved = Saved {
            mark: if is_text { 0 } else { MARK },
            capacity: queue.capacity(),
            closed: queue.is_closed(tx)?,
            items: Items(queue, tx),
        };
        let has_state = saved.capacity.is_some() || saved.closed;
        Ok(match (is_text, has_attribute, has_state) {
            (true, _, true) | (false, true, _) => saved.serialize(serializer),
            (_, _, false) => saved.items.serialize(serializer),
            (false, false, true) => Err(S::Error::custom(format_args!(
                "in a binary format, a TQueue that is bounded or closed needs `{ATTRIBUTE}` on its field"
            ))),
        })
    })
}

/// Saves `queue`. The attribute calls this.
pub fn serialize<T: Serialize + Send + Sync + 'static, S: Serializer>(
    queue: &TQueue<T>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    save(queue, serializer, true)
}

/// Loads a queue. The attribute calls this.
pub fn deserialize<'de, T: Deserialize<'de> + Send + Sync + 'static, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<TQueue<T>, D::Error> {
    if deserializer.is_human_readable() {
        return TQueue::deserialize(deserializer);
    }
    restore(Saved::deserialize(deserializer)?).map_err(D::Error::custom)
}

fn restore<T: Send + Sync + 'static>(saved: Saved<Vec<T>>) -> Result<TQueue<T>, String> {
    match (saved.capacity, saved.items.len()) {
        (Some(0), _) => Err("a TQueue's capacity must be at least 1".to_owned()),
        (Some(capacity), len) if len > capacity => Err(format!(
            "{len} items do not fit in a TQueue of capacity {capacity}"
        )),
        _ => Ok(TQueue::with(saved.capacity, saved.closed, saved.items)),
    }
}

/// A queue that is open and unbounded is a sequence. For any other, see
/// [`queue_with_state`](crate::queue_with_state).
impl<T: Serialize + Send + Sync + 'static> Serialize for TQueue<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        save(self, serializer, false)
    }
}

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TQueue<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match deserializer.is_human_readable() {
            true => deserializer.deserialize_any(EitherShape(PhantomData)),
            false => deserializer.deserialize_seq(EitherShape(PhantomData)),
        }
    }
}

struct EitherShape<T>(PhantomData<T>);

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Visitor<'de> for EitherShape<T> {
    type Value = TQueue<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a sequence, or a struct with `capacity`, `closed` and `items`")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<TQueue<T>, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(items)).map(TQueue::from)
    }

    fn visit_map<A: MapAccess<'de>>(self, fields: A) -> Result<TQueue<T>, A::Error> {
        restore(Saved::deserialize(MapAccessDeserializer::new(fields))?).map_err(A::Error::custom)
    }
}
