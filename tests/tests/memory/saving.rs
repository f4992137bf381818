//! Saving, or refusing to, takes little memory.

use std::io;

use serde::Serialize;
use stm_collections::TVec;
use stm_core::{Policy, Snapshot, TVar, atomically};
use stm_tests::under;

use crate::allocator::{MB, peak};

/// Checks that saving `value`, which holds `data` bytes, takes under a tenth as many.
#[track_caller]
fn save(value: &impl Serialize, data: usize) -> serde_json::Result<()> {
    let mut result = Ok(());
    let bytes = peak(|| result = serde_json::to_writer(io::sink(), &Snapshot::new(value)));
    assert!(bytes < data / 10, "{bytes} bytes to save {data}");
    result
}

#[test]
fn saving_makes_no_copy() {
    #[derive(Clone, Default, Serialize)]
    struct Pixel {
        red: u8,
        green: u8,
        blue: u8,
    }
    under(Policy::default(), || {
        save(&TVar::new(vec![7u8; 4 * MB]), 4 * MB).unwrap();
        save(&TVar::new(vec![Some(true); MB / 4]), MB / 4).unwrap();
        save(&TVar::new(vec![Pixel::default(); MB / 4]), 3 * MB / 4).unwrap();
        save(&TVar::new("x".repeat(MB)), MB).unwrap();
    });
}

#[test]
fn refusing_a_cycle_makes_no_copy() {
    #[derive(Serialize)]
    struct InVariable(Vec<u8>, Option<TVar<InVariable>>);
    #[derive(Serialize)]
    struct InList(String, TVec<InList>);

    under(Policy::default(), || {
        let var = TVar::new(InVariable(Vec::new(), None));
        var.store(InVariable(vec![7; MB], Some(var.clone())));
        assert!(save(&var, MB).unwrap_err().to_string().contains("cycle"));
        var.store(InVariable(Vec::new(), None));

        let list = TVec::new();
        atomically(|tx| list.push(tx, InList("x".repeat(MB), list.clone())));
        assert!(save(&list, MB).unwrap_err().to_string().contains("cycle"));
        atomically(|tx| list.clear(tx));
    });
}
