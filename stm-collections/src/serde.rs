//! `Serialize` and `Deserialize`, in the shapes of std's collections.
//!
//! `stm_core` takes the snapshot. Deserializing gathers the items and then uses `FromIterator`, so
//! it needs no transaction, and no size hint is trusted.

use std::fmt;
use std::marker::PhantomData;

use serde::de::{MapAccess, Visitor};
use serde::ser::{SerializeMap, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use stm_core::TVar;
use stm_core::raw::serialize_handle;

use crate::map::{Stores, Structure};
use crate::{TArray, TCounter, TDeque, TMap, TMultiset, TPriorityQueue, TSet, TSlot, TTrie, TVec};

/// Adds to a sequence or a map that is being serialized, and keeps only the first error.
fn unless_failed<O, E>(out: &mut Result<O, E>, add: impl FnOnce(&mut O) -> Result<(), E>) {
    if let Ok(Err(error)) = out.as_mut().map(add) {
        *out = Err(error);
    }
}

/// Serializes a collection that lends its items through `for_each`.
macro_rules! serialize_lent {
    (map: $($header:tt)*) => {
        serialize_lent!(serialize_map, serialize_entry(key, value), $($header)*);
    };
    (sequence: $($header:tt)*) => {
        serialize_lent!(serialize_seq, serialize_element(item), $($header)*);
    };
    ($begin:ident, $add:ident($($part:ident),+), $type:ty, $($generics:tt)*) => {
        impl<$($generics)*> Serialize for $type {
            fn serialize<Z: Serializer>(&self, serializer: Z) -> Result<Z::Ok, Z::Error> {
                serialize_handle(self, serializer, |tx, serializer| {
                    let mut out = serializer.$begin(Some(self.len(tx)?));
                    self.for_each(tx, |$($part),+| {
                        unless_failed(&mut out, |out| out.$add($($part),+));
                    })?;
                    Ok(out.and_then(|out| out.end()))
                })
            }
        }
    };
}

serialize_lent!(map: TMap<K, V, B, W>, K: Serialize, V: Serialize, B: Stores<K, V>, W);
serialize_lent!(map: TTrie<V>, V: Serialize + Send + Sync + 'static);
serialize_lent!(sequence: TSet<T, B>, T: Serialize, B: Stores<T, ()>);
serialize_lent!(sequence: TMultiset<T, S>, T: Serialize + Send + Sync + 'static, S: Send + Sync + 'static);
serialize_lent!(sequence: TVec<T>, T: Serialize + Send + Sync + 'static);
serialize_lent!(sequence: TDeque<T>, T: Serialize + Send + Sync + 'static);
serialize_lent!(sequence: TPriorityQueue<T>, T: Serialize + Send + Sync + 'static);

impl<T: Serialize + Send + Sync + 'static> Serialize for TArray<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_handle(self, serializer, |tx, serializer| {
            let mut out = serializer.serialize_seq(Some(self.len()));
            self.for_each(tx, |value| {
                unless_failed(&mut out, |out| out.serialize_element(value))
            })?;
            Ok(out.and_then(|out| out.end()))
        })
    }
}

impl Serialize for TCounter {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serialize_handle(self, serializer, |tx, serializer| {
            Ok(serializer.serialize_i64(self.read(tx)?))
        })
    }
}

impl<'de> Deserialize<'de> for TCounter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        i64::deserialize(deserializer).map(Self::new)
    }
}

impl<T: Serialize + Send + Sync + 'static> Serialize for TSlot<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.serialize(serializer)
    }
}

/// Gathers the entries of a map, as they come.
struct Entries<K, V>(PhantomData<(K, V)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de> for Entries<K, V> {
    type Value = Vec<(K, V)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        std::iter::from_fn(|| map.next_entry().transpose()).collect()
    }
}

/// Deserializes a collection by way of a vector of its entries or its items.
macro_rules! deserialize_from {
    (($key:ty, $value:ty) => $($header:tt)*) => {
        deserialize_from!(|from: D| from.deserialize_map(Entries(PhantomData)), ($key, $value), $($header)*);
    };
    (T => $($header:tt)*) => {
        deserialize_from!(Vec::deserialize, T, $($header)*);
    };
    ($gather:expr, $item:ty, $type:ty, $($generics:tt)*) => {
        impl<'de, $($generics)*> Deserialize<'de> for $type
        where
            Self: FromIterator<$item>,
        {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                $gather(deserializer).map(|items: Vec<$item>| Self::from_iter(items))
            }
        }
    };
}

deserialize_from!((K, V) => TMap<K, V, B>, K: Deserialize<'de>, V: Deserialize<'de>, B: Structure);
deserialize_from!((String, V) => TTrie<V>, V: Deserialize<'de>);
deserialize_from!(T => TSet<T, B>, T: Deserialize<'de>, B: Structure);
deserialize_from!(T => TMultiset<T, S>, T: Deserialize<'de>, S);
deserialize_from!(T => TArray<T>, T: Deserialize<'de>);
deserialize_from!(T => TVec<T>, T: Deserialize<'de>);
deserialize_from!(T => TDeque<T>, T: Deserialize<'de>);
deserialize_from!(T => TPriorityQueue<T>, T: Deserialize<'de>);

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TSlot<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        TVar::deserialize(deserializer).map(Self)
    }
}
