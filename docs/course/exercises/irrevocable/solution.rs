use stm_core::{TVar, Tx, TxResult};

use super::Printer;

/// The commit comes after the closure and can still fail, unless the attempt is irrevocable. It
/// becomes so as late as it can, because from then on it stalls its rivals, and keeps the one token.
pub fn issue(tx: &mut Tx, next: &TVar<u32>, print: Printer) -> TxResult<()> {
    let number = next.read(tx)?;
    next.write(tx, number + 1)?;
    tx.become_irrevocable()?;
    print(number);
    Ok(())
}
