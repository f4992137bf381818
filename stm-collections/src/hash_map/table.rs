//! Gives the untyped buckets their types, and owns the keys and values in them.
//!
//! Each occupied bucket holds an encoded `K` and an encoded `V`. The other modules only move such
//! pairs about, so each has one owner until it is retired here. They reach a table only through this module.

#![allow(unsafe_code)]

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use stm_core::raw::{Access, AccessMut, Garbage, Held, Owns, Parts, Reader};
use stm_core::raw::{Shared, Unshared, Writer};
use stm_core::{Tx, TxResult};

use super::directory::{Root, Segments};
use super::hasher::RandomState;
use super::hopscotch::{Contents, Home, Place, Segment, Sweep};
use super::meta::{NEIGHBOURHOOD, Tag};
use super::resize;
use crate::counter::Counter;
use crate::map::{self, Core, Entries, Entry, Finds, Intent, Kind, Pair, Search, Side};
use crate::map::{Structure, TMap, edit, open};
use crate::support::{Invariant, Storable};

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
    root: Root,
    len: Counter,
    /// The rank of the entry that `pop_any` last found.
    last_popped: AtomicU32,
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
unsafe impl<K: Storable, V: Storable, S: Storable> Core for Table<K, V, S> {
    type Key = K;
    type Value = V;
    type Family = Hashed;
    type Scratch<'t> = ();
    type Spot<'a, 't: 'a> = Spot<'a, 't, K, V, S>;

    fn counter(&self) -> &Counter {
        &self.len
    }

    fn is_empty(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<bool> {
        Ok(map.len.sum(open(map, tx).1)? == 0)
    }

    fn cursor<'a>(map: &Shared<Self>, tx: &'a Tx<'_>) -> TxResult<Cursor<'a, K, V>> {
        let (table, reader) = open(map, tx);
        let start = table.root.start(&reader)?;
        Ok(Cursor {
            reader,
            segments: Segments::new(&table.root, reader, start.slot())?,
            first_bucket: start.home(),
            sweep: None,
            types: PhantomData,
        })
    }

    fn remove_nodes(map: &Shared<Self>, tx: &mut Tx<'_>) -> TxResult<()> {
        let (table, writer) = &mut edit(map, tx);
        let garbage = table.garbage(writer)?;
        if !garbage.is_empty() {
            table.root.detach(writer)?;
        }
        for segment in garbage {
            // SAFETY: only the directory pointed to it, and that has been detached.
            unsafe { writer.retire(segment) };
        }
        Ok(())
    }
}

impl<'t, K, V, S> Table<K, V, S> {
    /// Makes a table with no buckets yet, which removals will not shrink below `reserved` of them.
    fn new(hasher: S, reserved: usize) -> Self {
        Self {
            hasher,
            root: Root::new(reserved),
            len: Counter::new(0),
            last_popped: AtomicU32::new(0),
            types: PhantomData,
        }
    }

    /// What frees every segment with its entries.
    fn garbage(&'t self, access: &impl Access<'t>) -> TxResult<Vec<Garbage>> {
        let all = self.root.directory(access)?.segments(access, 0, 0)?;
        Ok(all
            .into_iter()
            .map(Segment::garbage_with_parts::<K, V>)
            .collect())
    }

    /// Searches for the entry with `tag` whose key `is_wanted`.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn probe(
        &'t self,
        access: impl Access<'t> + Copy,
        tag: Tag,
        intent: Intent,
        mut is_wanted: impl FnMut(&Held<'_, K>) -> bool,
    ) -> TxResult<Probe<'t, K, V, S>> {
        let (table, mut home, mut place) = (self, None, None);
        if let Some(segment) = self.root.segment(access, tag)? {
            if intent == Intent::Write {
                segment.expect_write(tag);
            }
            // SAFETY: it is used only on a bucket that has the tag, and so is occupied.
            let key = |words| unsafe { Pair::<K, V>::decode(words) }.key;
            let is_it = move |(meta, words): Contents| meta.tag() == tag && is_wanted(&key(words));
            let here = segment.home(&access, tag)?;
            (home, place) = (Some(here), here.find(access, is_it)?);
        }
        Ok(Probe {
            table,
            tag,
            home,
            place,
        })
    }
}

impl<K: Storable, V: Storable, S: Storable> Table<K, V, S> {
    /// Makes an empty map, which has so many `buckets` and will not shrink below them.
    pub(super) fn reserving(hasher: S, buckets: usize) -> TMap<K, V, Hashed<S>> {
        let fill = |it: &Self, access: &mut _| resize::grow_to(access, &it.root, buckets).map(drop);
        // SAFETY: the access is used only on the new table.
        unsafe { TMap::build(Self::new(hasher, buckets), fill) }
    }

    /// Finds some entry. It searches from where it last found one, so emptying a table passes over each free
    /// bucket only a few times.
    pub(super) fn any<'a, 't>(
        map: &Shared<Self>,
        tx: &'a mut Tx<'t>,
    ) -> TxResult<Option<Spot<'a, 't, K, V, S>>> {
        let (table, mut writer) = edit(map, tx);
        let reader = writer.reader();
        if table.len.estimate(&writer) == 0 && table.len.sum(reader)? == 0 {
            return Ok(None);
        }
        // Relaxed, here and below: any place is a right one to start from.
        let start = Tag::at_rank(table.last_popped.load(Relaxed));
        let mut segments = Segments::new(&table.root, reader, start.slot())?;
        while let Some((slot, segment)) = segments.next(reader)? {
            if let Some((meta, [key, _])) = segment.sweep(start.home()).next(&reader)? {
                table.last_popped.store(meta.tag().rank(), Relaxed);
                let probe =
                    table.probe(reader, meta.tag(), Intent::Write, |it| it.bits() == key)?;
                return Ok(Some(Spot(writer, probe)));
            }
            if let Some(reserve) = &table.root.reserve
                && segment.table_len() == reserve.buckets
            {
                reserve.set_unused(&mut writer, slot, true)?;
            }
        }
        Ok(None)
    }

    /// The tag at whose home walks begin.
    pub(super) fn start(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<Tag> {
        map.root.start(&open(map, tx).1)
    }

    /// Gives `visit` the entries that share a home with `tag`, and perhaps some others. It also gives it the
    /// [`table_len`](Segment::table_len) there, and returns that, unless the table has no buckets.
    #[inline]
    pub(super) fn visit_home(
        map: &Shared<Self>,
        tx: &Tx<'_>,
        tag: Tag,
        mut visit: impl FnMut(usize, Tag, &K, &V),
    ) -> TxResult<Option<usize>> {
        let (table, reader) = open(map, tx);
        let Some(segment) = table.root.segment(reader, tag)? else {
            return Ok(None);
        };
        let offer = |(meta, words): Contents| {
            if !meta.is_free() {
                // SAFETY: it is occupied.
                let Pair { key, value } = unsafe { Pair::decode(words) };
                visit(segment.table_len(), meta.tag(), &key, &value);
            }
            false
        };
        segment.home(&reader, tag)?.find(reader, offer)?;
        Ok(Some(segment.table_len()))
    }
}

impl<K: Storable, V: Storable, S: Storable + BuildHasher> Table<K, V, S> {
    /// Makes a map of `entries`, with no transaction.
    pub(super) fn map_of(hasher: S, entries: impl Iterator<Item = (K, V)>) -> TMap<K, V, Hashed<S>>
    where
        K: Hash + Eq,
    {
        let fill = |table: &Self, access: &mut _| table.set_all::<K>(access, 0, entries);
        // SAFETY: the access is used only on the new table.
        unsafe { TMap::build(Self::new(hasher, 0), fill) }
    }

    /// Sets each of `entries`, in a table that has about `len`. If they at least double it, it grows first.
    fn set_all<'t, Q: Hash + Eq + ?Sized>(
        &'t self,
        access: &mut impl AccessMut<'t>,
        len: usize,
        entries: impl Iterator<Item = (K, V)>,
    ) -> TxResult<()>
    where
        K: Borrow<Q>,
    {
        let (expected, mut entries) = (entries.size_hint().0, entries.fuse());
        let (grows, mut added, mut later) = (expected > len.max(1), 0, Vec::new());
        let buckets = resize::buckets_to_fit(len.saturating_add(expected));
        if grows
            && let new = resize::grow_to(access, &self.root, buckets)?
            && !new.is_empty()
            && self.root.reserve.is_none()
        {
            // SAFETY: it is used only on the new segments, which no other transaction can reach yet, and
            // which `access` has neither read nor written.
            let direct = &mut unsafe { Unshared::new() };
            for (key, value) in entries.by_ref().take(expected) {
                let tag = Tag::of(self.hasher.hash_one(key.borrow()));
                let home = new[tag.slot() & (new.len() - 1)].home(direct, tag)?;
                // No entry moves meanwhile, so once a key is put off, each repeat of it is too.
                if home
                    .find(&*direct, |(meta, _)| meta.tag() == tag)?
                    .is_none()
                    && let Some(vacancy) = home.vacancy(direct)?
                    && vacancy.distance < NEIGHBOURHOOD
                {
                    let words = Pair::encode(access, key, value).bits();
                    // SAFETY: the vacancy has just been found, and the words are new.
                    unsafe { home.fill(direct, vacancy, words) }?;
                    added += 1;
                } else {
                    later.push((key, value));
                }
            }
        }
        for (key, value) in later.into_iter().chain(entries) {
            let tag = Tag::of(self.hasher.hash_one(key.borrow()));
            let is_it = |other: &Held<'_, K>| K::borrow(other) == key.borrow();
            let probe = self.probe(&*access, tag, Intent::Write, is_it)?;
            if let Some(place) = probe.place {
                // SAFETY: the entry has just been found, and its value is not used.
                unsafe { place.replace(access, value) }?;
            } else {
                added += 1;
                probe.add(access, key, value, |_| len + added)?;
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

impl<K: Borrow<Q> + Storable, V: Storable, S: BuildHasher + Storable, Q: Hash + Eq + ?Sized>
    Search<Q> for Table<K, V, S>
{
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn find<'a>(map: &Shared<Self>, tx: &'a Tx<'_>, key: &Q) -> TxResult<Option<Pair<'a, K, V>>> {
        let ((table, reader), tag) = (open(map, tx), Tag::of(map.hasher.hash_one(key)));
        let probe = table.probe(reader, tag, Intent::Read, move |it| K::borrow(it) == key)?;
        Ok(probe.entry())
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn spot<'a, 't>(
        map: &'a Shared<Self>,
        tx: &'a mut Tx<'t>,
        key: &Q,
        intent: Intent,
        (): &'a mut (),
    ) -> TxResult<Spot<'a, 't, K, V, S>> {
        let tag = Tag::of(map.hasher.hash_one(key));
        let (table, writer) = edit(map, tx);
        let probe = table.probe(writer.reader(), tag, intent, move |it| K::borrow(it) == key)?;
        Ok(Spot(writer, probe))
    }

    fn extend(map: &Shared<Self>, tx: &mut Tx<'_>, entries: impl Entries<Self>) -> TxResult<()> {
        let (table, writer) = &mut edit(map, tx);
        table.set_all::<Q>(writer, table.len.estimate(writer), entries)
    }

    fn compare(_: &Q, _: &Q) -> Option<Ordering> {
        None
    }

    fn check(map: &Shared<Self>, tx: &Tx<'_>) -> TxResult<()> {
        let (table, reader) = open(map, tx);
        for segment in table.root.directory(&reader)?.segments(&reader, 0, 0)? {
            segment.check_hops(&reader)?;
        }
        map::Cursor::for_each(Self::cursor(map, tx)?, |entry| {
            let found = Self::find(map, tx, K::borrow(&entry.key));
            found.map(|found| assert!(found.is_some(), "an entry cannot be found"))
        })
    }
}

/// Where a key is, or would go. This module uses each probe before it writes to the table again.
struct Probe<'t, K, V, S> {
    table: &'t Table<K, V, S>,
    tag: Tag,
    /// `None` while the table has no buckets.
    home: Option<Home<'t>>,
    place: Option<Place<'t>>,
}

impl<'t, K: Storable, V: Storable, S> Probe<'t, K, V, S> {
    #[inline(always)]
    fn entry(&self) -> Option<Pair<'t, K, V>> {
        // SAFETY: the bucket that was found has the tag, and so is occupied.
        self.place.map(|place| unsafe { Pair::decode(place.2.1) })
    }

    /// Adds an entry where there is none. `len` estimates the length with that entry.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn add<A: AccessMut<'t>>(
        self,
        access: &mut A,
        key: K,
        value: V,
        len: impl FnOnce(&A) -> usize,
    ) -> TxResult<()> {
        let (root, pair) = (&self.table.root, Pair::encode(access, key, value));
        if let Some(reserve) = &root.reserve {
            reserve.set_unused(access, self.tag.slot(), false)?;
        }
        if let Some(home) = self.home
            && let Some(vacancy) = home.vacancy(access)?
            && resize::is_routine(&home, vacancy)
        {
            // SAFETY: a routine vacancy is in the neighbourhood, and the pair is new.
            return unsafe { home.fill(access, vacancy, pair.bits()) };
        }
        let (home, vacancy) = resize::make_room(access, root, len(access), self.tag)?;
        // SAFETY: the room has just been made, and the pair is new.
        unsafe { home.put(access, vacancy, pair.bits()) }
    }
}

/// A probe, with the writer that keeps it up to date by keeping all other writes away.
pub(crate) struct Spot<'a, 't, K, V, S>(Writer<'a, 't>, Probe<'t, K, V, S>);

// SAFETY: `found` gives the value word of the bucket that the entry was just read from, and `remove` retires it.
unsafe impl<'a, 't, K: Storable, V: Storable, S> map::Spot<'a, 't, K, V> for Spot<'a, 't, K, V, S> {
    fn writer(&mut self) -> &mut Writer<'a, 't> {
        &mut self.0
    }

    #[inline(always)]
    fn found(&self) -> Option<(impl Entry<'_, Key = K, Value = V>, Held<'_, V>)> {
        self.1.entry().map(|entry| (entry, entry.value))
    }

    #[inline(always)]
    fn replace(mut self, value: V) -> TxResult<()> {
        match self.1.place {
            // SAFETY: the probe found the entry there, and the old value goes with the spot.
            Some(place) => unsafe { place.replace(&mut self.0, value) },
            None => Ok(()),
        }
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn insert(self, key: K, value: V) -> TxResult<()> {
        let Self(mut writer, probe) = self;
        let len = &probe.table.len;
        len.add(&mut writer, 1)?;
        probe.add(&mut writer, key, value, |writer| len.estimate(writer))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn remove(self) -> TxResult<bool> {
        let Self(mut writer, probe) = self;
        let (writer, table, tag) = (&mut writer, probe.table, probe.tag);
        let (Some(home), Some(place), Some(entry)) = (probe.home, probe.place, probe.entry())
        else {
            return Ok(false);
        };
        table.len.add(writer, -1)?;
        // SAFETY: the home has just found the entry there.
        unsafe { home.remove(writer, place) }?;
        // SAFETY: its bucket was the only owner of both.
        unsafe { entry.retire(writer) };
        if resize::is_sampled(home.segment, tag) {
            resize::shrink(writer, &table.root, table.len.estimate(writer), tag)?;
        }
        Ok(true)
    }
}

/// Visits each entry of a table once, a segment at a time.
pub(crate) struct Cursor<'t, K, V> {
    reader: Reader<'t>,
    segments: Segments<'t>,
    first_bucket: usize,
    sweep: Option<Sweep<'t>>,
    types: Invariant<Pair<'t, K, V>>,
}

impl<'t, K, V> map::Cursor<'t, K, V> for Cursor<'t, K, V> {
    type Entry = Pair<'t, K, V>;

    const HAS_TWO_ENDS: bool = false;

    #[inline]
    fn advance(&mut self, _: Side) -> TxResult<Option<Self::Entry>> {
        loop {
            if let Some(sweep) = &mut self.sweep
                && let Some((_, words)) = sweep.next(&self.reader)?
            {
                // SAFETY: a sweep gives only occupied buckets.
                return Ok(Some(unsafe { Pair::decode(words) }));
            }
            let Some((_, segment)) = self.segments.next(self.reader)? else {
                return Ok(None);
            };
            self.sweep = Some(segment.sweep(self.first_bucket));
        }
    }

    #[inline]
    fn for_each(mut self, mut visit: impl FnMut(Self::Entry) -> TxResult<()>) -> TxResult<()> {
        while let Some((_, segment)) = self.segments.next(self.reader)? {
            let sweep = segment.sweep(self.first_bucket);
            // SAFETY: a sweep gives only occupied buckets.
            sweep.for_each(&self.reader, |words| visit(unsafe { Pair::decode(words) }))?;
        }
        Ok(())
    }
}
