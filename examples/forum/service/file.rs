//! Saving the store as JSON, and loading it.

use std::io::{BufWriter, ErrorKind};
use std::path::{self, Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::{fmt, fs};

use anyhow::{Context, Result, ensure};
use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use stm_core::{Snapshot, atomically};
use stm_forum::{Id, Post, Store, User};
use tempfile::NamedTempFile;

/// The file that a store is kept in.
pub struct SaveFile {
    path: PathBuf,
    /// Saves take turns, so that an older snapshot never replaces a newer one.
    saving: Mutex<()>,
}

impl SaveFile {
    pub fn new(path: &Path) -> Result<Self> {
        // A save replaces the file that a symbolic link leads to, and not the link.
        let path = fs::canonicalize(path).or_else(|_| path::absolute(path))?;
        let saving = Mutex::new(());
        Ok(Self { path, saving })
    }

    /// Saves the store as it is at one instant, while writers go on. If this fails, the file is as it was.
    pub fn save(&self, store: &Store) -> Result<()> {
        let _turn = self.saving.lock().unwrap_or_else(PoisonError::into_inner);
        let write = || -> Result<()> {
            let folder = self.path.parent().context("it is in no folder")?;
            let mut writer = BufWriter::new(NamedTempFile::new_in(folder)?);
            serde_json::to_writer_pretty(&mut writer, &Snapshot::new(store))?;
            let file = writer.into_inner().map_err(|error| error.into_error())?;
            file.as_file().sync_all()?;
            file.persist(&self.path).map_err(|failure| failure.error)?;
            Ok(())
        };
        write().with_context(|| format!("cannot save {}", self.path.display()))
    }

    /// Loads the store. With no file yet, it is empty.
    pub fn load(&self) -> Result<Store> {
        match fs::read(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Store::new(0)),
            bytes => bytes.map_err(Into::into).and_then(|bytes| parse(&bytes)),
        }
        .with_context(|| format!("cannot load {}", self.path.display()))
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    users: Entries<User>,
    posts: Entries<Post>,
    last_id: Id,
}

/// Adds the rows as clients would, which builds the indexes and checks the same rules.
fn parse(bytes: &[u8]) -> Result<Store> {
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(bytes);
    ensure!(
        !is_malformed,
        "it is not text in UTF-8, or in UTF-16 with a byte order mark"
    );
    let Saved {
        users,
        posts,
        last_id,
    } = serde_json::from_str(&text)?;
    let ids = users
        .0
        .iter()
        .map(|(id, _)| id)
        .chain(posts.0.iter().map(|(id, _)| id));
    let last_id = ids.copied().fold(last_id, Id::max);
    ensure!(
        last_id < Id::MAX / 2,
        "the id {last_id} leaves too little room for new ones"
    );
    let store = Store::new(last_id);
    for (id, user) in &users.0 {
        atomically(|tx| store.add_user(tx, *id, user)).with_context(|| format!("user {id}"))?;
    }
    for (id, post) in &posts.0 {
        atomically(|tx| store.add_post(tx, *id, post)).with_context(|| format!("post {id}"))?;
    }
    Ok(store)
}

/// The entries of a map, as they came. Std's maps would drop one of two rows that have the same id.
struct Entries<T>(Vec<(Id, T)>);

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Entries<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Self(Vec::new()))
    }
}

impl<'de, T: Deserialize<'de>> Visitor<'de> for Entries<T> {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map of rows by id")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(entry) = map.next_entry()? {
            self.0.push(entry);
        }
        Ok(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: &str = r#"{
  "users": {"1": {"email": "å@example.org", "name": "Å"}, "2": {"email": "b@example.org", "name": "B"}},
  "posts": {"3": {"author": 1, "date": 9, "text": "hi"}},
  "last_id": 4
}"#;

    fn contents(bytes: &[u8]) -> serde_json::Value {
        serde_json::to_value(Snapshot::new(&parse(bytes).unwrap())).unwrap()
    }

    #[test]
    fn a_file_loads_the_same_however_an_editor_saved_it() {
        let expected: serde_json::Value = serde_json::from_str(FILE).unwrap();
        let marked = format!("\u{feff}{}\r\n", FILE.replace('\n', "\r\n"));
        let wide = Vec::from_iter(marked.encode_utf16().flat_map(u16::to_le_bytes));
        for bytes in [FILE.as_bytes(), marked.as_bytes(), &wide] {
            assert_eq!(contents(bytes), expected);
        }
        assert_eq!(
            contents(FILE.replace(": 4", ": 0").as_bytes())["last_id"],
            3
        );
    }

    #[test]
    fn a_file_that_breaks_a_rule_is_refused_with_the_cause() {
        for (from, to, cause) in [
            ("b@", "å@", "user 2: another user has that email address"),
            ("\"2\"", "\"1\"", "user 1: the id 1 is in use"),
            (
                "\"author\": 1",
                "\"author\": 7",
                "post 3: there is no user 7",
            ),
            ("\"text\"", "\"txet\"", "unknown field `txet`"),
            (": 4", ": 18446744073709551615", "too little room"),
            ("\n}", "", "EOF while parsing an object at line 4"),
        ] {
            let error = format!(
                "{:#}",
                parse(FILE.replace(from, to).as_bytes()).unwrap_err()
            );
            assert!(error.contains(cause), "{error}");
        }
        let latin_1 = Vec::from_iter(FILE.chars().map(|letter| letter as u8));
        assert!(parse(&latin_1).unwrap_err().to_string().contains("UTF-8"));
    }

    #[test]
    fn a_save_that_fails_leaves_the_file_as_it_was_and_nothing_beside_it() {
        let folder = tempfile::tempdir().unwrap();
        let file = SaveFile::new(&folder.path().join("forum.json")).unwrap();
        fs::write(&file.path, FILE).unwrap();
        // Serializing fails inside a transaction, which is after the new file has been opened.
        let store = Store::new(0);
        assert!(atomically(|_| Ok(file.save(&store))).is_err());
        assert_eq!(fs::read_to_string(&file.path).unwrap(), FILE);
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
