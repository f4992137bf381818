//! The forum's store in SQLite. A database in memory belongs to one connection, so that has a lock.

use std::sync::Mutex;

use rusqlite::{Connection, ErrorCode, OptionalExtension, Params, Result, Row};
use stm_forum::{Date, Id, Post, User};

use super::subject::Forum;

/// Each index ends in the row's id without saying so.
const SCHEMA: &str = "
    PRAGMA foreign_keys = ON;
    CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT NOT NULL UNIQUE, name TEXT NOT NULL);
    CREATE TABLE posts (
        id INTEGER PRIMARY KEY,
        author INTEGER NOT NULL REFERENCES users ON DELETE CASCADE,
        date INTEGER NOT NULL,
        text TEXT NOT NULL
    );
    CREATE INDEX by_author ON posts (author);
    CREATE INDEX by_date ON posts (date);";

pub(super) struct Sqlite(Mutex<Connection>);

impl Sqlite {
    /// Runs a statement, and returns how many rows it changed in all tables. One that breaks a
    /// constraint changes none.
    fn write(&self, sql: &str, parameters: impl Params) -> u64 {
        let connection = self.0.lock().unwrap();
        let before = connection.total_changes();
        match connection.prepare_cached(sql).unwrap().execute(parameters) {
            Ok(_) => connection.total_changes() - before,
            Err(error) if error.sqlite_error_code() == Some(ErrorCode::ConstraintViolation) => 0,
            Err(error) => panic!("{error}"),
        }
    }

    /// Returns the first `limit` posts of a query. It reads no further, so the query needs no `LIMIT`.
    fn posts(&self, sql: &str, parameters: impl Params, limit: usize) -> Vec<(Id, Post)> {
        let post = |row: &Row| {
            let (author, date, text) = (number(row, 1)?, number(row, 2)?, row.get(3)?);
            Ok((number(row, 0)?, Post { author, date, text }))
        };
        let connection = self.0.lock().unwrap();
        let mut statement = connection.prepare_cached(sql).unwrap();
        let rows = statement.query_map(parameters, post).unwrap();
        rows.take(limit).collect::<Result<_>>().unwrap()
    }
}

/// SQLite's integers are signed. The workload's numbers all fit.
fn number(row: &Row, column: usize) -> Result<u64> {
    row.get(column).map(i64::cast_unsigned)
}

impl Forum for Sqlite {
    fn empty() -> Self {
        let connection = Connection::open_in_memory().unwrap();
        connection.execute_batch(SCHEMA).unwrap();
        Self(Mutex::new(connection))
    }

    fn add_user(&self, id: Id, user: &User) -> bool {
        let row = (id as i64, &user.email, &user.name);
        self.write("INSERT INTO users VALUES (?, ?, ?)", row) > 0
    }

    fn set_email(&self, id: Id, email: &str) -> bool {
        self.write(
            "UPDATE users SET email = ? WHERE id = ?",
            (email, id as i64),
        ) > 0
    }

    fn delete_user(&self, id: Id) -> Option<usize> {
        (self.write("DELETE FROM users WHERE id = ?", [id as i64]) as usize).checked_sub(1)
    }

    fn add_post(&self, id: Id, post: &Post) -> bool {
        let row = (id as i64, post.author as i64, post.date as i64, &post.text);
        self.write("INSERT INTO posts VALUES (?, ?, ?, ?)", row) > 0
    }

    fn user_by_email(&self, email: &str) -> Option<(Id, User)> {
        let user = |row: &Row| {
            let (email, name) = (row.get(1)?, row.get(2)?);
            Ok((number(row, 0)?, User { email, name }))
        };
        let connection = self.0.lock().unwrap();
        let statement = connection.prepare_cached("SELECT * FROM users WHERE email = ?");
        statement
            .unwrap()
            .query_row([email], user)
            .optional()
            .unwrap()
    }

    fn posts_by(&self, author: Id, limit: usize) -> Vec<(Id, Post)> {
        let sql = "SELECT * FROM posts WHERE author = ? ORDER BY id DESC";
        self.posts(sql, [author as i64], limit)
    }

    fn posts_before(&self, (date, id): (Date, Id), limit: usize) -> Vec<(Id, Post)> {
        let sql = "SELECT * FROM posts WHERE (date, id) < (?, ?) ORDER BY date DESC, id DESC";
        self.posts(sql, [date as i64, id as i64], limit)
    }
}
