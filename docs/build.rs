//! Finds the Markdown pages, so that a new one is tested without being listed anywhere.

use std::error::Error;
use std::fmt::Write;
use std::path::Path;
use std::{env, fs};

use walkdir::WalkDir;

/// From the root of the workspace. A test fails if a page anywhere else has a Rust block.
const SOURCES: [&str; 3] = ["README.md", "CHANGELOG.md", "docs"];

/// This page's code needs stm-bench, so the doctests of that package run it.
const TESTED_BY_BENCHES: &str = "adding-a-workload.md";

fn main() -> Result<(), Box<dyn Error>> {
    let package = env::var("CARGO_MANIFEST_DIR")?;
    let root = Path::new(&package).parent().ok_or("no workspace")?;
    let (mut modules, mut pages) = (String::new(), Vec::new());
    for source in SOURCES.map(|source| root.join(source)) {
        println!("cargo::rerun-if-changed={}", source.display());
        if !source.exists() {
            continue;
        }
        for entry in WalkDir::new(source).sort_by_file_name() {
            let path = entry?.into_path();
            if path.extension().is_some_and(|extension| extension == "md") {
                let page = path.strip_prefix(root)?.to_string_lossy().into_owned();
                let name = page.replace(|c: char| !c.is_ascii_alphanumeric(), "_");
                if !path.ends_with(TESTED_BY_BENCHES) {
                    writeln!(modules, "#[cfg(doctest)] #[doc = include_str!({path:?})]")?;
                    writeln!(modules, "mod {} {{}}", name.to_lowercase())?;
                }
                pages.push(page);
            }
        }
    }
    writeln!(modules, "/// The pages whose Rust blocks are doctests.")?;
    writeln!(modules, "pub const PAGES: &[&str] = &{pages:?};")?;
    fs::write(Path::new(&env::var("OUT_DIR")?).join("pages.rs"), modules)?;
    Ok(())
}
