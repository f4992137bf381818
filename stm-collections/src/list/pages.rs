//! The cells of a list, as words that are found by position. What the words mean is up to the type of a [`Group`].
//!
//! The items are at the *positions* `front..back`, and every other cell is vacant. Adjacent cells form a
//! *group*, and adjacent groups form a *page*. A group's *number* is its first position divided by its width.
//!
//! A short list has one *lone* page, which is replaced when an end runs off it. A long list has pages of
//! one size, and its items never move as it grows. Those sit in a *table*, each at its place modulo the
//! table's size. The table doubles when two pages want one place, and shrinks when it is mostly vacant.
//!
//! Whatever adds, frees or replaces a page or a table also writes an end. So an attempt that has read every
//! end that can move need not log its way to a page.
//!
//! This file has no `unsafe`, but the [storage](super::storage) is sound only if it puts each word in one cell.

use std::array;
use std::cell::Cell;
use std::ops::Range;

use stm_core::TxResult;
use stm_core::raw::{Access, AccessMut, Bits, Link, Node, Owns, Reader, Record, Unlinked, Writer};

use crate::support::{Storable, owns_fields};

/// The number of groups in a table's page.
const PAGE: usize = 16;
/// A page stays while an end is within this many groups of it, so that pushes and pops at its edge
/// allocate nothing.
const SPARE: usize = 4;
/// A deque of more items than this gets a table, since replacing a lone page disturbs the other end.
const SHORT_DEQUE: usize = 32;
/// Where a list starts. No end can get from here to zero or to `usize::MAX`.
pub(super) const ORIGIN: usize = 1 << 62;

/// One end of a list.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum End {
    Front,
    Back,
}

impl End {
    pub(crate) fn opposite(self) -> Self {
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

/// `WIDTH` adjacent cells, which are one record.
pub(super) trait Group<const WIDTH: usize>: Owns + Storable {
    /// What a cell without an item holds.
    fn vacant() -> Bits;
    fn new(record: Record<WIDTH>) -> Self;
    fn record(&self) -> &Record<WIDTH>;

    /// Reads all the words into `out`. That is quicker than `load`, which moves them through registers.
    #[inline(always)]
    fn copy(&self, reader: Reader<'_>, out: &mut [Bits; WIDTH]) -> TxResult<()> {
        let (record, cells) = (self.record(), Cell::from_mut(&mut *out).as_array_of_cells());
        let peek = || (0..WIDTH).for_each(|index| cells[index].set(record.peek(index)));
        match reader.try_inspect(record, peek) {
            Some(()) => Ok(()),
            None => self.copy_slowly(reader, out),
        }
    }

    #[inline(never)]
    fn copy_slowly(&self, reader: Reader<'_>, out: &mut [Bits; WIDTH]) -> TxResult<()> {
        reader.load(self.record(), 0).map(|words| *out = words)
    }
}

/// A position, and the words for the cells from there on.
#[derive(Clone, Copy)]
pub(super) struct Run<'a>(pub(super) usize, pub(super) &'a [Bits]);

impl Run<'_> {
    fn end(self) -> usize {
        self.0 + self.1.len()
    }

    /// What the group with this number holds once this run is written over its `old` words.
    #[inline(always)]
    fn over<const WIDTH: usize>(self, old: [Bits; WIDTH], number: usize) -> [Bits; WIDTH] {
        let (start, words) = (number * WIDTH, self.1);
        let offset = start.wrapping_sub(self.0);
        match words.get(offset..).and_then(<[_]>::first_chunk) {
            Some(whole) => *whole,
            None if start >= self.end() || start + WIDTH <= self.0 => old,
            None => array::from_fn(|at| *words.get(offset.wrapping_add(at)).unwrap_or(&old[at])),
        }
    }
}

/// A link to a page, whose header is the number of its first group.
type PageLink<G> = Link<usize, G>;
type Table<'t, G> = Node<'t, (), PageLink<G>>;

/// The place for the page of the group with this number.
#[inline(always)]
fn place_in<G>(table: Table<'_, G>, number: usize) -> &PageLink<G> {
    let places = table.items();
    &places[(number / PAGE) & (places.len() - 1)]
}

/// The way to a list's pages.
pub(super) enum Root<'t, G> {
    Lone(Option<Node<'t, usize, G>>),
    Table(Table<'t, G>),
}

impl<'t, G> Root<'t, G> {
    /// The group with this number, and those after it in its page. It is empty if there is no such group.
    #[inline(always)]
    pub(super) fn groups(&self, access: &impl Access<'t>, number: usize) -> TxResult<&'t [G]> {
        let page = match *self {
            Self::Lone(page) => page,
            Self::Table(table) => place_in(table, number).get(access)?,
        };
        let Some(page) = page else { return Ok(&[]) };
        let skipped = number.wrapping_sub(*page.header());
        Ok(page.items().get(skipped..).unwrap_or_default())
    }
}

/// The ends of a list, and its groups of type `G`, which have `WIDTH` cells each. Unless it is
/// `DOUBLE_ENDED`, its front never moves.
///
/// What a vector uses comes first, so that it is on one cache line more often.
#[repr(C)]
pub(super) struct Pages<G, const DOUBLE_ENDED: bool, const WIDTH: usize> {
    back: Record<1>,
    /// At most one of the two links is set. Neither is, in a list that is new and empty or has been cleared.
    lone: PageLink<G>,
    table: Link<(), PageLink<G>>,
    front: Record<1>,
}

owns_fields!(Pages<G: Owns; DOUBLE_ENDED: bool; WIDTH: usize>: G::Values, lone, table);

impl<G: Group<WIDTH>, const DOUBLE_ENDED: bool, const WIDTH: usize> Pages<G, DOUBLE_ENDED, WIDTH> {
    /// The most items that get a lone page. Items that have a group each get none, so they never move.
    const SHORT: usize = match (WIDTH, DOUBLE_ENDED) {
        (1, _) => 0,
        (_, true) => SHORT_DEQUE,
        (_, false) => PAGE * WIDTH,
    };

    /// The size of a table in which the pages of `len` items, and the spare pages, have a place each.
    fn table_size_for(len: usize) -> usize {
        (len / WIDTH / PAGE + 3).next_power_of_two()
    }

    /// Makes one with these ends. Unless they are equal, [`build`](Self::build) must follow.
    #[inline]
    pub(super) fn new(span: Range<usize>) -> Self {
        Self {
            back: Record::new([Bits::from_int(span.end)]),
            lone: Link::default(),
            table: Link::default(),
            front: Record::new([Bits::from_int(span.start)]),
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

    /// As `end`, for an end that is about to move. It panics if that is a front that cannot.
    #[inline(always)]
    pub(super) fn moving_end<'t>(&self, access: &impl Access<'t>, end: End) -> TxResult<usize> {
        assert!(DOUBLE_ENDED || end == End::Back);
        self.end(access, end)
    }

    #[inline(always)]
    pub(super) fn set_end(&self, writer: &mut Writer<'_, '_>, end: End, to: usize) -> TxResult<()> {
        writer.store_one(self.record(end), 0, Bits::from_int(to))
    }

    /// The positions of all the items.
    #[inline(always)]
    pub(super) fn span<'t>(&self, access: &impl Access<'t>) -> TxResult<Range<usize>> {
        Ok(self.end(access, End::Front)?..self.end(access, End::Back)?)
    }

    #[inline(always)]
    pub(super) fn root<'t>(&self, access: &impl Access<'t>) -> TxResult<Root<'t, G>> {
        match self.lone.get(access)? {
            None => Ok((self.table.get(access)?).map_or(Root::Lone(None), Root::Table)),
            page => Ok(Root::Lone(page)),
        }
    }

    /// The group that has `position`, and those after it in its page. It is empty if there is no such cell.
    #[inline(always)]
    pub(super) fn groups<'t>(&self, access: impl Access<'t>, position: usize) -> TxResult<&'t [G]> {
        self.root(&access)?.groups(&access, position / WIDTH)
    }

    /// As `groups`, for a position next to an end that the caller has read.
    ///
    /// A table's page is freed only by a write to that same end. So the way to it is not logged, and
    /// resizing the table at the other end causes no conflict.
    #[inline(always)]
    pub(super) fn at_end<'t>(&self, reader: Reader<'t>, position: usize) -> TxResult<&'t [G]> {
        if !DOUBLE_ENDED {
            return self.groups(reader.unlogged(), position);
        }
        if let Some(table) = self.table.get(&reader.unlogged())?
            && let groups @ [_, ..] =
                Root::Table(table).groups(&reader.unlogged(), position / WIDTH)?
        {
            return Ok(groups);
        }
        self.groups(reader, position)
    }

    /// The group of the item at `position`, and those after it in its page.
    #[inline(never)]
    pub(super) fn at_item<'t>(&self, reader: Reader<'t>, position: usize) -> TxResult<&'t [G]> {
        let groups = self.groups(reader, position)?;
        assert!(!groups.is_empty(), "each item has a cell");
        Ok(groups)
    }

    /// Returns `convert` of the word at each position. It reads a page at a time, and panics if one is missing.
    #[inline]
    pub(super) fn read<R>(
        &self,
        reader: Reader<'_>,
        Range { mut start, end }: Range<usize>,
        mut convert: impl FnMut(Bits) -> R,
    ) -> TxResult<Vec<R>> {
        let (mut all, mut buffer) = (Vec::with_capacity(end - start), [[Bits::ZERO; WIDTH]; PAGE]);
        while start < end {
            let (first, groups) = (start - start % WIDTH, self.at_item(reader, start)?);
            let len = (end - first).min(groups.len().min(PAGE) * WIDTH);
            for (group, out) in groups[..len.div_ceil(WIDTH)].iter().zip(&mut buffer) {
                group.copy(reader, out)?;
            }
            let words = &buffer.as_flattened()[start - first..len];
            all.extend(words.iter().map(|&word| convert(word)));
            start = first + len;
        }
        Ok(all)
    }

    /// Stores a run in the groups that this changes, and returns whether there were any. If there is a table, it
    /// adds the pages that are missing, and the caller must then move an end. Otherwise the cells must exist.
    pub(super) fn write(&self, writer: &mut Writer<'_, '_>, run: Run<'_>) -> TxResult<bool> {
        let (mut number, mut old, mut changed) = (run.0 / WIDTH, [Bits::ZERO; WIDTH], false);
        while !run.1.is_empty() && number * WIDTH < run.end() {
            let root = self.root(writer)?;
            let groups = root.groups(writer, number)?;
            for group in groups.iter().take(run.end().div_ceil(WIDTH) - number) {
                group.copy(writer.reader(), &mut old)?;
                let new = run.over(old, number);
                if new != old {
                    writer.store(group.record(), 0, new)?;
                    changed = true;
                }
                number += 1;
            }
            if let (Root::Table(table), []) = (root, groups) {
                let (place, first) = (place_in(table, number), number - number % PAGE);
                if place.get(writer)?.is_some() {
                    self.resize_table(writer, table, 2 * table.items().len())?;
                } else {
                    Self::add_page(writer, place, first, PAGE, run)?;
                    number = first + PAGE;
                }
            }
        }
        Ok(changed)
    }

    /// Frees all the groups with what they own, in constant time. It writes each end that can move.
    pub(super) fn clear(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        self.lone.set(writer, None)?;
        self.table.set(writer, None)?;
        if DOUBLE_ENDED {
            self.set_end(writer, End::Front, ORIGIN)?;
        }
        self.set_end(writer, End::Back, self.end(writer, End::Front)?)
    }

    /// Adds `word` at an end.
    #[inline(always)]
    pub(super) fn push(&self, writer: &mut Writer<'_, '_>, end: End, word: Bits) -> TxResult<()> {
        let moved = end.outward(self.moving_end(writer, end)?, 1);
        let position = end.outermost(moved, 1).start;
        let [group, ..] = self.at_end(writer.reader(), position)? else {
            std::hint::cold_path();
            return self.grow(writer, end, &[word]);
        };
        writer.store_one(group.record(), position % WIDTH, word)?;
        self.set_end(writer, end, moved)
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
        let moved = end.outward(self.moving_end(writer, end)?, words.len());
        let added = Run(end.outermost(moved, words.len()).start, words);
        let root = self.root(writer)?;
        let cells = root.groups(writer, added.0 / WIDTH)?.len() * WIDTH;
        match root {
            Root::Lone(None) => self.build(writer, added, 0)?,
            Root::Lone(_) if cells < added.0 % WIDTH + words.len() => {
                let span = self.span(writer)?;
                let first = added.0.min(span.start);
                let mut all = self.read(writer.reader(), span, |word| word)?;
                all.splice(added.0 - first..added.0 - first, words.iter().copied());
                self.lone.free_alone(writer)?;
                // A deque that has moved once gets room to move either way.
                self.build(writer, Run(first, &all), DOUBLE_ENDED.into())?;
            }
            _ => self.write(writer, added).map(drop)?,
        }
        self.set_end(writer, end, moved)
    }

    /// Makes the cells for a run, in a list that has none. A lone page gets `room` for so many more groups on
    /// each side.
    pub(super) fn build<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        run: Run<'_>,
        room: usize,
    ) -> TxResult<()> {
        let (first, end) = (run.0 / WIDTH, run.end().div_ceil(WIDTH));
        if run.1.len() <= Self::SHORT {
            let len = (end - first + 2 * room).next_power_of_two();
            return Self::add_page(access, &self.lone, first - room, len, run);
        }
        let (page, size) = (first / PAGE, Self::table_size_for(run.1.len()));
        self.table.fill(access, (), size, |access, place| {
            let first = (page + (place.wrapping_sub(page) & (size - 1))) * PAGE;
            let group = |index| Self::new_group(access, first + index, run);
            match first < end {
                true => Link::new_in(access, first, PAGE, group),
                false => Link::vacant(access),
            }
        })
    }

    /// Fills a vacant link with a page of `len` groups from number `first` on, which take their share of `run`.
    fn add_page<'t>(
        access: &mut impl AccessMut<'t>,
        link: &PageLink<G>,
        first: usize,
        len: usize,
        run: Run<'_>,
    ) -> TxResult<()> {
        link.fill(access, first, len, |access, index| {
            Self::new_group(access, first + index, run)
        })
    }

    /// Makes the group with this number. It takes its share of `run`, and its other cells are vacant.
    #[inline(always)]
    fn new_group<'t>(access: &impl AccessMut<'t>, number: usize, run: Run<'_>) -> G {
        G::new(access.record(run.over([G::vacant(); WIDTH], number)))
    }

    /// Moves the pages to a new table of `size` places, where no two of them may want the same.
    ///
    /// It vacates the old places, so a reader that has not logged the old table finds no page there.
    #[cold]
    fn resize_table<'t>(
        &self,
        writer: &mut Writer<'_, 't>,
        old: Table<'t, G>,
        size: usize,
    ) -> TxResult<()> {
        let new = Unlinked::new(writer, (), size, Link::vacant);
        for place in old.items() {
            if let Some(page) = place.replace(writer, None)? {
                let first = *page.node().header();
                let displaced = place_in(new.node(), first).replace(writer, Some(page))?;
                assert!(displaced.is_none(), "two pages want one place");
            }
        }
        self.table.set(writer, Some(new))
    }

    /// Removes the `count` outermost cells at an end, and returns their words if they are `wanted`. It frees
    /// none of their items, and panics if there are fewer.
    pub(super) fn shrink(
        &self,
        writer: &mut Writer<'_, '_>,
        end: End,
        count: usize,
        wanted: bool,
    ) -> TxResult<Vec<Bits>> {
        if count == 0 {
            return Ok(Vec::new());
        }
        let position = self.moving_end(writer, end)?;
        assert!(count <= position.abs_diff(self.end(writer, end.opposite())?));
        let read = end.outermost(position, if wanted { count } else { 0 });
        let words = self.read(writer.reader(), read, |word| word)?;
        self.retreat(writer, end, position, count)?;
        let (mut left, page) = (end.outermost(position, count), PAGE * WIDTH);
        if self.table.get(writer)?.is_some() {
            match end {
                End::Front => left.start = left.start.max(Self::last_page(end, left.end) * page),
                End::Back => left.end = left.end.min((Self::last_page(end, left.start) + 1) * page),
            }
        }
        self.write(writer, Run(left.start, &vec![G::vacant(); left.len()]))?;
        Ok(words)
    }

    /// Counts the pages from position zero to the outermost one that stays while an end is at `position`.
    #[inline(always)]
    fn last_page(end: End, position: usize) -> usize {
        end.outward(position, SPARE * WIDTH) / WIDTH / PAGE
    }

    /// Moves an end inward from `position` by `steps`, and frees the pages that are then far from it.
    ///
    /// It frees no item, and vacates no cell.
    #[inline(always)]
    pub(super) fn retreat(
        &self,
        writer: &mut Writer<'_, '_>,
        end: End,
        position: usize,
        steps: usize,
    ) -> TxResult<()> {
        let moved = end.opposite().outward(position, steps);
        self.set_end(writer, end, moved)?;
        let [had, kept] = [position, moved].map(|at| Self::last_page(end, at));
        if had != kept {
            self.free_pages(writer, end, kept, had.abs_diff(kept))?;
        }
        Ok(())
    }

    /// Frees the `count` pages beyond the one that is `kept`, and shrinks the table if it is then mostly vacant.
    #[cold]
    fn free_pages(
        &self,
        writer: &mut Writer<'_, '_>,
        end: End,
        kept: usize,
        count: usize,
    ) -> TxResult<()> {
        let Some(table) = self.table.get(writer)? else {
            return Ok(());
        };
        for first in (1..=count).map(|steps| end.outward(kept, steps) * PAGE) {
            if !Root::Table(table).groups(writer, first)?.is_empty() {
                place_in(table, first).free_alone(writer)?;
            }
        }
        // Reading the other end would conflict with it, so its committed position is asked first.
        let other = self.record(end.opposite()).peek(0).int();
        let is_oversized = |len| table.items().len() >= 4 * Self::table_size_for(len);
        if is_oversized(other.abs_diff(self.end(writer, end)?))
            && let len = self.span(writer)?.len()
            && is_oversized(len)
        {
            self.resize_table(writer, table, Self::table_size_for(len))?;
        }
        Ok(())
    }
}
