//! A variable or a collection, as reports show it.

use std::fmt;
use std::sync::Arc;

use derive_where::derive_where;

/// Describes a variable or a whole collection, without keeping it alive. Two descriptions are equal
/// if they have the same [`id`](Self::id).
#[derive(Clone, Debug)]
#[derive_where(PartialEq, Eq, Hash)]
pub struct Variable {
    id: u64,
    #[derive_where(skip)]
    pub(super) name: Option<Arc<str>>,
    #[derive_where(skip)]
    pub(super) full_type_name: &'static str,
}

impl Variable {
    pub(crate) fn new(id: u64, full_type_name: &'static str) -> Self {
        Self {
            id,
            name: None,
            full_type_name,
        }
    }

    /// A serial number, given when it is first named or seen in an event, and never used again.
    ///
    /// Until then, a [`Sleeper`](crate::observe::Sleeper) shows its address instead.
    pub fn id(&self) -> u64 {
        self.id
    }

    /// What [`TVar::named`](crate::TVar::named), or a collection's `named`, was given.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    /// Its type without module paths, such as `TVar<Vec<String>>`. The exact text is the compiler's.
    pub fn type_name(&self) -> String {
        let in_name = |c: char| c.is_alphanumeric() || c == '_';
        let full = self.full_type_name;
        let (paths, last) = full.rsplit_once("::").unwrap_or(("", full));
        let kept = paths.split("::").map(|text| text.trim_end_matches(in_name));
        kept.chain([last]).collect()
    }
}

/// `stock: TVar<u64>`, or `#17: TVar<u64>` without a name.
impl fmt::Display for Variable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self.name() {
            Some(name) => format!("{}: {}", name.escape_debug(), self.type_name()),
            None => format!("#{}: {}", self.id, self.type_name()),
        })
    }
}

#[cfg(feature = "serde")]
impl serde::Serialize for Variable {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        use serde::ser::SerializeStruct;

        let mut variable = serializer.serialize_struct("Variable", 3)?;
        variable.serialize_field("id", &self.id)?;
        variable.serialize_field("name", &self.name())?;
        variable.serialize_field("type_name", &self.type_name())?;
        variable.end()
    }
}
