//! `Debug` on a handle passes every flag on to the content.

use std::fmt::{self, Debug, Write};

use stm_collections::{
    TArray, TBTreeMap, TBTreeSet, TCounter, TDeque, THashMap, THashSet, TMultiset, TPriorityQueue,
    TQueue, TSemaphore, TSlot, TTreeMap, TTreeSet, TTrie, TVec,
};
use stm_core::{Policy, TVar, in_transaction};
use stm_tests::{Locks, each_policy, policies, under};

use crate::support::in_mid_transaction;

/// `value`, formatted with each flag alone and with several at once.
fn with_many_flags(value: &dyn Debug) -> Vec<String> {
    macro_rules! formatted {
        ($($format:literal)*) => { vec![$(format!($format, value)),*] };
    }
    formatted!(
        "{:?}" "{:#?}" "{:.2?}" "{:.0?}" "{:9?}" "{:<9?}" "{:^9?}" "{:>9?}" "{:é^9?}" "{:*<?}"
        "{:+?}" "{:-?}" "{:09?}" "{:x?}" "{:X?}" "{:#x?}" "{:#010X?}" "{:+08.1?}" "{:_>+#12.3x?}"
    )
}

#[track_caller]
fn assert_shows(name: &str, handle: &dyn Debug, content: &dyn Debug) {
    let expected = with_many_flags(content).into_iter();
    let expected = Vec::from_iter(expected.map(|text| format!("{name}({text})")));
    assert_eq!(with_many_flags(handle), expected);
}

#[test]
fn a_variable_shows_its_value_as_the_flags_ask() {
    each_policy(|_| {
        assert_eq!(format!("{:.2?}", TVar::new(1.0 / 3.0)), "TVar(0.33)");
        let value = (171, -1.0 / 3.0, "a b\u{FDD0}", Some([true]));
        assert_shows("TVar", &TVar::new(value), &value);
    });
}

#[test]
fn a_hand_written_debug_is_told_exactly_the_callers_flags() {
    fn flags(f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sizes = (f.fill(), f.align(), f.width(), f.precision());
        let signs = (f.sign_plus(), f.sign_minus(), f.sign_aware_zero_pad());
        let (fill, align, width, precision) = sizes;
        let alternate = f.alternate();
        write!(f, "{fill} {align:?} {width:?} {precision:?} ")?;
        write!(f, "{signs:?} {alternate}")
    }
    under(Policy::default(), || {
        let var = TVar::new(fmt::from_fn(flags));
        assert_shows("TVar", &var, &fmt::from_fn(flags));
    });
}

#[test]
fn every_collection_shows_its_items_as_the_flags_ask() {
    under(Policy::default(), || {
        let set = std::collections::BTreeSet::from([171]);
        let map = std::collections::BTreeMap::from([("key", 171)]);
        let (items, entries) = (|| set.clone(), || map.clone());
        assert_shows("TArray", &TArray::from_iter(items()), &[171]);
        assert_shows("TVec", &TVec::from_iter(items()), &[171]);
        assert_shows("TDeque", &TDeque::from_iter(items()), &[171]);
        assert_shows("TQueue", &TQueue::from_iter(items()), &[171]);
        let queue = TPriorityQueue::from_iter(items());
        assert_shows("TPriorityQueue", &queue, &[171]);
        assert_shows("THashSet", &THashSet::<_>::from_iter(items()), &set);
        assert_shows("TTreeSet", &TTreeSet::from_iter(items()), &set);
        assert_shows("TMultiset", &TMultiset::<_>::from_iter(items()), &set);
        assert_shows("THashMap", &THashMap::<_, _>::from_iter(entries()), &map);
        assert_shows("TTreeMap", &TTreeMap::from_iter(entries()), &map);
        assert_shows("TBTreeMap", &TBTreeMap::from_iter(entries()), &map);
        assert_shows("TBTreeSet", &TBTreeSet::from_iter(items()), &set);
        assert_shows("TCounter", &TCounter::new(171), &171);
        assert_shows("TTrie", &TTrie::from_iter(entries()), &map);
        assert_shows("TSlot", &TSlot::full(171), &Some(171));
        assert_shows("TSemaphore", &TSemaphore::new(171), &171);
    });
}

#[test]
fn the_content_is_written_inside_the_snapshot_and_a_failure_to_write_is_returned() {
    /// Takes only what is written outside a transaction.
    struct Destination(String);

    impl Write for Destination {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            match in_transaction() {
                true => Err(fmt::Error),
                false => self.0.write_str(text),
            }
        }
    }
    each_policy(|_| {
        let mut destination = Destination(String::new());
        assert!(write!(destination, "{:?}", TVar::new(1)).is_err());
        assert_eq!(destination.0, "TVar(");
        let text = format!("{:*^6x?}", TVar::new([171, 1]));
        assert_eq!(text, "TVar([**ab**, **1***])");
    });
}

/// The writer holds its lock until the printing has ended.
#[test]
fn printing_gives_up_on_a_lock_that_is_never_released() {
    for policy in policies(|design| design.locks_early && design.locks != Locks::Serial) {
        under(policy, || {
            let var = TVar::new(0);
            let print = || format!("{var:?}");
            let (text, _) = in_mid_transaction(|tx| var.write(tx, 1), print, |_| Ok(()));
            assert_eq!(text, "TVar(<locked>)");
        });
    }
}
