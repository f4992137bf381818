//! Checks every Markdown page of the repository: its links lead somewhere, and its Rust is run.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::{Path, PathBuf};

use pulldown_cmark::{BrokenLink, CodeBlockKind, Event, LinkType, Options, Parser, Tag, TagEnd};
use walkdir::{DirEntry, WalkDir};

#[derive(Debug, Default)]
struct Page {
    links: Vec<String>,
    /// The labels of links like `[text][label]` that no line defines.
    undefined: Vec<String>,
    anchors: BTreeSet<String>,
    /// What follows the opening fence of each code block.
    fences: Vec<String>,
}

impl Page {
    fn read(path: &Path) -> Self {
        Self::parse(&fs::read_to_string(path).unwrap())
    }

    fn parse(text: &str) -> Self {
        let (mut page, mut undefined) = (Self::default(), Vec::new());
        let (mut words, mut seen) = (String::new(), HashMap::new());
        let note = |link: BrokenLink<'_>| {
            if link.link_type != LinkType::Shortcut {
                undefined.push(link.reference.to_string());
            }
            None
        };
        let options = Options::ENABLE_TABLES;
        for event in Parser::new_with_broken_link_callback(text, options, Some(note)) {
            match event {
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    page.links.push(dest_url.into_string());
                }
                Event::Start(Tag::CodeBlock(kind)) => page.fences.push(match kind {
                    CodeBlockKind::Fenced(info) => info.into_string(),
                    CodeBlockKind::Indented => String::new(),
                }),
                Event::Start(Tag::Heading { .. }) => words.clear(),
                Event::Text(text) | Event::Code(text) => words.push_str(&text),
                Event::End(TagEnd::Heading(_)) => {
                    let anchor = anchor(&words);
                    let repeats = seen.entry(anchor.clone()).or_insert(0);
                    page.anchors.insert(match *repeats {
                        0 => anchor,
                        n => format!("{anchor}-{n}"),
                    });
                    *repeats += 1;
                }
                _ => {}
            }
        }
        Self { undefined, ..page }
    }
}

/// The anchor that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    let is_kept = |c: &char| c.is_alphanumeric() || matches!(c, '-' | '_');
    let dashed = heading.trim().to_lowercase().replace(' ', "-");
    dashed.chars().filter(is_kept).collect()
}

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

fn is_markdown(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "md")
}

fn all_pages() -> Vec<PathBuf> {
    let is_ours = |entry: &DirEntry| {
        let name = entry.file_name().to_string_lossy();
        let is_built = name == "target" || entry.path().join("CACHEDIR.TAG").exists();
        entry.depth() == 0 || !(name.starts_with('.') || is_built)
    };
    let entries = WalkDir::new(root()).into_iter().filter_entry(is_ours);
    let files = entries.map(Result::unwrap);
    let files = files.filter(|entry| entry.file_type().is_file());
    let paths = files.map(DirEntry::into_path);
    paths.filter(|path| is_markdown(path)).collect()
}

/// What is wrong with a link on the page at `from`, if anything is.
fn fault(from: &Path, link: &str) -> Option<&'static str> {
    if link.contains("://") {
        return None;
    }
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = match file {
        "" => from.to_owned(),
        _ => from.with_file_name(file),
    };
    let Ok(target) = target.canonicalize() else {
        return Some("no such file");
    };
    if !target.starts_with(root().canonicalize().unwrap()) {
        return Some("outside the repository");
    }
    let is_there =
        anchor.is_empty() || is_markdown(&target) && Page::read(&target).anchors.contains(anchor);
    (!is_there).then_some("no such heading")
}

#[test]
fn every_link_resolves() {
    let mut faults = Vec::new();
    for path in all_pages() {
        let (page, name) = (Page::read(&path), path.display());
        for link in &page.links {
            faults.extend(fault(&path, link).map(|fault| format!("{name}: {link}: {fault}")));
        }
        for label in &page.undefined {
            faults.push(format!("{name}: [{label}] is not defined"));
        }
    }
    assert!(faults.is_empty(), "\n{}", faults.join("\n"));
}

#[test]
fn every_rust_block_is_run() {
    const NOT_RUST: [&str; 10] = [
        "text", "sh", "console", "toml", "json", "csv", "mermaid", "haskell", "c", "cpp",
    ];
    const RUN: [&str; 3] = ["rust", "rust,should_panic", "rust,compile_fail"];
    let mut faults = Vec::new();
    for path in all_pages() {
        let is_tested = stm_docs::PAGES.iter().any(|page| root().join(page) == path);
        for fence in Page::read(&path).fences {
            // A block that must not compile may name its error, as in `compile_fail,E0596`.
            let kind = fence.split(",E0").next().unwrap();
            let is_run = is_tested && RUN.contains(&kind);
            if !is_run && !NOT_RUST.contains(&fence.as_str()) {
                faults.push(format!("{}: a block marked {fence:?}", path.display()));
            }
        }
    }
    assert!(
        faults.is_empty(),
        "mark each block with one of {NOT_RUST:?} or, in the README, the changelog and docs/, {RUN:?}:\n{}",
        faults.join("\n")
    );
}

#[test]
fn a_page_is_read_as_github_reads_it() {
    let page = Page::parse(
        "# Who waits, and `or_else`?\n## Cost\n## Cost\n[a](b.md#c) [d][e] `[f](g)`\n\
         ```rust,ignore\n# [h](i)\n```\n",
    );
    let anchors = ["cost", "cost-1", "who-waits-and-or_else"];
    assert_eq!(Vec::from_iter(page.anchors), anchors);
    assert_eq!(page.links, ["b.md#c"]);
    assert_eq!(page.undefined, ["e"]);
    assert_eq!(page.fences, ["rust,ignore"]);
}

#[test]
fn a_broken_link_is_found() {
    let from = root().join("docs/Cargo.toml");
    assert_eq!(fault(&from, "../stm-core/src/lib.rs"), None);
    assert_eq!(fault(&from, "lib.rs"), Some("no such file"));
    assert_eq!(fault(&from, "build.rs#main"), Some("no such heading"));
    assert_eq!(fault(&from, "../.."), Some("outside the repository"));
}
