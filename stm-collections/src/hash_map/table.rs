//! Gives the untyped buckets their types, and owns the keys and values in them.
//!
//! Each occupied bucket holds an encoded `K` and an encoded `V`. The other modules only move such
//! pairs about, so each has one owner until it is retired here.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::atomic::AtomicU32;

use stm_core::TxResult;
use stm_core::raw::{Access, AccessMut, Garbage, Held, Owns, Parts, Reader, Unshared, Writer};

use super::directory::{Root, Segments};
use super::hasher::RandomState;
use super::hopscotch::{self, Home, Place, Sweep};
use super::meta::{Meta, NEIGHBOURHOOD, Tag};
use super::resize;
use super::segment::{Bucket, Contents, Segment};
use crate::counter::Counter;
use crate::map::{
    self, Core, Entry, Finds, Intent, Kind, Pair, Search, Side, Spot as _, Structure,
};
use crate::support::Invariant;

/// The structure of a [`THashMap`](super::THashMap) and a [`THashSet`](crate::THashSet): a hopscotch hash
/// table, with the hasher `S`.
#[derive(Clone, Debug)]
pub struct Hashed<S = RandomState>(Invariant<S>);

pub(crate) struct THashMap<K, V, S = RandomState>(Invariant<(K, V, S)>);
pub(crate) struct THashSet<T, S = RandomState>(Invariant<(T, S)>);

impl<S> Kind for Hashed<S> {
    type Body<K, V> = Table<K, V, S>;
    type Cursor<'t, K: 't, V: 't> = Cursor<'t, K, V>;
    type MapName<K, V> = THashMap<K, V, S>;
    type SetName<T> = THashSet<T, S>;
}

impl<S> Structure for Hashed<S> {
    type Family = Hashed;
}

impl<K, V, S, Q> Finds<K, V, Q> for Hashed<S>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Eq + ?Sized,
{
}

#[repr(C)]
pub(crate) struct Table<K, V, S> {
    pub(super) hasher: S,
    pub(super) root: Root,
    pub(super) len: Counter,
    /// The rank of the entry that `pop_any` last found.
    pub(super) last_popped: AtomicU32,
    types: Invariant<(K, V)>,
}

// SAFETY: the table owns each segment, and the directory lists each once.
unsafe impl<K, V, S> Owns for Table<K, V, S> {
    type Values = (K, V, S);

    fn parts(&self, parts: &mut Parts<'_>) {
        // SAFETY: it only reads, and nobody writes to the table any more.
        let garbage = self.garbage(&unsafe { Unshared::new() });
        let garbage = garbage.expect("only a transaction can be interrupted");
        garbage.into_iter().for_each(parts);
    }
}

// SAFETY: every record that the table reads or writes is in it, or in a block that it owns.
unsafe impl<K: Send + Sync + 'static, V: Send + Sync + 'static, S: Send + Sync + 'static> Core
    for Table<K, V, S>
{
    type Key = K;
    type Value = V;
    type Family = Hashed;

    fn counter(&self) -> &Counter {
        &self.len
    }

    fn is_empty(&self, reader: Reader<'_>) -> TxResult<bool> {
        Ok(self.len.sum(reader)? == 0)
    }

    fn cursor<'t>(&'t self, reader: Reader<'t>) -> TxResult<Cursor<'t, K, V>> {
        let start = self.root.start(&reader)?;
        Ok(Cursor {
            segments: Segments::new(&self.root, reader, start.slot())?,
            first_bucket: start.home(),
            sweep: None,
            types: PhantomData,
        })
    }

    #[inline]
    fn for_each<'t>(
        &'t self,
        reader: Reader<'t>,
        mut visit: impl FnMut(Pair<'t, K, V>, Held<'t, V>),
    ) -> TxResult<()> {
        let mut cursor = self.cursor(reader)?;
        while let Some(sweep) = cursor.next_sweep(reader)? {
            sweep.for_each(&reader, |contents| {
                // SAFETY: a sweep gives only occupied buckets.
                let entry = unsafe { decode(contents) };
                visit(entry, entry.value);
            })?;
        }
        Ok(())
    }

    fn remove_nodes(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        let garbage = self.garbage(writer)?;
        if !garbage.is_empty() {
            self.root.directory(writer)?.detach(writer)?;
        }
        for segment in garbage {
            // SAFETY: only the directory pointed to it, and that has been detached.
            unsafe { writer.retire(segment) };
        }
        Ok(())
    }
}

impl<K, V, S> Table<K, V, S> {
    /// Makes a table with no buckets yet, which removals will not shrink below `reserved` of them.
    pub(super) fn new(hasher: S, reserved: usize) -> Self {
        Self {
            hasher,
            root: Root::new(reserved),
            len: Counter::new(0),
            last_popped: AtomicU32::new(0),
            types: PhantomData,
        }
    }

    /// What frees every segment with its entries.
    fn garbage<'t>(&self, access: &impl Access<'t>) -> TxResult<Vec<Garbage>> {
        let segments = self
            .root
            .directory(access)?
            .segments(access, 0, 0)?
            .into_iter();
        Ok(segments.map(Segment::garbage_with_parts::<K, V>).collect())
    }

    /// Searches for the entry with `tag` whose key `is_wanted`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    pub(super) fn spot<'t>(
        &self,
        access: impl Access<'t> + Copy,
        tag: Tag,
        intent: Intent,
        mut is_wanted: impl FnMut(&Held<'t, K>) -> bool,
    ) -> TxResult<Spot<'_, 't, K, V, S>> {
        let (mut home, mut found) = (None, None);
        if let Some(segment) = self.root.segment(access, tag)? {
            if intent == Intent::Write {
                segment.bucket(tag.home()).0.expect_write();
            }
            let here = Home::read(&access, segment, tag)?;
            // SAFETY: it is used only on a bucket that has the tag, and so is occupied.
            let decode = |contents| unsafe { decode::<K, V>(contents) };
            let is_it = move |it: Contents| it.meta.tag() == tag && is_wanted(&decode(it).key);
            found = here
                .find(access, is_it)?
                .map(|place| (place, decode(place.contents)));
            home = Some(here);
        }
        Ok(Spot {
            table: self,
            tag,
            home,
            found,
        })
    }

    /// Gives `visit` the entries that share a home with `tag`, and perhaps some others.
    pub(super) fn visit_home<'t>(
        &self,
        reader: Reader<'t>,
        tag: Tag,
        mut visit: impl FnMut(Tag, Pair<'t, K, V>),
    ) -> TxResult<()>
    where
        K: 't,
        V: 't,
    {
        let offer = |contents: Contents| {
            if !contents.meta.is_free() {
                // SAFETY: it is occupied.
                visit(contents.meta.tag(), unsafe { decode(contents) });
            }
            false
        };
        match self.root.segment(reader, tag)? {
            Some(segment) => Home::read(&reader, segment, tag)?
                .find(reader, offer)
                .map(drop),
            None => Ok(()),
        }
    }
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static, S: BuildHasher> Table<K, V, S> {
    /// Sets each of `entries`, in a table that has about `len`. If they at least double it, it grows first.
    pub(super) fn set_all<'t, Q: Hash + Eq + ?Sized, A: AccessMut<'t>>(
        &self,
        access: &mut A,
        len: usize,
        entries: impl Iterator<Item = (K, V)>,
    ) -> TxResult<()>
    where
        K: Borrow<Q>,
    {
        let (expected, mut entries) = (entries.size_hint().0, entries.fuse());
        let (grows, mut added, mut later) = (expected > len.max(1), 0, Vec::new());
        let new = match grows {
            true => resize::grow_to(
                access,
                &self.root,
                resize::buckets_to_fit(len.saturating_add(expected)),
            )?,
            false => Vec::new(),
        };
        if !new.is_empty() && self.root.reserve.is_none() {
            // SAFETY: it is used only on the new segments, which no other transaction can reach yet, and
            // which `access` has neither read nor written.
            let direct = &mut unsafe { Unshared::new() };
            for (key, value) in entries.by_ref().take(expected) {
                let tag = Tag::of(self.hasher.hash_one(key.borrow()));
                let home = Home::read(direct, new[tag.slot() & (new.len() - 1)], tag)?;
                // No entry moves meanwhile, so once a key is put off, each repeat of it is too.
                if home.find(&*direct, |it| it.meta.tag() == tag)?.is_none()
                    && let Some(vacancy) = home.vacancy(direct)?
                    && vacancy.distance < NEIGHBOURHOOD
                {
                    home.fill(direct, vacancy, encode(access, tag, key, value))?;
                    added += 1;
                } else {
                    later.push((key, value));
                }
            }
        }
        for (key, value) in later.into_iter().chain(entries) {
            let tag = Tag::of(self.hasher.hash_one(key.borrow()));
            let is_it = |other: &Held<'t, K>| K::borrow(other) == key.borrow();
            let spot = self.spot(&*access, tag, Intent::Write, is_it)?;
            if spot.found.is_some() {
                spot.replace(access, value)?;
            } else {
                added += 1;
                spot.add(access, key, value, |_| len + added)?;
            }
        }
        // Many of the keys may have been the same.
        let mut step = 0;
        while grows && resize::shrink(access, &self.root, len + added, Tag::of(step))? {
            step += 1;
        }
        match added {
            0 => Ok(()),
            _ => self.len.add(access, added as i64),
        }
    }
}

impl<K, V, S, Q> Search<Q> for Table<K, V, S>
where
    K: Borrow<Q> + Send + Sync + 'static,
    V: Send + Sync + 'static,
    S: BuildHasher + Send + Sync + 'static,
    Q: Hash + Eq + ?Sized,
{
    type Scratch<'t> = ();
    type Spot<'a, 't: 'a> = Spot<'a, 't, K, V, S>;

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find<'t>(&self, reader: Reader<'t>, key: &Q) -> TxResult<Option<Pair<'t, K, V>>> {
        let found = self.locate(reader, key, Intent::Read, &mut ())?.found;
        Ok(found.map(|(_, entry)| entry))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn locate<'a, 't>(
        &'a self,
        reader: Reader<'t>,
        key: &Q,
        intent: Intent,
        (): &'a mut (),
    ) -> TxResult<Spot<'a, 't, K, V, S>> {
        let tag = Tag::of(self.hasher.hash_one(key));
        self.spot(reader, tag, intent, move |other| K::borrow(other) == key)
    }

    fn extend(
        &self,
        writer: &mut Writer<'_, '_>,
        entries: impl Iterator<Item = (K, V)>,
    ) -> TxResult<()> {
        self.set_all::<Q, _>(writer, self.len.estimate(writer), entries)
    }

    fn compare(_: &Q, _: &Q) -> Option<Ordering> {
        None
    }

    fn check(&self, reader: Reader<'_>) -> TxResult<()> {
        for segment in self.root.directory(&reader)?.segments(&reader, 0, 0)? {
            hopscotch::check_hops(&reader, segment)?;
        }
        self.for_each(reader, |entry, _| {
            let found = self.find(reader, K::borrow(&entry.key));
            assert!(!matches!(found, Ok(None)), "an entry cannot be found");
        })
    }
}

#[inline(always)]
fn encode<'t, K: Send + 'static, V: Send + 'static>(
    access: &impl AccessMut<'t>,
    tag: Tag,
    key: K,
    value: V,
) -> Contents {
    let (meta, key, value) = (
        Meta::default().with_tag(tag),
        access.encode(key),
        access.encode(value),
    );
    Contents { meta, key, value }
}

/// # Safety
///
/// The contents must be those of an occupied bucket, which this attempt has read from a table of these types.
#[inline(always)]
unsafe fn decode<'t, K, V>(contents: Contents) -> Pair<'t, K, V> {
    // SAFETY: such a bucket holds a `K` and a `V`, which outlive the attempts that see them.
    let (key, value) = unsafe { (Held::new(contents.key), Held::new(contents.value)) };
    Pair { key, value }
}

/// Where a key is, or would go.
pub(crate) struct Spot<'a, 't, K, V, S> {
    table: &'a Table<K, V, S>,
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
        // Taking it apart keeps it in registers, though the cold call below needs it in memory.
        let Contents { meta, key, value } = encode(access, self.tag, key, value);
        if let Some(reserve) = &self.table.root.reserve {
            reserve.set_unused(access, self.tag.slot(), false)?;
        }
        if let Some(home) = self.home
            && let Some(vacancy) = home.vacancy(access)?
            && resize::is_routine(&home, vacancy)
        {
            return home.fill(access, vacancy, Contents { meta, key, value });
        }
        let len = len(access);
        resize::grow_and_insert(access, &self.table.root, len, Contents { meta, key, value })
    }
}

// SAFETY: `found` gives the value word of the bucket that the entry was just read from, and
// `unlink` frees that bucket.
unsafe impl<'t, K, V, S> map::Spot<'t, K, V> for Spot<'_, 't, K, V, S>
where
    K: Send + Sync + 'static,
    V: Send + Sync + 'static,
{
    #[inline(always)]
    fn found(&self) -> Option<(impl Entry<'t, Key = K, Value = V>, Held<'t, V>)> {
        self.found.map(|(_, entry)| (entry, entry.value))
    }

    #[inline(always)]
    fn replace(self, access: &mut impl AccessMut<'t>, value: V) -> TxResult<()> {
        let Some((place, old)) = self.found else {
            return Ok(());
        };
        // SAFETY: the bucket's word owns the value that was just read from it.
        unsafe { access.set_value(&place.bucket.0, Bucket::VALUE, old.value.bits(), value) }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(self, writer: &mut Writer<'_, 't>, key: K, value: V) -> TxResult<()> {
        let len = &self.table.len;
        len.add(writer, 1)?;
        self.add(writer, key, value, |writer| len.estimate(writer))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn unlink(self, writer: &mut Writer<'_, 't>) -> TxResult<[Option<Garbage>; 2]> {
        let (Some(home), Some((place, entry))) = (self.home, self.found) else {
            return Ok([None; 2]);
        };
        self.table.len.add(writer, -1)?;
        home.remove(writer, place)?;
        if resize::is_sampled(home.segment, self.tag) {
            let len = self.table.len.estimate(writer);
            resize::shrink(writer, &self.table.root, len, self.tag)?;
        }
        Ok([entry.key.garbage(), entry.value.garbage()])
    }
}

/// Visits each entry of a table once, a segment at a time.
pub(crate) struct Cursor<'t, K, V> {
    segments: Segments<'t>,
    first_bucket: usize,
    sweep: Option<Sweep<'t>>,
    types: Invariant<Pair<'t, K, V>>,
}

impl<'t, K, V> Cursor<'t, K, V> {
    fn next_sweep(&mut self, reader: Reader<'t>) -> TxResult<Option<Sweep<'t>>> {
        let segment = self.segments.next(reader)?;
        Ok(segment.map(|(_, segment)| Sweep::new(segment, self.first_bucket)))
    }
}

impl<'t, K, V> map::Cursor<'t> for Cursor<'t, K, V> {
    type Entry = Pair<'t, K, V>;

    const HAS_TWO_ENDS: bool = false;

    #[inline]
    fn advance(&mut self, reader: Reader<'t>, _: Side) -> TxResult<Option<Self::Entry>> {
        loop {
            if let Some(sweep) = &mut self.sweep
                && let Some(contents) = sweep.next(&reader)?
            {
                // SAFETY: a sweep gives only occupied buckets.
                return Ok(Some(unsafe { decode(contents) }));
            }
            self.sweep = self.next_sweep(reader)?;
            if self.sweep.is_none() {
                return Ok(None);
            }
        }
    }
}
