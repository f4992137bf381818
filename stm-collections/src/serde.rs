//! `Serialize` and `Deserialize`, in the shapes of std's collections.
//!
//! `stm_core` takes the snapshot. Deserializing gathers the items and then uses `FromIterator`, so
//! it needs no transaction, and no size hint is trusted.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;

use serde::de::{MapAccess, Visitor};
use serde::ser::{SerializeMap, SerializeSeq};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use stm_core::TVar;
use stm_core::raw::serialize_handle;

use crate::TCounter;
use crate::{
    TArray, TBTreeMap, TBTreeSet, TDeque, THashMap, THashSet, TMultiset, TPriorityQueue, TSlot,
    TTreeMap, TTreeSet, TTrie, TVec,
};

/// Adds to a sequence or a map that is being serialized, and keeps only the first error.
fn unless_failed<O, E>(out: &mut Result<O, E>, add: impl FnOnce(&mut O) -> Result<(), E>) {
    if let Ok(Err(error)) = out.as_mut().map(add) {
        *out = Err(error);
    }
}

/// Serializes a collection that lends its items through `for_each`.
macro_rules! serialize_lent {
    (
        $name:ident<$($item:ident),+ $(; $hasher:ident)?>,
        $begin:ident, $add:ident($($part:ident),+)
    ) => {
        impl<$($item: Serialize + Send + Sync + 'static),+ $(, $hasher: Send + Sync + 'static)?>
            Serialize for $name<$($item),+ $(, $hasher)?>
        {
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

serialize_lent!(THashMap<K, V; S>, serialize_map, serialize_entry(key, value));
serialize_lent!(TTreeMap<K, V>, serialize_map, serialize_entry(key, value));
serialize_lent!(TBTreeMap<K, V>, serialize_map, serialize_entry(key, value));
serialize_lent!(TBTreeSet<T>, serialize_seq, serialize_element(value));
serialize_lent!(THashSet<T; S>, serialize_seq, serialize_element(value));
serialize_lent!(TTreeSet<T>, serialize_seq, serialize_element(value));
serialize_lent!(TMultiset<T; S>, serialize_seq, serialize_element(value));
serialize_lent!(TVec<T>, serialize_seq, serialize_element(value));
serialize_lent!(TDeque<T>, serialize_seq, serialize_element(value));
serialize_lent!(TPriorityQueue<T>, serialize_seq, serialize_element(value));
serialize_lent!(TTrie<V>, serialize_map, serialize_entry(key, value));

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

/// The entries of a map, as they came.
struct Entries<K, V>(Vec<(K, V)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Deserialize<'de> for Entries<K, V> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(EntriesVisitor(PhantomData))
    }
}

struct EntriesVisitor<K, V>(PhantomData<(K, V)>);

impl<'de, K: Deserialize<'de>, V: Deserialize<'de>> Visitor<'de> for EntriesVisitor<K, V> {
    type Value = Entries<K, V>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let entries = std::iter::from_fn(|| map.next_entry().transpose());
        entries.collect::<Result<_, _>>().map(Entries)
    }
}

impl<K, V> IntoIterator for Entries<K, V> {
    type Item = (K, V);
    type IntoIter = std::vec::IntoIter<(K, V)>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.into_iter()
    }
}

/// Deserializes a collection by way of `$gathered`. Each item type is followed by its own bounds.
macro_rules! deserialize_from {
    ($gathered:ty => $name:ident<$($item:ident $(: $($bound:ident)+)?),+ $(; $hasher:ident)?>) => {
        impl<'de, $($item),+ $(, $hasher)?> Deserialize<'de> for $name<$($item),+ $(, $hasher)?>
        where
            $($item: Deserialize<'de> + Send + Sync + 'static $($(+ $bound)+)?,)+
            $($hasher: BuildHasher + Default + Send + Sync + 'static,)?
        {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                <$gathered>::deserialize(deserializer).map(Self::from_iter)
            }
        }
    };
}

deserialize_from!(Entries<K, V> => THashMap<K: Hash Eq, V; S>);
deserialize_from!(Entries<K, V> => TTreeMap<K: Ord, V>);
deserialize_from!(Entries<K, V> => TBTreeMap<K: Ord, V>);
deserialize_from!(Vec<T> => TBTreeSet<T: Ord>);
deserialize_from!(Entries<String, V> => TTrie<V>);
deserialize_from!(Vec<T> => THashSet<T: Hash Eq; S>);
deserialize_from!(Vec<T> => TTreeSet<T: Ord>);
deserialize_from!(Vec<T> => TMultiset<T: Hash Eq; S>);
deserialize_from!(Vec<T> => TArray<T>);
deserialize_from!(Vec<T> => TVec<T>);
deserialize_from!(Vec<T> => TDeque<T>);
deserialize_from!(Vec<T> => TPriorityQueue<T: Ord>);

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TSlot<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        TVar::deserialize(deserializer).map(Self)
    }
}
