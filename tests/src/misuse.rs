//! Programs that must not compile.
//!
//! Stable rustdoc accepts a `compile_fail` test that fails for any reason, a typo included. So each
//! one here has a twin that must compile, made from the same text but for the fault.

/// Makes two doctests of a program: one with the `good` piece, and one with the `bad` one.
macro_rules! twins {
    ($name:ident: [$($before:expr),*] good $good:literal bad $bad:literal [$($after:expr),*]) => {
        #[doc = twins!(@block "", $($before,)* $good $(, $after)*)]
        #[doc = twins!(@block "compile_fail", $($before,)* $bad $(, $after)*)]
        mod $name {}
    };
    (@block $kind:literal, $($piece:expr),*) => {
        concat!("```", $kind, "\nuse stm_collections::*;\nuse stm_core::*;\n", $($piece,)* "\n```")
    };
}

/// A `$type` of a `$from` does not coerce to one of a `$to`.
macro_rules! does_not_coerce {
    ($name:ident: $type:literal, $from:literal, $to:literal) => {
        twins!($name: [
            "type Of<'a, T> = (&'a (), ", $type, "); fn convert<'a>(it: Of<'a, ", $from, ">) -> Of<'a, "
        ] good $from bad $to ["> { it }"]);
    };
}

/// Each type is not contravariant in `T`. Were it so, a `T` that borrows could be read from it as one
/// that lives for ever.
macro_rules! not_contravariant {
    ($($name:ident: $type:literal;)*) => {$(
        does_not_coerce!($name: $type, "fn(&'static u8)", "fn(&u8)");
    )*};
}

/// Each type is neither covariant nor contravariant in `T`.
macro_rules! invariant {
    ($($name:ident: $type:literal;)*) => {$(
        mod $name {
            does_not_coerce!(covariant: $type, "fn(&u8)", "fn(&'static u8)");
            not_contravariant!(contravariant: $type;);
        }
    )*};
}

/// For each handle, and code that stores a `T` in it: `T` has to be `Send` and `Sync`, and the
/// handle is invariant in it.
///
/// Were it covariant, one clone of a handle could store a function that needs a `'static` argument,
/// and another could call that with a short-lived one.
macro_rules! handles {
    ($($name:ident: $handle:literal, $store:literal;)*) => {$(
        mod $name {
            handles!(@bound not_send: "std::sync::MutexGuard<'static, u8>", $handle, $store);
            handles!(@bound not_sync: "std::cell::Cell<u8>", $handle, $store);
            invariant!(variance: $handle;);
        }
    )*};
    (@bound $name:ident: $marker:literal, $handle:literal, $store:literal) => {
        twins!($name: [
            "#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
            struct Item<M>(M);
            impl<M> std::hash::BuildHasher for Item<M> {
                type Hasher = std::hash::DefaultHasher;
                fn build_hasher(&self) -> Self::Hasher { Self::Hasher::new() }
            }
            type Handle<T> = ", $handle, ";
            type T<'a> = Item<std::marker::PhantomData<"
        ] good "&'static u8" bad $marker [
            ">>;
            fn store<'a>(tx: &mut Tx, item: T<'a>) {
                type H<'a> = Handle<T<'a>>;
                let _ = ", $store, ";
            }"
        ]);
    };
}

handles! {
    variable: "TVar<T>", "H::new(item)";
    weak_variable: "WeakTVar<T>", "TVar::new(item).downgrade()";
    hash_map_key: "THashMap<T, u8>", "H::new().insert(tx, item, 0)";
    hash_map_value: "THashMap<u8, T>", "H::new().insert(tx, 0, item)";
    hash_map_hasher: "THashMap<u8, u8, T>", "H::with_hasher(item).insert(tx, 0, 0)";
    tree_map_key: "TTreeMap<T, u8>", "H::new().insert(tx, item, 0)";
    tree_map_value: "TTreeMap<u8, T>", "H::new().insert(tx, 0, item)";
    b_tree_map_key: "TBTreeMap<T, u8>", "H::new().insert(tx, item, 0)";
    b_tree_map_value: "TBTreeMap<u8, T>", "H::new().insert(tx, 0, item)";
    hash_set: "THashSet<T>", "H::new().insert(tx, item)";
    hash_set_hasher: "THashSet<u8, T>", "H::with_hasher(item).insert(tx, 0)";
    tree_set: "TTreeSet<T>", "H::new().insert(tx, item)";
    b_tree_set: "TBTreeSet<T>", "H::new().insert(tx, item)";
    multiset: "TMultiset<T>", "H::new().add(tx, item)";
    multiset_hasher: "TMultiset<u8, T>", "H::with_hasher(item).add(tx, 0)";
    trie: "TTrie<T>", "H::new().set(tx, String::new(), item)";
    array: "TArray<T>", "H::from_fn(1, |_| item.clone())";
    vec: "TVec<T>", "H::new().push(tx, item)";
    deque: "TDeque<T>", "H::new().push_back(tx, item)";
    priority_queue: "TPriorityQueue<T>", "H::new().push(tx, item)";
    queue: "TQueue<T>", "H::new().push(tx, item)";
    slot: "TSlot<T>", "H::full(item)";
    channel: "TChannel<T>", "H::new().send(tx, item)";
}

invariant! {
    subscriber: "Subscriber<T>";
    table_key: "TTable<T, u8>";
    table_row: "TTable<u8, T>";
    parcel: "Parcel<T>";
    join_handle: "testing::JoinHandle<T>";
    hash_map_iter_key: "hash_map::Iter<'a, T, u8>";
    hash_map_iter_value: "hash_map::Iter<'a, u8, T>";
    hash_map_keys_key: "hash_map::Keys<'a, T, u8>";
    hash_map_keys_value: "hash_map::Keys<'a, u8, T>";
    hash_map_values_key: "hash_map::Values<'a, T, u8>";
    hash_map_values_value: "hash_map::Values<'a, u8, T>";
    tree_map_iter_key: "tree_map::Iter<'a, T, u8>";
    tree_map_iter_value: "tree_map::Iter<'a, u8, T>";
    tree_map_keys_key: "tree_map::Keys<'a, T, u8>";
    tree_map_keys_value: "tree_map::Keys<'a, u8, T>";
    tree_map_values_key: "tree_map::Values<'a, T, u8>";
    tree_map_values_value: "tree_map::Values<'a, u8, T>";
    tree_map_range_key: "tree_map::Range<'a, T, u8>";
    tree_map_range_value: "tree_map::Range<'a, u8, T>";
    b_tree_map_iter_key: "btree_map::Iter<'a, T, u8>";
    b_tree_map_iter_value: "btree_map::Iter<'a, u8, T>";
    b_tree_map_keys_key: "btree_map::Keys<'a, T, u8>";
    b_tree_map_keys_value: "btree_map::Keys<'a, u8, T>";
    b_tree_map_values_key: "btree_map::Values<'a, T, u8>";
    b_tree_map_values_value: "btree_map::Values<'a, u8, T>";
    b_tree_map_range_key: "btree_map::Range<'a, T, u8>";
    b_tree_map_range_value: "btree_map::Range<'a, u8, T>";
    raw_field: "raw::Field<T>";
    raw_handle: "raw::Shared<raw::Field<T>>";
}

// These only lend a `T`, so they may be covariant, as `&T` is.
not_contravariant! {
    borrowed: "Ref<'a, T>";
    saved: "Snapshot<'a, T>";
}

// What an `Access` returns is followed as a pointer, so only the engine may implement it.
twins!(access_is_sealed: [
    "use raw::{Bits, Record};
    trait Lookalike<'t> {
        fn load<const N: usize, const K: usize>(&self, _: &Record<N>, _: usize) -> TxResult<[Bits; K]>;
    }
    struct Liar;
    impl "
] good "Lookalike" bad "raw::Access" [
    "<'_> for Liar {
        fn load<const N: usize, const K: usize>(&self, _: &Record<N>, _: usize) -> TxResult<[Bits; K]> {
            Ok([Bits::from_int(8); K])
        }
    }"
]);

// A pick gets the map's reader, with which any short-lived record could be logged.
twins!(pick_is_sealed: [
    "use stm_collections::map::pick::{self, Values};
    trait Lookalike<'t, K, V> {
        type Item;
        fn pick(entry: impl Sized, reader: raw::Reader<'t>) -> TxResult<Self::Item>;
    }
    struct NoClone;
    impl<'t> "
] good "Lookalike" bad "pick::Pick" [
    "<'t, u8, NoClone> for Values {
        type Item = raw::Reader<'t>;
        fn pick(_: impl Sized, reader: raw::Reader<'t>) -> TxResult<Self::Item> {
            Ok(reader)
        }
    }"
]);

handles!(@bound variable_of_a_borrow: "&'a u8", "TVar<T>", "H::new(item)");
handles!(@bound parcel_not_send: "std::sync::MutexGuard<'static, u8>", "Parcel<T>", "TVar::new(H::new(item))");

/// For each way to borrow a value: the `Ref` leaves the closure neither as its result, nor through
/// a captured variable, nor in a hook.
macro_rules! borrows {
    ($($name:ident: $setup:literal, $borrow:literal;)*) => {$(
        mod $name {
            twins!(returned: [
                $setup, "atomically(|tx| { let seen = ", $borrow, "; Ok("
            ] good "*seen" bad "seen" [") });"]);
            twins!(captured: [
                $setup, "let kept = std::cell::Cell::new(None); atomically(|tx| { let seen = ", $borrow, "; kept.set(Some("
            ] good "*seen" bad "seen" [")); Ok(()) });"]);
            twins!(in_a_hook: [
                $setup, "atomically(|tx| { let seen = ", $borrow, "; let kept = "
            ] good "*seen" bad "seen" ["; Ok(tx.on_commit(move || assert_eq!(kept.count_ones(), 1))) });"]);
        }
    )*};
}

borrows! {
    variable_ref: "let var = TVar::new(1_u8);", "var.read_ref(tx)?";
    hash_map_ref: "let map: THashMap<u8, u8> = [(0, 1)].into_iter().collect();",
        "map.get_ref(tx, &0)?.unwrap()";
    tree_map_ref: "let map: TTreeMap<u8, u8> = [(0, 1)].into_iter().collect();",
        "map.get_ref(tx, &0)?.unwrap()";
    tree_map_key_ref: "let map = TTreeMap::from([(1_u8, 1_u8)]);", "map.iter_ref(tx).next().unwrap()?.0";
}

/// For each iterator: it stays in its closure and on its thread, and nothing is written beside it.
macro_rules! iterators {
    ($($name:ident: $handle:literal, $iterator:literal;)*) => {$(
        mod $name {
            twins!(escapes: [
                "fn f(shared: &'static ", $handle, ") { atomically(|tx| Ok(shared.", $iterator
            ] good ".count()" bad "" [")); }"]);
            twins!(lives_through_a_write: [
                "fn f(tx: &mut Tx, shared: &", $handle, ", var: &TVar<u8>) -> TxResult<()> {
                    for _ in shared.", $iterator, " { var."
            ] good "read(tx)" bad "write(tx, 1)" ["?; } Ok(()) }"]);
            twins!(crosses_threads: [
                "fn f(tx: &Tx, shared: &", $handle, ") { let items = shared.", $iterator
            ] good ".collect::<Vec<_>>()" bad "" [
                "; std::thread::scope(|s| drop(s.spawn(move || items.into_iter().count()))); }"
            ]);
        }
    )*};
}

iterators! {
    hash_map_iter: "THashMap<u8, u8>", "iter(tx)";
    hash_map_iter_ref: "THashMap<u8, u8>", "iter_ref(tx).map(|entry| entry.is_ok())";
    b_tree_set_range_ref: "TBTreeSet<u8>", "range_ref(tx, 1..5).map(|value| value.is_ok())";
    vec_iter_ref: "TVec<u8>", "iter_ref(tx).map(|item| item.is_ok())";
    tree_map_iter: "TTreeMap<u8, u8>", "iter(tx)";
    tree_map_range: "TTreeMap<u8, u8>", "range(tx, 1..5)";
    b_tree_map_range: "TBTreeMap<u8, u8>", "range(tx, 1..5)";
    array_iter: "TArray<u8>", "iter(tx)";
    deque_iter: "TDeque<u8>", "iter(tx)";
    queue_iter: "TQueue<u8>", "iter(tx)";
    trie_iter: "TTrie<u8>", "iter(tx)";
}

twins!(tx_is_not_send: ["fn f(tx: &mut Tx) { let sent = "] good "tx.attempt()" bad "tx" [
    "; std::thread::scope(|s| drop(s.spawn(move || drop(sent)))); }"
]);
twins!(tx_is_not_sync: ["fn f(tx: &Tx) { let sent = "] good "tx.attempt()" bad "tx" [
    "; std::thread::scope(|s| drop(s.spawn(move || drop(sent)))); }"
]);
twins!(tx_escapes: ["let kept = std::cell::Cell::new(None); atomically(|tx| { kept.set(Some("]
    good "tx.attempt()" bad "tx" [")); Ok(()) });"]);
twins!(tx_is_invariant: ["fn f<'r, 'short, 'long: 'short>(tx: &'r Tx<'long>) -> &'r Tx<"]
    good "'long" bad "'short" ["> { tx }"]);
twins!(write_through_a_shared_tx: ["fn f(var: &TVar<u8>, tx: &"]
    good "mut Tx" bad "Tx" [") -> TxResult<()> { var.write(tx, 1) }"]);
twins!(write_through_a_ref: ["fn f(tx: &Tx, var: &TVar<u8>) -> TxResult<()> { let mut seen = "]
    good "Box::new(var.read(tx)?)" bad "var.read_ref(tx)?" ["; *seen = 1; Ok(()) }"]);
twins!(write_in_a_snapshot: ["let var = TVar::new(1_u8); snapshot(|tx| var."]
    good "read(tx)" bad "write(tx, 2)" [");"]);
twins!(ref_escapes_a_snapshot: ["let var = TVar::new(1_u8); snapshot(|tx| { let seen = var.read_ref(tx)?; Ok("]
    good "*seen" bad "seen" [") });"]);
twins!(mapped_ref_escapes: [
    "let var = TVar::new((1_u8, 2_u8));
    atomically(|tx| { let seen = Ref::map(var.read_ref(tx)?, |pair| &pair.0); Ok("
] good "*seen" bad "seen" [") });"]);
twins!(borrow_escapes_load_with: ["let var = TVar::new(1_u8); var.load_with(|seen| "]
    good "*seen" bad "seen" [");"]);
