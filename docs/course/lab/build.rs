//! Makes the wrong answers that the tests try, by applying each `mistakes.diff` to its solution.
//!
//! In such a file, `== ` starts a mistake and names it, and `!! ` gives a part of the message that
//! it must fail with, or `nothing` if it must pass. The other lines are those of a diff, whose
//! hunks are separated by `@@`.

use std::fmt::Write;
use std::path::PathBuf;
use std::{env, error::Error, fs};

fn main() -> Result<(), Box<dyn Error>> {
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let entries = fs::read_dir("stages")?.map(|entry| Ok(entry?.path()));
    let mut folders = entries.collect::<std::io::Result<Vec<_>>>()?;
    folders.retain(|folder| folder.join("mistakes.diff").exists());
    folders.sort();
    let (mut modules, mut list) = (String::new(), String::new());
    for (stage, folder) in (1..).zip(folders) {
        let read = |name| {
            println!("cargo::rerun-if-changed={}", folder.join(name).display());
            fs::read_to_string(folder.join(name)).map(|text| text.replace("\r\n", "\n"))
        };
        let (solution, mistakes) = (read("solution.rs")?, read("mistakes.diff")?);
        for (number, mistake) in mistakes.split("\n\n").enumerate() {
            let (name, rest) = mistake.split_once("\n!! ").ok_or("no `!! ` line")?;
            let (fault, diff) = rest.split_once('\n').ok_or("no diff")?;
            let (name, module) = (name.trim_start_matches("== "), format!("m{stage}_{number}"));
            // Only the tests compile this, so a changed solution does not stop the lab itself.
            let source = patch(&solution, diff).unwrap_or_else(|| {
                format!("compile_error!(\"stage {stage}: `{name}` does not fit the solution\");")
            });
            let path = out.join(format!("{module}.rs"));
            fs::write(&path, source)?;
            writeln!(
                modules,
                "#[allow(unused, clippy::all)] #[path = {path:?}] mod {module};"
            )?;
            writeln!(
                list,
                "Mistake {{ stage: {stage}, name: {name:?}, fault: {fault:?}, diff: {diff:?}, \
                 source: include_str!({path:?}), subject: Subject::of::<{module}::Stm>() }},"
            )?;
        }
    }
    let code = format!("{modules}pub const MISTAKES: &[Mistake] = &[\n{list}];\n");
    Ok(fs::write(out.join("mistakes.rs"), code)?)
}

/// Applies `diff`, if the old lines of each hunk occur exactly once.
fn patch(source: &str, diff: &str) -> Option<String> {
    diff.split("@@\n")
        .try_fold(source.to_owned(), |source, hunk| {
            let without = |sign| {
                let lines = hunk.lines().filter(|line| !line.starts_with(sign));
                String::from_iter(lines.map(|line| format!("\n{}", &line[1..])))
            };
            let (old, new) = (without('+'), without('-'));
            (source.matches(&old).count() == 1).then(|| source.replace(&old, &new))
        })
}
