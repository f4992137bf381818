//! A handle is serialized as its content would be, in a binary format too.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use serde::ser::{Error, SerializeSeq};
use serde::{Deserialize, Serialize, Serializer};
use stm_collections::TTreeMap;
use stm_core::{Policy, Snapshot, TVar, View, atomically, snapshot};
use stm_tests::{each_policy, under};

const HOME: Ipv4Addr = Ipv4Addr::LOCALHOST;

fn binary(value: &impl Serialize) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    ciborium::into_writer(&Snapshot::new(value), &mut bytes).map_err(|error| error.to_string())?;
    Ok(bytes)
}

fn text(value: &impl Serialize) -> Result<String, String> {
    serde_json::to_string(&Snapshot::new(value)).map_err(|error| error.to_string())
}

#[track_caller]
fn assert_same_output(handle: &impl Serialize, plain: &impl Serialize) {
    assert_eq!(binary(handle), Ok(binary(plain).unwrap()));
    assert_eq!(text(handle), Ok(text(plain).unwrap()));
}

#[derive(Deserialize, Serialize)]
struct Flattened<T> {
    #[serde(flatten)]
    inner: T,
}

#[derive(Serialize)]
#[serde(tag = "kind")]
enum Tagged<T> {
    Only(T),
}

#[derive(Clone, Debug, Deserialize, PartialEq, Serialize)]
struct Host<A> {
    address: A,
}

/// serde buffers the fields of a flattened tuple variant, and there they do take the text form.
#[derive(Clone, Serialize)]
enum Route {
    Between(Ipv4Addr, Ipv4Addr),
}

#[test]
fn under_flatten_or_an_internal_tag_a_handle_gives_the_bytes_of_a_plain_field() {
    fn check(handle: impl Serialize, plain: impl Serialize) {
        assert_same_output(&handle, &plain);
        assert_same_output(&Flattened { inner: &handle }, &Flattened { inner: &plain });
        assert_same_output(&Tagged::Only(&handle), &Tagged::Only(&plain));
    }
    under(Policy::default(), || {
        let address = (HOME, vec![Some(IpAddr::V4(HOME)), None], 7);
        let host = Host { address };
        check(TVar::new(host.clone()), &host);
        check(Snapshot::new(&host), &host);
        let address = TVar::new(HOME);
        check(TVar::new(Host { address }), Host { address: HOME });
        let entries = [("one", HOME), ("two", Ipv4Addr::BROADCAST)];
        check(TTreeMap::from(entries), BTreeMap::from(entries));
        let route = Route::Between(HOME, HOME);
        check(TVar::new(route.clone()), route);
    });
}

#[test]
fn a_flattened_address_that_the_first_release_wrote_as_text_still_loads() {
    const FILE: &[u8] = b"\xbf\x67address\x69127.0.0.1\xff";
    under(Policy::default(), || {
        let loaded: Flattened<TVar<Host<Ipv4Addr>>> = ciborium::from_reader(FILE).unwrap();
        assert_eq!(loaded.inner.load(), Host { address: HOME });
    });
}

/// Has no compact form.
struct OnlyText;

impl Serialize for OnlyText {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match serializer.is_human_readable() {
            true => serializer.serialize_str("text"),
            false => Err(S::Error::custom("no compact form")),
        }
    }
}

#[test]
fn a_form_that_cannot_be_made_is_an_error_only_where_it_is_wanted() {
    under(Policy::default(), || {
        let inner = TVar::new(Host { address: OnlyText });
        let flattened = Flattened { inner };
        assert_eq!(text(&flattened).unwrap(), r#"{"address":"text"}"#);
        assert!(binary(&flattened).unwrap_err().contains("no compact form"));
    });
}

/// A sequence that goes on after an item has failed half-way.
struct Forgiving;

impl Serialize for Forgiving {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut items = serializer.serialize_seq(None)?;
        items.serialize_element(&1)?;
        let failed = items.serialize_element(&(vec![0u8; 100_000], OnlyText));
        items.serialize_element(&failed.is_err())?;
        items.end()
    }
}

#[test]
fn an_item_that_failed_leaves_what_it_would_outside_a_variable() {
    under(Policy::default(), || {
        assert_eq!(binary(&TVar::new(Forgiving)), binary(&Forgiving));
    });
}

#[test]
fn a_large_and_varied_value_gives_the_same_output() {
    under(Policy::default(), || {
        let entry = |len: usize| ("é".repeat(len), (vec![len as u16; len], ['€'], HOME));
        let value = (
            BTreeMap::from_iter((0..500).map(entry)),
            "x".repeat(200_000),
        );
        assert_same_output(&TVar::new((value.clone(), -1i8)), &(value, -1i8));
    });
}

#[test]
fn handles_may_nest_256_deep_and_be_met_twice() {
    #[derive(Clone, Serialize)]
    struct Link {
        next: Option<TVar<Link>>,
    }

    under(Policy::default(), || {
        let link = |next, _| Link {
            next: Some(TVar::new(next)),
        };
        let chain = (0..256).fold(Link { next: None }, link);
        let twice = text(&Snapshot::new(&[&chain; 2])).unwrap();
        assert_eq!(twice.matches("next").count(), 2 * 257);
        let error = text(&TVar::new(chain)).unwrap_err();
        assert!(error.contains("more than 256 deep"), "{error}");
    });
}

#[test]
fn handles_side_by_side_are_refused_outside_a_snapshot() {
    #[derive(Serialize)]
    struct Bank {
        checking: TVar<u8>,
        savings: TTreeMap<u8, u8>,
    }
    each_policy(|_| {
        let (checking, savings) = (TVar::new(70), TTreeMap::from([(1, 30)]));
        let bank = Bank { checking, savings };
        for refused in [
            serde_json::to_string(&bank),
            serde_json::to_string(&bank.savings),
            atomically(|_| Ok(serde_json::to_string(&bank))),
            atomically(|_| Ok(serde_json::to_string(&Snapshot::new(&bank)))),
        ] {
            let error = refused.unwrap_err().to_string();
            assert!(error.contains("`Snapshot::new`, `snapshot` or `View::read`"));
        }
        let expected = r#"{"checking":70,"savings":{"1":30}}"#;
        assert_eq!(text(&bank).unwrap(), expected);
        snapshot(|_| {
            assert_eq!(serde_json::to_string(&bank).unwrap(), expected);
            Ok(assert_eq!(text(&bank).unwrap(), expected))
        });
        let view = View::now();
        bank.checking.store(0);
        let saved = view.try_read(|_| serde_json::to_string(&bank));
        assert_eq!(saved.unwrap(), expected);
        assert!(serde_json::to_string(&bank).is_err());
    });
}

/// postcard must be told a map's length, and `flatten` does not know it.
#[test]
fn what_a_format_could_not_load_is_refused_inside_a_variable_too() {
    under(Policy::default(), || {
        let inner = Host { address: 7u8 };
        let plain = Flattened { inner };
        let refusal = postcard::to_stdvec(&plain).unwrap_err();
        let saved = postcard::to_stdvec(&Snapshot::new(&TVar::new(plain)));
        assert_eq!(saved, Err(refusal));
    });
}
