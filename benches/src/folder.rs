//! The folder that `--out` names.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::report;
use crate::results::{Results, csv};

/// The file that the other two are made from.
pub const JSON: &str = "results.json";
const CSV: &str = "results.csv";
const HTML: &str = "report.html";

/// A folder that this run may write its results to.
#[derive(Debug)]
pub struct Folder(PathBuf);

impl Folder {
    /// Makes the folder if need be. Refuses one that holds results, unless told to overwrite them.
    pub fn claim(path: &Path, overwrite: bool) -> Result<Self> {
        let cannot = || format!("cannot write to the folder {}", path.display());
        fs::create_dir_all(path).with_context(cannot)?;
        for file in [JSON, CSV, HTML].map(|name| path.join(name)) {
            ensure!(!file.is_dir(), "{} is a folder", file.display());
            ensure!(
                overwrite || file.symlink_metadata().is_err(),
                "{} is there already; choose another --out folder, or pass --overwrite",
                file.display()
            );
        }
        if !overwrite {
            // Of two runs that start at once, only one gets past this.
            File::create_new(path.join(JSON)).with_context(cannot)?;
        }
        Ok(Self(path.to_owned()))
    }

    /// Replaces the three files.
    pub fn save(&self, results: &Results) -> Result<()> {
        let json = serde_json::to_string_pretty(results)? + "\n";
        write_atomically(&self.0.join(JSON), json.as_bytes())?;
        write_atomically(&self.0.join(CSV), &csv::render(results)?)?;
        write_atomically(&self.report(), report::html(results)?.as_bytes())
    }

    /// The path of the report.
    pub fn report(&self) -> PathBuf {
        self.0.join(HTML)
    }

    /// Where in `folder` the report of the results in `source` goes: `report.html`, unless that
    /// name belongs to other results.
    pub fn report_for(source: &Path, folder: &Path) -> PathBuf {
        let same = |other: PathBuf| source.canonicalize().is_ok_and(|source| source == other);
        if folder.join(JSON).canonicalize().map_or(true, same) {
            return folder.join(HTML);
        }
        let mut name = source.file_stem().unwrap_or_default().to_owned();
        name.push("-report.html");
        folder.join(name)
    }
}

/// Writes a file so that a reader, or a run that is cut short, finds all of the old or all of the new.
pub fn write_atomically(path: &Path, bytes: &[u8]) -> Result<()> {
    let write = || -> std::io::Result<()> {
        let folder = path.parent().unwrap_or(Path::new("."));
        // Made as any other file is, and not private as temporary files are.
        let mut file = tempfile::Builder::new().make_in(folder, |path| File::create_new(path))?;
        file.write_all(bytes)?;
        file.as_file().sync_all()?;
        file.persist(path)?;
        Ok(())
    };
    write().with_context(|| format!("cannot write {}", path.display()))
}
