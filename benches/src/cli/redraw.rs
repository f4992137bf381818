//! `stm-bench report`.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use itertools::Itertools;

use super::console::say;
use crate::folder::{Folder, write_atomically};
use crate::{report, results};

pub fn run(file: &Path, out: Option<&Path>, svg: bool) -> Result<()> {
    let results = results::read(file)?;
    let folder = out.or(file.parent()).unwrap_or(Path::new("."));
    let (page, source) = (Folder::report_for(file, folder), file.canonicalize().ok());
    ensure!(
        source.is_none() || source != page.canonicalize().ok(),
        "the report would replace {} itself; rename it, or pass --out",
        page.display()
    );
    let (mut files, mut stems) = (vec![(page, report::html(&results)?)], Vec::new());
    for chart in report::charts(if svg { &results.cases } else { &[] }) {
        // The title's words, joined by hyphens. Nothing in them can lead out of the folder.
        let words = chart.title.split(|c: char| !c.is_ascii_alphanumeric());
        let stem =
            format!("{:.120}", words.filter(|word| !word.is_empty()).join("-")).to_lowercase();
        let name = match stems.iter().filter(|&other| *other == stem).count() {
            0 => format!("{stem}.svg"),
            earlier => format!("{stem}.{}.svg", earlier + 1),
        };
        stems.push(stem);
        files.push((folder.join(name), chart.svg()?));
    }
    let made = fs::create_dir_all(folder);
    made.with_context(|| format!("cannot write to the folder {}", folder.display()))?;
    for (path, text) in files {
        write_atomically(&path, text.as_bytes())?;
        say(&path.display().to_string())?;
    }
    Ok(())
}
