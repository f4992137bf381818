//! The cells of a list, found by position.
//!
//! A short list keeps its cells in one *ring* of 4, 8 or 16, where a position's cell is at its
//! remainder. A long list keeps them in *pages*, and its items never move as it grows. The pages sit
//! in a *table*, each at its number modulo the table's size. The table doubles when two pages want
//! one place, and shrinks when it is mostly vacant. Positions wrap around.

use arrayvec::ArrayVec;
use stm_core::TxResult;
use stm_core::raw::{Access, Link, Node, OptionField, Reader, Unlinked, Writer};

const SMALLEST_RING: usize = 4;
const LARGEST_RING: usize = 16;
/// The number of cells in a page.
pub(super) const PAGE: usize = 32;
/// A short run of items can touch two pages, and each end keeps one spare page.
const SMALLEST_TABLE: usize = 4;

/// The items for one page.
pub(super) type Page<T> = ArrayVec<T, PAGE>;

/// A link to a page, whose header is the position of its first cell.
type PageLink<T> = Link<usize, OptionField<T>>;
type Table<'t, T> = Node<'t, (), PageLink<T>>;

/// At most one of the links is set. Neither is, in a list that is new and empty or has been cleared.
pub(super) struct Storage<T> {
    ring: Link<(), OptionField<T>>,
    table: Link<(), PageLink<T>>,
}

crate::handle::owns_fields!(Storage<T>: T, ring, table);

/// A ring or a page. Its length is a power of two.
pub(super) struct Cells<'t, T>(&'t [OptionField<T>]);

impl<'t, T> Cells<'t, T> {
    #[inline(always)]
    pub(super) fn at(&self, position: usize) -> &'t OptionField<T> {
        &self.0[position & (self.0.len() - 1)]
    }

    /// Whether this is a page, in which no two positions share a cell.
    #[inline(always)]
    pub(super) fn is_page(&self) -> bool {
        self.0.len() == PAGE
    }

    /// False if `index` would wrap around a ring, and so find the cell of an item with a lower index.
    #[inline(always)]
    pub(super) fn reaches(&self, index: usize) -> bool {
        self.is_page() || index < self.0.len()
    }
}

#[inline(always)]
pub(super) fn page_start(position: usize) -> usize {
    position - position % PAGE
}

#[inline(always)]
fn place_in<T>(table: Table<'_, T>, position: usize) -> &PageLink<T> {
    let places = table.items();
    &places[(position / PAGE) & (places.len() - 1)]
}

/// The size of a table in which the pages of `len` items, and the spare pages, have a place each.
fn table_size_for(len: usize) -> usize {
    (len / PAGE + SMALLEST_TABLE).next_power_of_two()
}

/// Finds the cells for many positions. It reads the way to the table once, and remembers the last page.
pub(super) struct Finder<'t, T> {
    table: Option<Table<'t, T>>,
    /// The ring, or else the page that starts at `start`.
    cells: Cells<'t, T>,
    start: Option<usize>,
}

impl<'t, T: Send + Sync + 'static> Finder<'t, T> {
    /// The cell for `position`, which must have one. The list must not have grown meanwhile.
    #[inline(always)]
    pub(super) fn cell(
        &mut self,
        reader: Reader<'t>,
        position: usize,
    ) -> TxResult<&'t OptionField<T>> {
        if self.start != Some(page_start(position)) {
            self.turn_to(reader, position)?;
        }
        Ok(self.cells.at(position))
    }

    fn turn_to(&mut self, reader: Reader<'t>, position: usize) -> TxResult<()> {
        if let Some(table) = self.table {
            let page = Storage::page_in(&reader, table, position)?;
            self.cells = page.expect("each item has a page");
        }
        self.start = Some(page_start(position));
        Ok(())
    }
}

impl<T: Send + Sync + 'static> Storage<T> {
    #[inline]
    pub(super) fn finder<'t>(&self, reader: Reader<'t>) -> TxResult<Finder<'t, T>> {
        let (table, start) = (self.table.get(&reader)?, None);
        let ring = if table.is_none() {
            self.ring.get(&reader)?
        } else {
            None
        };
        let cells = Cells(ring.map_or(&[], |ring| ring.items()));
        Ok(Finder {
            table,
            cells,
            start,
        })
    }

    /// Puts the items at positions from zero up.
    pub(super) fn new(items: Vec<T>) -> Self {
        let (len, mut items) = (items.len(), items.into_iter());
        let mut cell = |_| OptionField::new(items.next());
        let (mut ring, mut table) = Default::default();
        if len > LARGEST_RING {
            let page = |number| match number * PAGE {
                start if start < len => Link::new(start, PAGE, &mut cell),
                _ => Link::default(),
            };
            table = Link::new((), table_size_for(len), page);
        } else if len != 0 {
            ring = Link::new((), len.next_power_of_two().max(SMALLEST_RING), cell);
        }
        Self { ring, table }
    }

    /// Makes an empty table, so that even the first items go into pages.
    pub(super) fn paged() -> Self {
        let table = Link::new((), SMALLEST_TABLE, |_| Link::default());
        let ring = Link::default();
        Self { ring, table }
    }

    /// Returns the ring, or the page that has `position`, if there is one.
    #[inline(always)]
    pub(super) fn find<'t>(
        &self,
        reader: Reader<'t>,
        position: usize,
    ) -> TxResult<Option<Cells<'t, T>>> {
        match self.table.get(&reader)? {
            Some(table) => Self::page_in(&reader, table, position),
            None => Ok(self.ring.get(&reader)?.map(|ring| Cells(ring.items()))),
        }
    }

    /// As `find`, for a position next to an end of the list that the caller has read.
    ///
    /// That page is freed only by a write to the same end. So the way to it is not logged, and
    /// resizing the table at the other end causes no conflict.
    #[inline(always)]
    pub(super) fn find_at_end<'t>(
        &self,
        reader: Reader<'t>,
        position: usize,
    ) -> TxResult<Option<Cells<'t, T>>> {
        let found = match self.table.get(&reader.unlogged())? {
            Some(table) => Self::page_in(&reader.unlogged(), table, position)?,
            None => self.ring.get(&reader)?.map(|ring| Cells(ring.items())),
        };
        match found {
            Some(cells) => Ok(Some(cells)),
            None => self.confirm_absence(reader, position),
        }
    }

    #[cold]
    fn confirm_absence<'t>(
        &self,
        reader: Reader<'t>,
        position: usize,
    ) -> TxResult<Option<Cells<'t, T>>> {
        self.find(reader, position)
    }

    #[inline(always)]
    fn page_in<'t>(
        access: &impl Access<'t>,
        table: Table<'t, T>,
        position: usize,
    ) -> TxResult<Option<Cells<'t, T>>> {
        let page = place_in(table, position).get(access)?;
        let page = page.filter(|page| *page.header() == page_start(position));
        Ok(page.map(|page| Cells(page.items())))
    }

    /// Makes a cell for `position`, which has no page or finds the ring full. `front` gives the
    /// position of the first item.
    #[cold]
    pub(super) fn grow<'t>(
        &self,
        writer: &mut Writer<'_, 't>,
        position: usize,
        front: impl FnOnce(Reader<'t>) -> TxResult<usize>,
    ) -> TxResult<&'t OptionField<T>> {
        if self.table.get(writer)?.is_some() {
            return Ok(self
                .page_to_write(writer, position, &mut Page::new())?
                .at(position));
        }
        let old = Cells(self.ring.get(writer)?.map_or(&[], |ring| ring.items()));
        let ring = if old.0.len() < LARGEST_RING {
            let len = SMALLEST_RING.max(2 * old.0.len());
            Some(Unlinked::new(writer, (), len, |writer| {
                OptionField::new_in(writer, None)
            }))
        } else {
            self.add_table(writer, 0)?;
            None
        };
        let new = ring.as_ref().map(|ring| Cells(ring.node().items()));
        let new_cell = |writer: &mut Writer<'_, 't>, position| match &new {
            Some(ring) => Ok(ring.at(position)),
            None => Ok(self
                .page_to_write(writer, position, &mut Page::new())?
                .at(position)),
        };
        let front = front(writer.reader())?;
        for position in (0..old.0.len()).map(|index| front.wrapping_add(index)) {
            if let Some(item) = old.at(position).replace(writer, None)? {
                new_cell(writer, position)?.fill(writer, item)?;
            }
        }
        self.ring.set(writer, ring)?;
        new_cell(writer, position)
    }

    /// Makes a table with places for about `len` items.
    fn add_table(&self, writer: &mut Writer<'_, '_>, len: usize) -> TxResult<()> {
        let table = Unlinked::new(writer, (), table_size_for(len), Link::vacant);
        self.table.set(writer, Some(table))
    }

    /// Moves `page` into a new page that starts at `position`, and `more` into further ones. It takes none if
    /// they belong in cells that exist, or in a ring. Returns how many items it took.
    pub(super) fn add_pages(
        &self,
        writer: &mut Writer<'_, '_>,
        position: usize,
        page: &mut Page<T>,
        more: &mut impl Iterator<Item = T>,
    ) -> TxResult<usize> {
        if position != page_start(position)
            || self.find_at_end(writer.reader(), position)?.is_some()
        {
            return Ok(0);
        }
        if self.table.get(writer)?.is_none() {
            if page.len() <= LARGEST_RING {
                return Ok(0);
            }
            self.add_table(writer, more.size_hint().0)?;
        }
        let mut taken = 0;
        while let count @ 1.. = page.len() {
            self.page_to_write(writer, position.wrapping_add(taken), page)?;
            if !page.is_empty() {
                // That page was there already, as a spare.
                break;
            }
            taken += count;
            page.extend(more.take(PAGE));
        }
        Ok(taken)
    }

    /// Returns the page that has `position`. If there is none, it makes one, and moves `items` into it.
    /// There must be a table.
    fn page_to_write<'t>(
        &self,
        writer: &mut Writer<'_, 't>,
        position: usize,
        items: &mut Page<T>,
    ) -> TxResult<Cells<'t, T>> {
        loop {
            let table = self.table.get(writer)?.expect("a long list has a table");
            let place = place_in(table, position);
            match place.get(writer)? {
                Some(page) if *page.header() == page_start(position) => {
                    return Ok(Cells(page.items()));
                }
                Some(_) => self.resize(writer, table, 2 * table.items().len())?,
                None => {
                    let mut items = items.drain(..);
                    let cell = |writer: &Writer<'_, 't>| OptionField::new_in(writer, items.next());
                    let page = Unlinked::new(writer, page_start(position), PAGE, cell);
                    let cells = Cells(page.node().items());
                    return place.set(writer, Some(page)).map(|()| cells);
                }
            }
        }
    }

    /// Frees the page that has `position`, if there is one.
    pub(super) fn free_page(&self, writer: &mut Writer<'_, '_>, position: usize) -> TxResult<()> {
        match self.table.get(writer)? {
            Some(table) if Self::page_in(writer, table, position)?.is_some() => {
                place_in(table, position).set(writer, None)
            }
            _ => Ok(()),
        }
    }

    /// Whether the table is at least four times the size that `len` items need.
    pub(super) fn is_oversized(&self, reader: Reader<'_>, len: usize) -> TxResult<bool> {
        let size = self
            .table
            .get(&reader)?
            .map_or(0, |table| table.items().len());
        Ok(size >= 4 * table_size_for(len))
    }

    /// Makes the table the right size for a list of `len` items.
    pub(super) fn fit_table(&self, writer: &mut Writer<'_, '_>, len: usize) -> TxResult<()> {
        match self.table.get(writer)? {
            Some(table) => self.resize(writer, table, table_size_for(len)),
            None => Ok(()),
        }
    }

    /// Moves the pages to a new table of `size` places, where no two of them may want the same.
    fn resize<'t>(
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
        self.table.set(writer, Some(new))
    }

    /// Frees all the cells and their items, in constant time.
    pub(super) fn clear(&self, writer: &mut Writer<'_, '_>) -> TxResult<()> {
        self.table.set(writer, None)?;
        self.ring.set(writer, None)
    }
}
