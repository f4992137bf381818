//! What the command line asks of the workloads.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

/// How large a workload makes its cases.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Scale {
    /// `--quick`: a fixed amount of work takes about 20 ms.
    Quick,
    /// A fixed amount of work takes about 200 ms.
    #[default]
    Normal,
    /// `--published`: the sizes of the study that the workload repeats.
    Published,
}

impl Scale {
    /// The value that goes with this scale.
    pub fn pick<T>(self, quick: T, normal: T, published: T) -> T {
        match self {
            Self::Quick => quick,
            Self::Normal => normal,
            Self::Published => published,
        }
    }
}

/// The flags that shape a workload. `None` leaves the choice to the workload.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// The sizes to use where no flag gives one.
    pub scale: Scale,
    /// The number of keys or accounts: from 1 to [`Settings::MAX_KEYS`].
    pub keys: Option<u32>,
    /// The share of each operation.
    pub mix: Option<Mix>,
    /// The exponent of the keys' Zipf distribution.
    pub zipf: Option<f64>,
    /// Operations in one transaction.
    pub batch: Option<usize>,
    /// A circuit board to route.
    pub board: Option<PathBuf>,
    /// Where all random choices start.
    pub seed: u64,
}

impl Settings {
    /// The most that `--keys` accepts.
    pub const MAX_KEYS: u32 = 1 << 23;
}

/// Percentages of searches, inserts and removes, which add up to 100.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mix {
    /// Searches in 100 operations.
    pub search: u32,
    /// Inserts in 100 operations.
    pub insert: u32,
    /// Removes in 100 operations.
    pub remove: u32,
}

impl From<[u32; 3]> for Mix {
    fn from([search, insert, remove]: [u32; 3]) -> Self {
        Self {
            search,
            insert,
            remove,
        }
    }
}

impl Default for Mix {
    fn default() -> Self {
        [40, 30, 30].into()
    }
}

impl fmt::Display for Mix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.search, self.insert, self.remove)
    }
}

impl FromStr for Mix {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORM: &str = "give search/insert/remove as three whole percentages that add up to 100, such as 40/30/30";
        let parts: Result<Vec<u32>, _> = text.split('/').map(|part| part.trim().parse()).collect();
        let Ok(&[search, insert, remove]) = parts.as_deref() else {
            return Err(FORM.to_owned());
        };
        match u64::from(search) + u64::from(insert) + u64::from(remove) {
            100 => Ok([search, insert, remove].into()),
            sum => Err(format!("the parts add up to {sum}; {FORM}")),
        }
    }
}
