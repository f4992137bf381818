//! Gives the untyped buckets their types, and owns the keys and values in them.
//!
//! Each occupied bucket holds an encoded `K` and an encoded `V`. The other modules only move such
//! pairs about, so each has one owner until it is retired here.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::atomic::AtomicUsize;

use stm_core::TxResult;
use stm_core::raw::{
    Access, AccessMut, Garbage, Held, Owns, Parts, Reader, Shared, Unshared, Writer,
};

use super::directory::{Directory, Root};
use super::hopscotch::{Home, Place, Sweep};
use super::meta::{Meta, Tag};
use super::resize;
use super::segment::{Bucket, Contents, Segment};
use crate::counter::Counter;
use crate::handle::Collection;
use crate::map::{self, Found, Intent, Map, Pair, Search, Side, Spot as _};
use crate::support::Invariant;

const UNSHARED: &str = "only a transaction can be interrupted";

/// A handle to a table. It is invariant in all three types, as `Shared` is.
pub(crate) struct Table<K, V, S>(Shared<Body<K, V, S>>);

#[repr(C)]
pub(crate) struct Body<K, V, S> {
    pub(crate) hasher: S,
    pub(super) root: Root,
    pub(super) len: Counter,
    /// The buckets that `with_capacity` asked for, which removals do not give back.
    reserved: usize,
    /// Where `pop_any` last found an entry.
    pub(super) last_popped: AtomicUsize,
    owns: PhantomData<(K, V)>,
}

// SAFETY: the body owns each segment, and the directory lists each once.
unsafe impl<K, V, S> Owns for Body<K, V, S> {
    type Values = (K, V, S);

    fn parts(&self, parts: &mut Parts<'_>) {
        // SAFETY: it only reads, and nobody writes to the body any more.
        let access = &unsafe { Unshared::new() };
        let directory = self.root.directory(access).expect(UNSHARED);
        let segments = directory.segments(access, 0, 0).expect(UNSHARED);
        segments
            .into_iter()
            .map(Segment::garbage_with_parts::<K, V>)
            .for_each(parts);
    }
}

impl<K, V, S> Clone for Table<K, V, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

// SAFETY: every record that the table reads or writes is in its body, or in a block that it owns.
unsafe impl<K, V, S> Collection for Table<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    type Body = Body<K, V, S>;

    #[inline(always)]
    fn handle(&self) -> &Shared<Self::Body> {
        &self.0
    }
}

// SAFETY: `unlink_all` overwrites every pointer that the body has to what it returns.
unsafe impl<K, V, S> Map for Table<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    type Key = K;
    type Value = V;
    type Cursor<'t> = Cursor<'t, K, V>;

    fn counter(&self) -> &Counter {
        &self.0.len
    }

    fn unlink_all(&self, writer: &mut Writer<'_, '_>) -> TxResult<Vec<Garbage>> {
        let directory = self.0.root.directory(writer)?;
        let segments = directory.segments(writer, 0, 0)?;
        if !segments.is_empty() {
            directory.detach(writer)?;
        }
        Ok(segments
            .into_iter()
            .map(Segment::garbage_with_parts::<K, V>)
            .collect())
    }

    fn cursor(&self) -> Cursor<'_, K, V> {
        Cursor {
            root: &self.0.root,
            directory: None,
            next_slot: 0,
            sweep: None,
            types: PhantomData,
        }
    }
}

impl<K, V, S> Table<K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: Send + Sync + 'static,
{
    /// Makes an empty table that reports show as an `H`.
    #[track_caller]
    pub(crate) fn new<H>(capacity: usize, hasher: S) -> Self {
        let reserved = resize::buckets_for(capacity);
        let table = Self(Shared::new_as::<H>(Body {
            hasher,
            root: Root::new(),
            len: Counter::new(0),
            reserved,
            last_popped: AtomicUsize::new(0),
            owns: PhantomData,
        }));
        if reserved != 0 {
            table.build(|access, root| resize::allocate(access, root, reserved));
        }
        table
    }

    /// Makes a table of `entries`, with no transaction. The last value for a key wins.
    pub(crate) fn from_entries<H>(hasher: S, entries: impl IntoIterator<Item = (K, V)>) -> Self
    where
        K: Hash + Eq,
        S: BuildHasher,
    {
        let (table, mut len) = (Self::new::<H>(0, hasher), 0);
        for (key, value) in entries {
            let tag = Tag::of(table.0.hasher.hash_one(&key));
            table.build(|access, root| {
                let segment = root.directory(access)?.segment(access, tag.slot())?;
                let spot = table.spot(&*access, segment, tag, |other| **other == key)?;
                if spot.found.is_some() {
                    return spot.replace(access, value);
                }
                len += 1;
                table.0.len.add_unshared(access, 1)?;
                spot.add(access, key, value, |_| len)
            });
        }
        table
    }

    /// Runs one step of a constructor. Nothing else may call it.
    fn build(&self, step: impl FnOnce(&mut Unshared, &Root) -> TxResult<()>) {
        // SAFETY: no transaction can reach a table whose constructor has not returned.
        let done = step(&mut unsafe { self.0.unshared() }, &self.0.root);
        done.expect(UNSHARED);
    }

    /// Searches `segment` for the entry with `tag` whose key `is_wanted`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn spot<'t>(
        &self,
        access: impl Access<'t>,
        segment: Option<Segment<'t>>,
        tag: Tag,
        mut is_wanted: impl FnMut(&Held<'t, K>) -> bool,
    ) -> TxResult<Spot<'_, 't, K, V, S>> {
        let (mut home, mut found) = (None, None);
        if let Some(segment) = segment {
            let here = Home::read(&access, segment, tag)?;
            let is_it =
                move |it: Contents| it.meta.tag() == tag && is_wanted(&decode::<K, V>(it).key);
            found = here
                .find(access, is_it)?
                .map(|place| (place, decode(place.contents)));
            home = Some(here);
        }
        let body = &*self.0;
        Ok(Spot {
            body,
            tag,
            home,
            found,
        })
    }

    /// Gives `visit` the entries that share a home with `tag`, and perhaps some others.
    pub(super) fn visit_home<'t>(
        reader: Reader<'t>,
        segment: Segment<'t>,
        tag: Tag,
        mut visit: impl FnMut(Tag, Pair<'t, K, V>),
    ) -> TxResult<()> {
        let offer = |contents: Contents| {
            if !contents.meta.is_free() {
                visit(contents.meta.tag(), decode(contents));
            }
            false
        };
        Home::read(&reader, segment, tag)?
            .find(reader, offer)
            .map(drop)
    }
}

impl<K, V, S, Q> Search<Q, 3> for Table<K, V, S>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Eq + ?Sized,
{
    type Entry<'t> = Pair<'t, K, V>;
    type Scratch<'t> = ();
    type Spot<'a, 't: 'a> = Spot<'a, 't, K, V, S>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<Pair<'t, K, V>>> {
        let tag = Tag::of(self.0.hasher.hash_one(key));
        let segment = self.0.root.segment(reader, tag)?;
        let spot = self.spot(reader, segment, tag, move |other| K::borrow(other) == key)?;
        Ok(spot.found.map(|(_, entry)| entry))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn locate<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        key: &Q,
        intent: Intent,
        (): &'a mut (),
    ) -> TxResult<Spot<'a, 't, K, V, S>> {
        let tag = Tag::of(self.0.hasher.hash_one(key));
        let segment = self.0.root.segment(reader, tag)?;
        if let (Some(segment), Intent::Write) = (segment, intent) {
            segment.bucket(tag.home()).0.expect_write();
        }
        self.spot(reader, segment, tag, move |other| K::borrow(other) == key)
    }
}

/// The contents must be those of an occupied bucket, just read from a table of these types. That is
/// why only this file can call it.
#[inline(always)]
fn decode<'t, K, V>(contents: Contents) -> Pair<'t, K, V> {
    debug_assert!(!contents.meta.is_free());
    // SAFETY: such a bucket holds a `K` and a `V`, which outlive the attempts that see them.
    let (key, value) = unsafe { (Held::new(contents.key), Held::new(contents.value)) };
    Pair { key, value }
}

/// Where a key is, or would go.
pub(crate) struct Spot<'a, 't, K, V, S> {
    body: &'a Body<K, V, S>,
    tag: Tag,
    /// `None` while the table has no buckets.
    home: Option<Home<'t>>,
    found: Option<(Place<'t>, Pair<'t, K, V>)>,
}

impl<'t, K: Send + 'static, V: Send + 'static, S> Spot<'_, 't, K, V, S> {
    /// Adds an entry where there is none. `len` estimates the length with that entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add<A: AccessMut<'t>>(
        self,
        access: &mut A,
        key: K,
        value: V,
        len: impl FnOnce(&A) -> usize,
    ) -> TxResult<()> {
        let entry = Contents {
            meta: Meta::default().with_tag(self.tag),
            key: access.encode(key),
            value: access.encode(value),
        };
        if let Some(home) = self.home
            && let Some(vacancy) = home.vacancy(access)?
            && !resize::is_long_probe(home.segment, vacancy.distance)
        {
            return home.fill(access, vacancy, entry);
        }
        let len = len(access);
        resize::grow_and_insert(access, &self.body.root, len, entry)
    }
}

// SAFETY: `found` gives the value word of the bucket that the entry was just read from, and
// `unlink` frees that bucket.
unsafe impl<'t, K, V, S> map::Spot<'t, 3> for Spot<'_, 't, K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    type Key = K;
    type Value = V;

    #[inline(always)]
    fn found(&self) -> Option<Found<'_, 't, K, V, 3>> {
        self.found.as_ref().map(|(place, entry)| Found {
            key: &*entry.key,
            value: entry.value,
            record: &place.bucket.0,
            index: Bucket::VALUE,
        })
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(self, writer: &mut Writer<'_, 't>, key: K, value: V) -> TxResult<()> {
        let len = &self.body.len;
        len.add(writer, 1)?;
        self.add(writer, key, value, |writer| len.estimate(writer))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<Option<Garbage>> {
        let (Some(home), Some((place, entry))) = (self.home, self.found) else {
            return Ok(None);
        };
        self.body.len.add(writer, -1)?;
        home.remove(writer, place)?;
        if resize::is_sampled(home.segment, self.tag) {
            let (len, reserved) = (self.body.len.estimate(writer), self.body.reserved);
            resize::shrink(writer, &self.body.root, len, reserved, self.tag)?;
        }
        Ok(entry.key.garbage())
    }
}

/// Visits each entry of a table once, a segment at a time.
pub(crate) struct Cursor<'t, K, V> {
    root: &'t Root,
    directory: Option<Directory<'t>>,
    next_slot: usize,
    sweep: Option<Sweep<'t>>,
    types: Invariant<Pair<'t, K, V>>,
}

impl<'t, K, V> map::Cursor<'t> for Cursor<'t, K, V> {
    type Entry = Pair<'t, K, V>;

    #[inline]
    fn advance(&mut self, reader: Reader<'t>, _: Side) -> TxResult<Option<Self::Entry>> {
        loop {
            if let Some(sweep) = &mut self.sweep
                && let Some(contents) = sweep.next(&reader)?
            {
                return Ok(Some(decode(contents)));
            }
            let directory = match self.directory {
                Some(directory) => directory,
                None => *self.directory.insert(self.root.directory(&reader)?),
            };
            if self.next_slot == directory.len() {
                return Ok(None);
            }
            let segment = directory.segment_starting_at(&reader, self.next_slot)?;
            self.sweep = segment.map(Sweep::new);
            self.next_slot += 1;
        }
    }
}
