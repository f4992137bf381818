//! `Debug` for handles, whose content only a transaction can read.

use std::fmt::{self, Debug};
use std::time::Duration;

use crate::attempt::Role;
use crate::engine::{Settings, in_transaction, seam};
use crate::error::TxResult;
use crate::sync;
use crate::transaction::run_parking;
use crate::tx::Tx;

/// How long printing waits for another thread's lock.
const PATIENCE: Duration = Duration::from_secs(1);

/// Writes `name(content)`. `read` reads the content in a snapshot, and passes it to its second
/// argument, which writes it.
///
/// Inside a transaction a second one cannot start, so the content is `..`. That also ends cycles.
pub fn debug_snapshot(
    f: &mut fmt::Formatter<'_>,
    name: &str,
    read: impl Fn(&Tx<'_>, &mut dyn FnMut(&dyn Debug)) -> TxResult<()>,
) -> fmt::Result {
    if in_transaction() {
        return write!(f, "{name}(..)");
    }
    let deadline = seam::postpone(Some(sync::now() + PATIENCE));
    let once = Settings::new(Role::Snapshot, deadline);
    write!(f, "{name}(")?;
    let mut written = Ok(());
    let mut show = |content: &dyn Debug| written = content.fmt(f);
    let is_locked = run_parking(&once, |tx| read(tx, &mut show)).is_err();
    written?;
    f.write_str(if is_locked { "<locked>)" } else { ")" })
}
