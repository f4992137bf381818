//! Where a transaction was started.

use std::panic::Location;
use std::{fmt, ptr};

/// The call that started a transaction, and its [label](crate::Options::label) if it has one.
///
/// Mark a wrapper of your own `#[track_caller]`, and the site is the wrapper's caller.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Site {
    location: &'static Location<'static>,
    label: Option<&'static str>,
}

impl Site {
    /// Makes a site at `location` or, without one, at the caller.
    #[inline(always)]
    #[track_caller]
    pub(crate) fn new(
        location: Option<&'static Location<'static>>,
        label: Option<&'static str>,
    ) -> Self {
        let location = location.unwrap_or(Location::caller());
        Self { location, label }
    }

    /// The addresses and the length that it is made of. Equal keys imply `==`, and compare no text.
    #[inline(always)]
    pub(crate) fn key(self) -> (usize, usize, usize) {
        let span = |text: &str| (text.as_ptr().addr(), text.len());
        let label = self.label.map_or((0, 0), span);
        (ptr::from_ref(self.location).addr(), label.0, label.1)
    }

    /// The source file.
    pub fn file(&self) -> &'static str {
        self.location.file()
    }

    /// The line, counted from 1.
    pub fn line(&self) -> u32 {
        self.location.line()
    }

    /// The column, counted from 1.
    pub fn column(&self) -> u32 {
        self.location.column()
    }

    /// What [`Options::label`](crate::Options::label) was given.
    pub fn label(&self) -> Option<&'static str> {
        self.label
    }
}

/// `src/main.rs:12:5`, or `checkout (src/main.rs:12:5)` with a label.
impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.label {
            Some(label) => f.pad(&format!("{} ({})", label.escape_debug(), self.location)),
            None => f.pad(&self.location.to_string()),
        }
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Site {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;

        let mut site = serializer.serialize_struct("Site", 4)?;
        site.serialize_field("file", self.file())?;
        site.serialize_field("line", &self.line())?;
        site.serialize_field("column", &self.column())?;
        site.serialize_field("label", &self.label)?;
        site.end()
    }
}
