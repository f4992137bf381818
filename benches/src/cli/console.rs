//! Output that survives a closed pipe.

use std::io::{self, ErrorKind, Write};

use anyhow::{Context, Result};

use crate::text::printable;

/// Prints lines on standard output. Returns whether anyone still reads it.
pub fn say(text: &str) -> Result<bool> {
    match writeln!(io::stdout(), "{}", printable(text)) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Ok(false),
        written => written
            .map(|()| true)
            .context("cannot write to standard output"),
    }
}

/// Prints a paragraph in lines that fit a terminal.
pub fn say_wrapped(text: &str) -> Result<bool> {
    let options = textwrap::Options::new(100).word_splitter(textwrap::WordSplitter::NoHyphenation);
    say(&textwrap::fill(text, options.break_words(false)))
}

/// Prints a line on standard error. If that fails, there is nowhere left to say so.
pub fn warn(text: &str) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}
