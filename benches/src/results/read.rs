//! Reads `results.json`, or says what is wrong with it.

use std::path::Path;

use anyhow::{Result, anyhow, ensure};
use serde::Deserialize;

use super::{FORMAT_VERSION, Results};
use crate::text;

/// The one field that every version of the format has.
#[derive(Deserialize)]
struct Header {
    format_version: u64,
}

/// Reads a results file. An error names the file, the line and the cause.
pub fn read(path: &Path) -> Result<Results> {
    let (name, text) = (path.display(), text::read(path, 256 << 20)?);
    ensure!(!text.trim().is_empty(), "{name}: line 1: the file is empty");
    ensure!(
        text.trim_start().starts_with(['{', '[']),
        "{name} is not JSON; give the results.json that --out wrote, or its folder"
    );
    let explain = |error: serde_json::Error| {
        let (line, column, message) = (error.line(), error.column(), error.to_string());
        let cause = message.trim_end_matches(&format!(" at line {line} column {column}"));
        let what = ["JSON", "a results.json"][usize::from(error.is_data())];
        anyhow!("{name}: line {line}, column {column}: this is not {what}: {cause}")
    };
    let Header { format_version } = serde_json::from_str(&text).map_err(explain)?;
    let line = text.lines().position(|at| at.contains("format_version"));
    let cause = match format_version {
        0 => "does not exist",
        _ => "needs a newer stm-bench",
    };
    ensure!(
        format_version == u64::from(FORMAT_VERSION),
        "{name}: line {}: format version {format_version} {cause}; this one reads version {FORMAT_VERSION}",
        line.unwrap_or(0) + 1
    );
    serde_json::from_str(&text).map_err(explain)
}
