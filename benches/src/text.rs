//! Text that users supply: reading it as editors and shells save it, and showing it safely.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Result, anyhow, ensure};

/// The text of a file in UTF-8 or UTF-16, with LF line endings. Bytes that are not text become U+FFFD.
pub fn read(path: &Path, max_bytes: usize) -> Result<String> {
    let (name, limit, mut bytes) = (path.display(), max_bytes >> 20, Vec::new());
    File::open(path)
        .and_then(|file| file.take(max_bytes as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| anyhow!("{name}: cannot read the file: {error}"))?;
    let fits = bytes.len() <= max_bytes;
    ensure!(fits, "{name} is larger than the limit of {limit} MiB");
    // Without a byte-order mark, ASCII in UTF-16 is ASCII with a zero beside each character.
    let text = encoding_rs::UTF_8.decode(&bytes).0.replace('\0', "");
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Text without the control characters that a terminal would obey and XML forbids.
pub fn printable(text: &str) -> String {
    let is_unsafe = |c: char| c.is_control() && !matches!(c, '\n' | '\t');
    text.replace(is_unsafe, "\u{fffd}")
}
