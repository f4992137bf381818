//! Imports run in one direction: down the layers of `stm-core`, and without a cycle elsewhere.

mod imports;

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use imports::{Graph, graphs};

fn read(path: &Path) -> Option<String> {
    fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)).ok()
}

/// The layer of each module, from the table under the heading "The layers" in `page`.
fn layers(page: &str) -> BTreeMap<&str, u32> {
    let section = page.lines().skip_while(|line| *line != "## The layers");
    let mut layers = BTreeMap::new();
    for row in section.skip(1).take_while(|line| !line.starts_with("## ")) {
        let mut cells = row.split('|').skip(1);
        if let (Some(Ok(layer)), Some(modules)) =
            (cells.next().map(|n| n.trim().parse()), cells.next())
        {
            for module in modules.split('`').skip(1).step_by(2) {
                assert_eq!(
                    layers.insert(module, layer),
                    None,
                    "`{module}` has two layers"
                );
            }
        }
    }
    layers
}

/// A line for each way in which `graph` disagrees with `layers`.
fn breaches(graph: &Graph, layers: &BTreeMap<&str, u32>) -> Vec<String> {
    let gone = layers.keys().filter(|&&module| !graph.contains_key(module));
    let mut breaches = Vec::from_iter(gone.map(|module| format!("`{module}` does not exist")));
    for (from, imports) in graph {
        let Some(layer) = layers.get(from.as_str()) else {
            breaches.push(format!("`{from}` is in no layer"));
            continue;
        };
        for (to, file) in imports {
            if let Some(other) = layers.get(to.as_str()).filter(|&other| other >= layer) {
                let file = file.display();
                breaches.push(format!(
                    "{file}, in layer {layer}, uses `{to}`, in layer {other}"
                ));
            }
        }
    }
    breaches
}

/// A line for each import that is part of a cycle, or leads from one cycle to another.
fn cycles(mut graph: Graph) -> Vec<String> {
    loop {
        let before = graph.clone();
        graph.retain(|module, imports| {
            imports.retain(|to, _| before.contains_key(to));
            !imports.is_empty() && before.values().any(|other| other.contains_key(module))
        });
        if graph == before {
            let imports = graph.into_values().flatten();
            return Vec::from_iter(imports.map(|(to, f)| format!("{} uses `{to}`", f.display())));
        }
    }
}

#[test]
fn each_module_of_the_engine_imports_only_from_earlier_layers() {
    let page = read(Path::new("docs/architecture.md")).unwrap();
    let breaches = breaches(&graphs(Path::new("stm-core/src"), &read)[0], &layers(&page));
    assert!(
        breaches.is_empty(),
        "against docs/architecture.md:\n{}",
        breaches.join("\n")
    );
}

#[test]
fn no_folder_has_a_cycle_of_imports() {
    for folder in ["stm-core/src", "stm-collections/src", "benches/src"] {
        let graphs = graphs(Path::new(folder), &read);
        assert!(graphs[0].values().any(|imports| !imports.is_empty()));
        let cycles = Vec::from_iter(graphs.into_iter().flat_map(cycles));
        assert!(cycles.is_empty(), "a cycle:\n{}", cycles.join("\n"));
    }
}

/// A crate in which `high` uses `low`, and `code` is the text of the module `low::inner`.
fn crate_with(code: &str) -> Graph {
    let root = "mod low; mod high; pub use self::high::{a::{self}, B, C as Renamed};";
    graphs(Path::new(""), &|file| match file.to_str()? {
        "lib.rs" => Some(root.into()),
        "high.rs" => Some("use crate::low; macro_rules! exported { () => {} }".into()),
        "low/mod.rs" => Some("mod inner;".into()),
        "low/inner.rs" => Some(code.into()),
        _ => None,
    })
    .swap_remove(0)
}

#[test]
fn a_cycle_inside_a_folder_is_found_through_a_re_export_too() {
    for (code, expected) in [
        ("use super::a::A;", 2),
        ("use super::A;", 2),
        ("use crate::folder::A;", 2),
        ("use super::Own;", 0),
    ] {
        let graphs = graphs(Path::new(""), &|file| match file.to_str()? {
            "lib.rs" => Some("mod folder;".into()),
            "folder/mod.rs" => Some("mod a; mod b; pub use a::A; struct Own;".into()),
            "folder/a.rs" => Some("use super::b::B;".into()),
            "folder/b.rs" => Some(code.into()),
            _ => None,
        });
        assert_eq!(
            graphs.into_iter().flat_map(cycles).count(),
            expected,
            "{code}"
        );
    }
}

#[test]
fn an_import_is_found_however_it_is_spelled() {
    let layers =
        layers("## The layers\n| 1 | `low` | a `job` |\n| 2 | `high` | |\n## Next\n| 3 | `x` |");
    for code in [
        "use crate::high::B;",
        "use crate::{low::X, B};",
        "use crate::Renamed;",
        "crate::exported!();",
        "use {crate::a, std::fmt};",
        "use super::{super::high::*};",
        "mod deeper { fn f() { super::super::super::high::f::<u8>() } }",
        "macro_rules! m { () => { $crate::B::new() } }",
        "macro_rules! m { () => { use $crate::{B}; } }",
        "#[cfg(test)] use std::fmt; #[cfg(not(test))] fn f(_: crate::B) {}",
        "fn f() -> impl Sized + use<> { crate::high::f() }",
    ] {
        let expected = ["low/inner.rs, in layer 1, uses `high`, in layer 2"];
        assert_eq!(breaches(&crate_with(code), &layers), expected, "{code}");
        assert_eq!(cycles(crate_with(code)).len(), 2, "{code}");
    }
    for code in [
        "/// [`crate::high`]\npub(crate) fn f() {} // crate::high",
        "#[cfg(test)] mod tests { use crate::high; } #[cfg(test)] mod absent;",
        "use super::high; use std::high; mod deeper { use super::super::high; }",
    ] {
        assert_eq!(breaches(&crate_with(code), &layers), [""; 0], "{code}");
        assert_eq!(cycles(crate_with(code)), [""; 0], "{code}");
    }
}

#[test]
fn a_module_must_have_a_layer_of_its_own_to_use_another() {
    let check =
        |table: &str| breaches(&crate_with(""), &layers(&format!("## The layers\n{table}")));
    assert_eq!(
        check("| 1 | `low`, `high` |"),
        ["high.rs, in layer 1, uses `low`, in layer 1"]
    );
    assert_eq!(
        check("| 1 | `low`, `old` |"),
        ["`old` does not exist", "`high` is in no layer"]
    );
}

#[test]
#[should_panic = "`crate::*` is in no one module"]
fn a_glob_of_the_root_is_refused() {
    crate_with("use super::super::*;");
}
