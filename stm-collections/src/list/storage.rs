//! The cells of a list, as untyped words that are found by position.
//!
//! The items are at the *positions* `front..back`, and every other cell is [`vacant`]. Adjacent cells form
//! a *group*, which is one record, and adjacent groups form a *page*.
//!
//! A short list has one *lone* page, which is replaced when an end runs off it. A long list has pages of
//! one size, and its items never move as it grows. Those sit in a *table*, each at its number modulo the
//! table's size. The table doubles when two pages want one place, and shrinks when it is mostly vacant.
//!
//! Whatever adds, frees or replaces a page or a table also writes an end. So an attempt that has read every
//! end that can move need not log its way to a page.

use std::array;
use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Range;

use stm_core::TxResult;
use stm_core::raw::{
    Access, AccessMut, Bits, Garbage, Link, Node, Owns, Parts, Reader, Record, Unlinked, Writer,
    is_primitive,
};

use crate::handle::owns_fields;
use crate::support::Invariant;

/// The number of cells in a group. Sixteen scan no faster, and conflict more.
pub(crate) const GROUP: usize = 8;
/// The number of cells in a table's page, and the most items of a vector that has no table.
const PAGE: usize = 128;
/// A deque that grows beyond this gets a table, since replacing a lone page disturbs the other end.
const SHORT_DEQUE: usize = 32;
/// A page stays while an end is this close to it, so that pushes and pops at its edge allocate nothing.
const SPARE: usize = 32;
/// Where a list starts. No end can get from here to zero or to `usize::MAX`.
pub(super) const ORIGIN: usize = 1 << 62;

/// What a cell without an item holds.
///
/// A box is never null. A primitive may be any word, so this is an unlikely one, and whoever finds it in a
/// cell must look at the ends to tell whether it is an item.
#[inline(always)]
pub(crate) fn vacant<T>() -> Bits {
    match is_primitive::<T>() {
        true => Bits::from_int(0xFFF4_9E37_79B9_7F4A),
        false => Bits::ZERO,
    }
}

/// One end of a list.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum End {
    Front,
    Back,
}

impl End {
    pub(super) fn opposite(self) -> Self {
        match self {
            Self::Front => Self::Back,
            Self::Back => Self::Front,
        }
    }

    /// The position that is `steps` further out than `position` at this end.
    #[inline(always)]
    fn outward(self, position: usize, steps: usize) -> usize {
        match self {
            Self::Front => position - steps,
            Self::Back => position + steps,
        }
    }

    /// The positions of the `count` outermost items, given this end's own position.
    #[inline(always)]
    pub(super) fn outermost(self, position: usize, count: usize) -> Range<usize> {
        match self {
            Self::Front => position..position + count,
            Self::Back => position - count..position,
        }
    }
}

pub(super) struct Group<T>(pub(super) Record<GROUP>, Invariant<T>);
/// A link to a page, whose header is the position of its first cell.
type PageLink<T> = Link<usize, Group<T>>;
type Table<'t, T> = Node<'t, (), PageLink<T>>;

// SAFETY: each cell is vacant, or owns its item.
#[allow(unsafe_code)]
unsafe impl<T> Owns for Group<T> {
    type Values = T;

    #[inline]
    fn parts(&self, parts: &mut Parts<'_>) {
        let items = (0..GROUP).filter_map(|index| Garbage::value_in::<T, _>(&self.0, index));
        items.for_each(parts);
    }
}

impl<T> Group<T> {
    /// Makes the group at position `start`. It takes its share of `run`, and its other cells are vacant.
    #[inline(always)]
    fn new<'t>(access: &impl AccessMut<'t>, start: usize, run: Run<'_>) -> Self {
        Self(
            access.record(run.over([vacant::<T>(); GROUP], start)),
            PhantomData,
        )
    }

    /// Reads all the words into `out`. That is quicker than `load`, which moves them through registers.
    #[inline(always)]
    pub(super) fn copy(&self, reader: Reader<'_>, out: &mut [Bits; GROUP]) -> TxResult<()> {
        #[inline(never)]
        fn load(reader: Reader<'_>, from: &Record<GROUP>, out: &mut [Bits; GROUP]) -> TxResult<()> {
            reader.load(from, 0).map(|words| *out = words)
        }
        let cells = Cell::from_mut(&mut out[..]).as_slice_of_cells();
        let peek = || (0..GROUP).for_each(|index| cells[index].set(self.0.peek(index)));
        match reader.try_inspect(&self.0, peek) {
            Some(()) => Ok(()),
            None => load(reader, &self.0, out),
        }
    }
}

/// A position, and the words for the cells from there on.
#[derive(Clone, Copy)]
pub(super) struct Run<'a>(pub(super) usize, pub(super) &'a [Bits]);

impl Run<'_> {
    fn end(self) -> usize {
        self.0 + self.1.len()
    }

    /// What the group at position `start` holds once this run is written over its `old` words.
    #[inline(always)]
    fn over(self, old: [Bits; GROUP], start: usize) -> [Bits; GROUP] {
        let (offset, words) = (start.wrapping_sub(self.0), self.1);
        match words.get(offset..).and_then(<[_]>::first_chunk) {
            Some(whole) => *whole,
            None if start >= self.end() || start + GROUP <= self.0 => old,
            None => array::from_fn(|at| *words.get(offset.wrapping_add(at)).unwrap_or(&old[at])),
        }
    }
}

#[inline(always)]
fn place_in<T>(table: Table<'_, T>, position: usize) -> &PageLink<T> {
    let places = table.items();
    &places[(position / PAGE) & (places.len() - 1)]
}

/// The size of a table in which the pages of `len` items, and the spare pages, have a place each.
fn table_size_for(len: usize) -> usize {
    (len / PAGE + 3).next_power_of_two()
}

/// The way to a list's pages.
pub(super) enum Root<'t, T> {
    Lone(Option<Node<'t, usize, Group<T>>>),
    Table(Table<'t, T>),
}

impl<'t, T> Root<'t, T> {
    /// The group that has `position`, and those after it in its page. It is empty if there is no such cell.
    #[inline(always)]
    pub(super) fn groups(
        &self,
        access: &impl Access<'t>,
        position: usize,
    ) -> TxResult<&'t [Group<T>]> {
        let page = match *self {
            Self::Lone(page) => page,
            Self::Table(table) => place_in(table, position).get(access)?,
        };
        let Some(page) = page else { return Ok(&[]) };
        let skipped = position.wrapping_sub(*page.header()) / GROUP;
        Ok(page.items().get(skipped..).unwrap_or_default())
    }
}

/// The body of a list. Unless it is `DOUBLE_ENDED`, its front never moves.
///
/// What a vector uses comes first, so that it is on one cache line more often.
#[repr(C)]
pub(crate) struct Storage<T, const DOUBLE_ENDED: bool> {
    back: Record<1>,
    /// At most one of the two links is set. Neither is, in a list that is new and empty or has been cleared.
    lone: PageLink<T>,
    table: Link<(), PageLink<T>>,
    front: Record<1>,
}

owns_fields!(Storage<T; DOUBLE_ENDED: bool>: T, lone, table);

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> Storage<T, DOUBLE_ENDED> {
    /// Makes an empty one, with both ends at `position`.
    #[inline]
    pub(super) fn new(position: usize) -> Self {
        Self {
            back: Record::new([Bits::from_int(position)]),
            lone: Link::default(),
            table: Link::default(),
            front: Record::new([Bits::from_int(position)]),
        }
    }

    #[inline(always)]
    fn record(&self, end: End) -> &Record<1> {
        match end {
            End::Front => &self.front,
            End::Back => &self.back,
        }
    }

    /// The position of the first item, or the one after the last.
    #[inline(always)]
    pub(super) fn end<'t>(&self, access: &impl Access<'t>, end: End) -> TxResult<usize> {
        match end {
            End::Front if !DOUBLE_ENDED => Ok(self.front.peek(0).int()),
            _ => Ok(access.load_one(self.record(end), 0)?.int()),
        }
    }

    #[inline(always)]
    fn set_end<'t>(&self, access: &mut impl AccessMut<'t>, end: End, to: usize) -> TxResult<()> {
        access.store_one(self.record(end), 0, Bits::from_int(to))
    }

    /// The positions of all the items.
    #[inline(always)]
    pub(super) fn span<'t>(&self, access: &impl Access<'t>) -> TxResult<Range<usize>> {
        Ok(self.end(access, End::Front)?..self.end(access, End::Back)?)
    }

    #[inline(always)]
    pub(super) fn root<'t>(&self, access: &impl Access<'t>) -> TxResult<Root<'t, T>> {
        Ok(match self.lone.get(access)? {
            None => self
                .table
                .get(access)?
                .map_or(Root::Lone(None), Root::Table),
            page => Root::Lone(page),
        })
    }

    /// The group that has `position`, if there is one.
    #[inline(always)]
    pub(super) fn group<'t>(
        &self,
        access: &impl Access<'t>,
        position: usize,
    ) -> TxResult<Option<&'t Group<T>>> {
        Ok(self.root(access)?.groups(access, position)?.first())
    }

    /// As `group`, for a position next to an end that the caller has read.
    ///
    /// A table's page is freed only by a write to that same end. So the way to it is not logged, and
    /// resizing the table at the other end causes no conflict.
    #[inline(always)]
    pub(super) fn group_at_end<'t>(
        &self,
        reader: Reader<'t>,
        position: usize,
    ) -> TxResult<Option<&'t Group<T>>> {
        if !DOUBLE_ENDED {
            return self.group(&reader.unlogged(), position);
        }
        if let Some(table) = self.table.get(&reader.unlogged())?
            && let [group, ..] = Root::Table(table).groups(&reader.unlogged(), position)?
        {
            return Ok(Some(group));
        }
        self.group(&reader, position)
    }

    /// Gives `f` the words at `positions`, a few groups at a time. It panics if one has no cell.
    #[inline]
    pub(super) fn read(
        &self,
        reader: Reader<'_>,
        Range { mut start, end }: Range<usize>,
        mut f: impl FnMut(&[Bits]),
    ) -> TxResult<()> {
        let mut buffer = [[Bits::ZERO; GROUP]; 16];
        while start < end {
            let (first, groups) = (start - start % GROUP, self.groups(reader, start)?);
            let count = (end - first)
                .div_ceil(GROUP)
                .min(groups.len())
                .min(buffer.len());
            for (group, out) in groups[..count].iter().zip(&mut buffer) {
                group.copy(reader, out)?;
            }
            f(&buffer.as_flattened()[start - first..(end - first).min(count * GROUP)]);
            start = first + count * GROUP;
        }
        Ok(())
    }

    /// The group of the item at `position`, and those after it in its page.
    #[inline(never)]
    pub(super) fn groups<'t>(
        &self,
        reader: Reader<'t>,
        position: usize,
    ) -> TxResult<&'t [Group<T>]> {
        let groups = self.root(&reader)?.groups(&reader, position)?;
        assert!(!groups.is_empty(), "each item has a cell");
        Ok(groups)
    }

    /// Copies the words at `positions`. It panics if one has no cell.
    pub(super) fn words(&self, reader: Reader<'_>, positions: Range<usize>) -> TxResult<Vec<Bits>> {
        let mut all = Vec::with_capacity(positions.len());
        self.read(reader, positions, |words| all.extend_from_slice(words))?;
        Ok(all)
    }

    /// Frees all the cells and their items, in constant time. It writes each end that can move.
    pub(super) fn clear(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        self.lone.set(writer, None)?;
        self.table.set(writer, None)?;
        if DOUBLE_ENDED {
            self.set_end(writer, End::Front, ORIGIN)?;
        }
        self.set_end(writer, End::Back, self.end(writer, End::Front)?)
    }

    /// Gives the right to change cells and to move the ends.
    ///
    /// # Safety
    ///
    /// Each method must be used as it says. Afterwards, each cell that is not vacant must own an encoded `T`,
    /// and so must each cell between the ends, unless the list is a log.
    #[inline(always)]
    #[allow(unsafe_code)]
    pub(super) unsafe fn edit(&self) -> Editor<'_, T, DOUBLE_ENDED> {
        Editor(self)
    }
}

/// See [`Storage::edit`].
pub(super) struct Editor<'a, T, const DOUBLE_ENDED: bool>(&'a Storage<T, DOUBLE_ENDED>);

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> Editor<'_, T, DOUBLE_ENDED> {
    /// Stores a run, and skips the groups that this does not change. If there is a table, it adds the pages
    /// that are missing, and the caller must then move an end.
    pub(super) fn write(&self, writer: &mut Writer<'_, '_>, run: Run<'_>) -> TxResult<()> {
        let (mut start, mut old) = (run.0 - run.0 % GROUP, [Bits::ZERO; GROUP]);
        while start.max(run.0) < run.end() {
            let root = self.0.root(writer)?;
            let groups = root.groups(writer, start)?;
            for group in groups.iter().take((run.end() - start).div_ceil(GROUP)) {
                group.copy(writer.reader(), &mut old)?;
                let new = run.over(old, start);
                if new != old {
                    writer.store(&group.0, 0, new)?;
                }
                start += GROUP;
            }
            if let (Root::Table(table), []) = (root, groups) {
                let place = place_in(table, start);
                if place.get(writer)?.is_some() {
                    self.resize_table(writer, table, 2 * table.items().len())?;
                } else {
                    Self::add_page(writer, place, start - start % PAGE, PAGE, run)?;
                    start += PAGE - start % PAGE;
                }
            }
        }
        Ok(())
    }

    /// Fills a vacant link with a page of `len` cells from position `start` on, which takes its share of `run`.
    fn add_page<'t>(
        access: &mut impl AccessMut<'t>,
        link: &PageLink<T>,
        start: usize,
        len: usize,
        run: Run<'_>,
    ) -> TxResult<()> {
        link.fill(access, start, len / GROUP, |access, index| {
            Group::new(access, start + index * GROUP, run)
        })
    }

    /// Adds `word` at an end, and moves that end outward by `steps`, which must stay within one group.
    #[inline(always)]
    pub(super) fn push(
        &self,
        writer: &mut Writer<'_, '_>,
        end: End,
        word: Bits,
        steps: usize,
    ) -> TxResult<()> {
        let moved = end.outward(self.0.end(writer, end)?, steps);
        let position = end.outermost(moved, steps).start;
        let Some(group) = self.0.group_at_end(writer.reader(), position)? else {
            std::hint::cold_path();
            let words = Run(0, &[word]).over([vacant::<T>(); GROUP], 0);
            return self.grow(writer, end, &words[..steps]);
        };
        writer.store_one(&group.0, position % GROUP, word)?;
        self.0.set_end(writer, end, moved)
    }

    /// Adds `words` at an end, in their order.
    pub(super) fn grow(
        &self,
        writer: &mut Writer<'_, '_>,
        end: End,
        words: &[Bits],
    ) -> TxResult<()> {
        if words.is_empty() {
            return Ok(());
        }
        let moved = end.outward(self.0.end(writer, end)?, words.len());
        let added = Run(end.outermost(moved, words.len()).start, words);
        let root = self.0.root(writer)?;
        let cells = root.groups(writer, added.0)?.len() * GROUP;
        match root {
            Root::Lone(None) => self.build(writer, added, 0)?,
            Root::Lone(_) if cells < added.0 % GROUP + words.len() => {
                let span = self.0.span(writer)?;
                let (first, mut all) = (
                    added.0.min(span.start),
                    self.0.words(writer.reader(), span)?,
                );
                all.splice(added.0 - first..added.0 - first, words.iter().copied());
                self.0.lone.free_alone(writer)?;
                // A deque that has moved once gets room to move either way.
                let room = if DOUBLE_ENDED { GROUP } else { 0 };
                self.build(writer, Run(first, &all), room)?;
            }
            _ => self.write(writer, added)?,
        }
        self.0.set_end(writer, end, moved)
    }

    /// Gives a new list its first items. The run must start at its ends.
    pub(super) fn fill<'t>(&self, access: &mut impl AccessMut<'t>, run: Run<'_>) -> TxResult<()> {
        self.build(access, run, 0)?;
        self.0.set_end(access, End::Back, run.end())
    }

    /// Makes the cells for a run, in a list that has none. A lone page gets `room` for so many more on each side.
    fn build<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        run: Run<'_>,
        room: usize,
    ) -> TxResult<()> {
        if run.1.len() > if DOUBLE_ENDED { SHORT_DEQUE } else { PAGE } {
            return self.build_table(access, run);
        }
        let start = run.0 - run.0 % GROUP - room;
        let len = (run.end() + room - start).next_power_of_two();
        Self::add_page(access, &self.0.lone, start, len.max(GROUP), run)
    }

    /// As `build`, with a table however short the run is.
    pub(super) fn build_table<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        run: Run<'_>,
    ) -> TxResult<()> {
        let (first, size) = (run.0 / PAGE, table_size_for(run.1.len()));
        self.0.table.fill(access, (), size, |access, place| {
            let start = (first + (place.wrapping_sub(first) & (size - 1))) * PAGE;
            let group = |index| Group::new(access, start + index * GROUP, run);
            match start < run.end() {
                true => Link::new_in(access, start, PAGE / GROUP, group),
                false => Link::vacant(access),
            }
        })
    }

    /// Moves the pages to a new table of `size` places, where no two of them may want the same.
    ///
    /// It vacates the old places, so a reader that has not logged the old table finds no page there.
    #[cold]
    fn resize_table<'t>(
        &self,
        writer: &mut Writer<'_, 't>,
        old: Table<'t, T>,
        size: usize,
    ) -> TxResult<()> {
        let new = Unlinked::new(writer, (), size, Link::vacant);
        for place in old.items() {
            if let Some(page) = place.replace(writer, None)? {
                let start = *page.node().header();
                let displaced = place_in(new.node(), start).replace(writer, Some(page))?;
                assert!(displaced.is_none(), "two pages want one place");
            }
        }
        self.0.table.set(writer, Some(new))
    }

    /// Moves an end inward from `position` by `steps`, and frees the pages that are then far from it.
    ///
    /// It frees no item, and the caller must vacate the cells that stay.
    #[inline(always)]
    pub(super) fn retreat(
        &self,
        writer: &mut Writer<'_, '_>,
        end: End,
        position: usize,
        steps: usize,
    ) -> TxResult<()> {
        let moved = end.opposite().outward(position, steps);
        self.0.set_end(writer, end, moved)?;
        let [had, kept] = [position, moved].map(|at| end.outward(at, SPARE) / PAGE);
        if had != kept {
            self.free_pages(writer, end, had, kept)?;
        }
        Ok(())
    }

    /// Frees the pages from number `had` inward, up to the one with number `kept`.
    #[cold]
    fn free_pages(
        &self,
        writer: &mut Writer<'_, '_>,
        end: End,
        had: usize,
        kept: usize,
    ) -> TxResult<()> {
        let Some(table) = self.0.table.get(writer)? else {
            return Ok(());
        };
        for steps in 1..=had.abs_diff(kept) {
            let start = end.outward(kept, steps) * PAGE;
            if !Root::Table(table).groups(writer, start)?.is_empty() {
                place_in(table, start).free_alone(writer)?;
            }
        }
        // Reading the other end would conflict with it, so its committed position is asked first.
        let other = self.0.record(end.opposite()).peek(0).int();
        let rough_len = other.abs_diff(self.0.end(writer, end)?);
        let is_oversized = |len| table.items().len() >= 4 * table_size_for(len);
        if is_oversized(rough_len)
            && let len = self.0.span(writer)?.len()
            && is_oversized(len)
        {
            self.resize_table(writer, table, table_size_for(len))?;
        }
        Ok(())
    }

    /// Removes the `count` outermost cells at an end, and frees none of their items.
    pub(super) fn shrink(
        &self,
        writer: &mut Writer<'_, '_>,
        end: End,
        count: usize,
    ) -> TxResult<()> {
        let position = self.0.end(writer, end)?;
        let mut left = end.outermost(position, count);
        self.retreat(writer, end, position, count)?;
        if self.0.table.get(writer)?.is_some() {
            match end {
                End::Front => left.start = left.start.max((left.end - SPARE) / PAGE * PAGE),
                End::Back => left.end = left.end.min((left.start + SPARE) / PAGE * PAGE + PAGE),
            }
        }
        self.write(writer, Run(left.start, &vec![vacant::<T>(); left.len()]))
    }
}
