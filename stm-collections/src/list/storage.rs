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

#![allow(unsafe_code)]

use std::borrow::Cow;
use std::marker::PhantomData;
use std::ops::Range;
use std::{array, iter};

use stm_core::TxResult;
use stm_core::raw::{
    Access, AccessMut, Bits, Garbage, Node, Owns, Parts, Reader, Record, Writer, is_primitive,
};

use crate::support::Invariant;

/// The number of cells in a group.
pub(crate) const GROUP: usize = 8;
/// The number of cells in a table's page, and the most items of a vector that has no table.
const PAGE: usize = 256;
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
/// Its header is the position of its first cell.
type Page<'t, T> = Node<'t, usize, Group<T>>;
/// A place in a table: zero, or a page that it owns.
pub(super) struct Place<T>(Record<1>, Invariant<T>);
type Table<'t, T> = Node<'t, (), Place<T>>;

impl<T> Place<T> {
    #[inline(always)]
    fn page<'t>(&self, access: &impl Access<'t>) -> TxResult<Option<Page<'t, T>>> {
        let bits = access.load_one(&self.0, 0)?;
        // SAFETY: the word is zero or a page, which outlasts the attempt that reached it.
        Ok(unsafe { Node::from_bits(bits) })
    }
}

#[inline(always)]
fn place_in<T>(table: Table<'_, T>, position: usize) -> &Place<T> {
    let places = table.items();
    &places[(position / PAGE) & (places.len() - 1)]
}

/// The size of a table in which the pages of `len` items, and the spare pages, have a place each.
fn table_size_for(len: usize) -> usize {
    (len / PAGE + 3).next_power_of_two()
}

/// The way to a list's pages.
pub(super) enum Root<'t, T> {
    Lone(Option<Page<'t, T>>),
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
            Self::Table(table) => place_in(table, position).page(access)?,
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
    /// The table and the lone page. It owns at most one, and the other word is zero.
    root: Record<2>,
    front: Record<1>,
    invariant: Invariant<T>,
}

impl<T: Send + Sync + 'static, const DOUBLE_ENDED: bool> Storage<T, DOUBLE_ENDED> {
    /// Makes an empty one, with both ends at `position`.
    #[inline]
    pub(super) fn new(position: usize) -> Self {
        Self {
            back: Record::new([Bits::from_int(position)]),
            root: Record::new([Bits::ZERO; 2]),
            front: Record::new([Bits::from_int(position)]),
            invariant: PhantomData,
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
        let [table, page] = access.load(&self.root, 0)?;
        // SAFETY: each word is zero or such a node, which outlasts the attempt that reached it.
        Ok(
            unsafe {
                Node::from_bits(table).map_or(Root::Lone(Node::from_bits(page)), Root::Table)
            },
        )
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
    /// A table's page is freed only by a write to that same end. So the way to it does not stay in the log,
    /// and resizing the table at the other end causes no conflict.
    #[inline(always)]
    pub(super) fn group_at_end<'t>(
        &self,
        reader: Reader<'t>,
        position: usize,
    ) -> TxResult<Option<&'t Group<T>>> {
        if !DOUBLE_ENDED {
            return self.group(&reader.unlogged(), position);
        }
        let way = reader.path();
        if let root @ Root::Table(_) = self.root(&way)?
            && let [group, ..] = root.groups(&reader.unlogged(), position)?
        {
            return Ok(Some(group));
        }
        self.group(&reader, position)
    }

    /// Gives `f` the words at `positions`, which must have cells, a group at a time.
    #[inline(always)]
    pub(super) fn read<'t>(
        &self,
        access: &impl Access<'t>,
        Range { mut start, end }: Range<usize>,
        mut f: impl FnMut(&[Bits]),
    ) -> TxResult<()> {
        while start < end {
            let groups = self.root(access)?.groups(access, start)?;
            assert!(!groups.is_empty(), "each item has a cell");
            for group in groups {
                let words: [Bits; GROUP] = access.load(&group.0, 0)?;
                let skipped = start % GROUP;
                // The first call has a constant length, which lets the compiler unroll `f`.
                if skipped == 0 && end - start >= GROUP {
                    f(&words);
                } else {
                    f(&words[skipped..GROUP.min(skipped + end - start)]);
                }
                start += GROUP - skipped;
                if start >= end {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Copies the words at `positions`, which must have cells.
    pub(super) fn words<'t>(
        &self,
        access: &impl Access<'t>,
        positions: Range<usize>,
    ) -> TxResult<Vec<Bits>> {
        let mut all = Vec::with_capacity(positions.len());
        self.read(access, positions, |words| all.extend_from_slice(words))?;
        Ok(all)
    }

    /// Stores `words` from `position` on, and skips the groups that this does not change. If there is a
    /// table, it adds the pages that are missing, and the caller must then move an end.
    pub(super) fn write<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        mut position: usize,
        mut words: &[Bits],
    ) -> TxResult<()> {
        while !words.is_empty() {
            let root = self.root(access)?;
            let groups = root.groups(access, position)?;
            if let (Root::Table(table), []) = (root, groups) {
                let place = place_in(table, position);
                if place.page(access)?.is_some() {
                    self.resize_table(access, table, 2 * table.items().len())?;
                    continue;
                }
                let start = position - position % PAGE;
                let (now, later) = words.split_at(words.len().min(start + PAGE - position));
                let page = Self::new_page(access, start..start + PAGE, position, now);
                access.store_one(&place.0, 0, page.bits())?;
                (position, words) = (start + PAGE, later);
            }
            for group in groups {
                let skipped = position % GROUP;
                let (now, later) = words.split_at(words.len().min(GROUP - skipped));
                let old: [Bits; GROUP] = access.load(&group.0, 0)?;
                let new = merged(old, skipped, now);
                if new != old {
                    access.store(&group.0, 0, new)?;
                }
                (position, words) = (position + now.len(), later);
                if words.is_empty() {
                    break;
                }
            }
        }
        Ok(())
    }

    /// Makes a page with these `cells`, which are vacant except for `words` from `position` on.
    fn new_page<'t>(
        access: &impl AccessMut<'t>,
        cells: Range<usize>,
        position: usize,
        words: &[Bits],
    ) -> Page<'t, T> {
        let blank = [vacant::<T>(); GROUP];
        let (before, skipped) = ((position - cells.start) / GROUP, position % GROUP);
        let (first, rest) = words.split_at(words.len().min(skipped.wrapping_neg() % GROUP));
        let (whole, last) = rest.as_chunks::<GROUP>();
        let first_whole = before + usize::from(skipped != 0);
        access.alloc_array(cells.start, cells.len() / GROUP, |index| {
            let words = match whole.get(index.wrapping_sub(first_whole)) {
                Some(words) => *words,
                None if index == first_whole + whole.len() => merged(blank, 0, last),
                None if index == before => merged(blank, skipped, first),
                None => blank,
            };
            Group(access.record(words), PhantomData)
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
        let moved = end.outward(self.end(writer, end)?, steps);
        let position = end.outermost(moved, steps).start;
        let Some(group) = self.group_at_end(writer.reader(), position)? else {
            std::hint::cold_path();
            return self.grow(
                writer,
                end,
                &merged([vacant::<T>(); GROUP], 0, &[word])[..steps],
            );
        };
        writer.store_one(&group.0, position % GROUP, word)?;
        self.set_end(writer, end, moved)
    }

    /// Adds `words` at an end, in their order.
    pub(super) fn grow<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        end: End,
        words: &[Bits],
    ) -> TxResult<()> {
        if words.is_empty() {
            return Ok(());
        }
        let moved = end.outward(self.end(access, end)?, words.len());
        let added = end.outermost(moved, words.len());
        let root = self.root(access)?;
        let room = root.groups(access, added.start)?.len() * GROUP;
        match root {
            Root::Lone(page) if room < added.start % GROUP + words.len() => {
                self.replace_lone(access, page, end, words)?;
            }
            _ => self.write(access, added.start, words)?,
        }
        self.set_end(access, end, moved)
    }

    /// Moves the items, with `added` at an end, to a new lone page or to the pages of a table.
    fn replace_lone<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        old: Option<Page<'t, T>>,
        end: End,
        added: &[Bits],
    ) -> TxResult<()> {
        let span = self.span(access)?;
        let first = span.start - if end == End::Front { added.len() } else { 0 };
        let words = match end {
            _ if span.is_empty() => Cow::Borrowed(added),
            End::Front => [added, &self.words(access, span)?].concat().into(),
            End::Back => [&self.words(access, span)?, added].concat().into(),
        };
        if let Some(old) = old {
            // SAFETY: the root is about to give it up, and the items in it go to the new pages.
            unsafe { access.retire(old.garbage()) };
        }
        if words.len() > if DOUBLE_ENDED { SHORT_DEQUE } else { PAGE } {
            self.set_table(
                access,
                iter::repeat_n(Bits::ZERO, table_size_for(words.len())),
            )?;
            return self.write(access, first, &words);
        }
        // A deque that has moved once gets room to move either way.
        let room = if DOUBLE_ENDED && old.is_some() {
            GROUP
        } else {
            0
        };
        let start = first - first % GROUP - room;
        let cells = (first + words.len() + room - start).next_power_of_two();
        let page = Self::new_page(access, start..start + cells.max(GROUP), first, &words);
        access.store(&self.root, 0, [Bits::ZERO, page.bits()])
    }

    /// Makes the root a new table of these pages, and frees nothing. Their number must be a power of two.
    pub(super) fn set_table<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        mut pages: impl ExactSizeIterator<Item = Bits>,
    ) -> TxResult<()> {
        let table: Table<'t, T> = access.alloc_array((), pages.len(), |_| {
            let page = pages.next().unwrap_or(Bits::ZERO);
            Place(access.record([page]), PhantomData)
        });
        access.store(&self.root, 0, [table.bits(), Bits::ZERO])
    }

    /// Moves the pages to a new table of `size` places, where no two of them may want the same.
    #[cold]
    fn resize_table<'t>(
        &self,
        access: &mut impl AccessMut<'t>,
        old: Table<'t, T>,
        size: usize,
    ) -> TxResult<()> {
        let mut pages = vec![Bits::ZERO; size];
        for place in old.items() {
            if let Some(page) = place.page(access)? {
                let place = &mut pages[page.header() / PAGE % size];
                assert!(*place == Bits::ZERO, "two pages want one place");
                *place = page.bits();
            }
        }
        self.set_table(access, pages.into_iter())?;
        // SAFETY: the root has given it up, and its pages are in the new table.
        unsafe { access.retire(old.garbage()) };
        Ok(())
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
        self.set_end(writer, end, moved)?;
        let [had, kept] = [position, moved].map(|at| end.outward(at, SPARE) / PAGE);
        if had != kept {
            let numbers = if kept < had {
                kept + 1..had + 1
            } else {
                had..kept
            };
            self.free_pages(writer, end, numbers)?;
        }
        Ok(())
    }

    #[cold]
    fn free_pages(
        &self,
        writer: &mut Writer<'_, '_>,
        end: End,
        numbers: Range<usize>,
    ) -> TxResult<()> {
        let Root::Table(table) = self.root(writer)? else {
            return Ok(());
        };
        for start in numbers.map(|number| number * PAGE) {
            let place = place_in(table, start);
            if let Some(page) = place.page(writer)?.filter(|page| *page.header() == start) {
                writer.store_one(&place.0, 0, Bits::ZERO)?;
                // SAFETY: its place has given it up, and the caller answers for the items.
                unsafe { writer.retire(page.garbage()) };
            }
        }
        // Reading the other end would conflict with it, so its committed position is asked first.
        let other = self.record(end.opposite()).peek(0).int();
        let rough_len = match end {
            End::Front => other.saturating_sub(self.end(writer, end)?),
            End::Back => self.end(writer, end)?.saturating_sub(other),
        };
        let is_oversized = |len| table.items().len() >= 4 * table_size_for(len);
        if is_oversized(rough_len)
            && let len = self.span(writer)?.len()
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
        let position = self.end(writer, end)?;
        let mut left = end.outermost(position, count);
        self.retreat(writer, end, position, count)?;
        if let Root::Table(_) = self.root(writer)? {
            match end {
                End::Front => left.start = left.start.max((left.end - SPARE) / PAGE * PAGE),
                End::Back => left.end = left.end.min((left.start + SPARE) / PAGE * PAGE + PAGE),
            }
        }
        self.write(writer, left.start, &vec![vacant::<T>(); left.len()])
    }

    /// Frees all the cells and their items, in constant time.
    pub(super) fn clear(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        let root = writer.load(&self.root, 0)?;
        if root == [Bits::ZERO; 2] {
            return Ok(());
        }
        writer.store(&self.root, 0, [Bits::ZERO; 2])?;
        // SAFETY: these were the root's words, and it has just given up what they point to.
        unsafe { Self::garbage(root).inspect(|&all| writer.retire(all)) };
        if DOUBLE_ENDED {
            self.set_end(writer, End::Front, ORIGIN)?;
        }
        let front = self.end(writer, End::Front)?;
        self.set_end(writer, End::Back, front)
    }
}

/// Returns `old` with `words` in place of those from index `first` on.
#[inline(always)]
fn merged(old: [Bits; GROUP], first: usize, words: &[Bits]) -> [Bits; GROUP] {
    match words.first_chunk() {
        Some(whole) => *whole,
        None => {
            array::from_fn(|index| *words.get(index.wrapping_sub(first)).unwrap_or(&old[index]))
        }
    }
}

impl<T, const DOUBLE_ENDED: bool> Storage<T, DOUBLE_ENDED> {
    /// What frees the table or the lone page, with all that is in it.
    ///
    /// # Safety
    ///
    /// The words must be those of a root, whose node is still allocated.
    unsafe fn garbage([table, page]: [Bits; 2]) -> Option<Garbage> {
        // SAFETY: the caller's promise is the same.
        let (table, page) = unsafe { (Table::<T>::from_bits(table), Page::<T>::from_bits(page)) };
        let table = table.map(Node::garbage_with_parts);
        table.or(page.map(Node::garbage_with_parts))
    }
}

// SAFETY: the root owns its table or its page.
unsafe impl<T, const DOUBLE_ENDED: bool> Owns for Storage<T, DOUBLE_ENDED> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        // SAFETY: they are the root's words.
        unsafe { Self::garbage([self.root.peek(0), self.root.peek(1)]) }.map(parts);
    }
}

// SAFETY: a place owns its page.
unsafe impl<T> Owns for Place<T> {
    type Values = T;

    fn parts(&self, parts: &mut Parts<'_>) {
        // SAFETY: the word is zero or a page.
        let page = unsafe { Page::<T>::from_bits(self.0.peek(0)) };
        page.map(Node::garbage_with_parts).map(parts);
    }
}

// SAFETY: each cell is vacant, or owns its item.
unsafe impl<T> Owns for Group<T> {
    type Values = T;

    #[inline]
    fn parts(&self, parts: &mut Parts<'_>) {
        // The compiler cannot leave out an atomic load, even if nothing uses it.
        if !is_primitive::<T>() {
            let items = (0..GROUP).filter_map(|index| Garbage::value::<T>(self.0.peek(index)));
            items.for_each(parts);
        }
    }
}
