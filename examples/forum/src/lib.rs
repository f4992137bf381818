//! A forum's store: users, their posts, and a feed of the changes.
//!
//! Each method takes a transaction, so a caller can combine any of them into one atomic step. A
//! method that returns a [`Refusal`] has changed nothing.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use serde::{Deserialize, Serialize};
use stm_collections::hash_map::Hashed;
use stm_collections::{Index, Subscriber, TChannel, TTable, UniqueIndex};
use stm_core::{Tx, TxResult};

/// How far a subscriber may fall behind before it misses events.
const FEED_CAPACITY: usize = 1024;

/// The primary key of a user or a post.
pub type Id = u64;
/// Seconds since the start of 1970.
pub type Date = u64;

/// A row of the table of users.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct User {
    /// No two users have the same.
    pub email: String,
    /// What other users see.
    pub name: String,
}

/// A row of the table of posts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Post {
    /// A user who exists.
    pub author: Id,
    /// When it was written.
    pub date: Date,
    /// What it says.
    pub text: String,
}

/// An item of the feed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Event {
    /// This user has registered.
    UserAdded(Id),
    /// This user has a new email address.
    EmailChanged(Id),
    /// This user is gone, with all their posts.
    UserDeleted(Id),
    /// This post is new.
    PostAdded(Id),
}

/// Why a change was not made.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// The change names a user who does not exist.
    #[error("there is no user {0}")]
    NoUser(Id),
    /// The change would give two users one address.
    #[error("another user has that email address")]
    EmailTaken,
    /// The change would replace a row.
    #[error("the id {0} is in use")]
    IdTaken(Id),
}

/// All that the forum knows. It serializes as its two tables, and the last id that it gave out.
#[derive(Debug, Serialize)]
pub struct Store {
    users: TTable<Id, User>,
    posts: TTable<Id, Post>,
    /// It is no transactional variable, since that would make all additions conflict. It comes after
    /// the tables, so a saved file has no row with a later id.
    last_id: AtomicU64,
    #[serde(skip)]
    by_email: UniqueIndex<String, Id, User, Hashed>,
    #[serde(skip)]
    by_author: Index<Id, Id, Post>,
    #[serde(skip)]
    by_date: Index<Date, Id, Post>,
    #[serde(skip)]
    feed: TChannel<Event>,
}

impl Store {
    /// Makes an empty store, whose new ids start after `last_id`.
    pub fn new(last_id: Id) -> Self {
        let (mut users, mut posts) = (TTable::<Id, User>::builder(), TTable::<Id, Post>::builder());
        Self {
            by_email: users.unique_hashed("email", |user| user.email.clone()),
            by_author: posts.index("author", |post| post.author),
            by_date: posts.index("date", |post| post.date),
            users: users.build().named("users"),
            posts: posts.build().named("posts"),
            last_id: AtomicU64::new(last_id),
            feed: TChannel::lossy(FEED_CAPACITY).named("feed"),
        }
    }

    /// Returns an id that no row has had. Call it before the transaction, which may run many times.
    pub fn new_id(&self) -> Id {
        // Relaxed: only the number matters. A commit that stores it orders it before any snapshot.
        self.last_id.fetch_add(1, Relaxed) + 1
    }

    /// The users, for reading.
    pub fn users(&self) -> &TTable<Id, User> {
        &self.users
    }

    /// The posts, for reading.
    pub fn posts(&self) -> &TTable<Id, Post> {
        &self.posts
    }

    /// Registers a user.
    pub fn add_user(&self, tx: &mut Tx, id: Id, user: &User) -> TxResult<Result<(), Refusal>> {
        if self.users.contains_key(tx, &id)? {
            return Ok(Err(Refusal::IdTaken(id)));
        }
        match self.users.insert(tx, id, user.clone())? {
            Ok(_) => self.announce(tx, Event::UserAdded(id)).map(Ok),
            Err(_) => Ok(Err(Refusal::EmailTaken)),
        }
    }

    /// Gives a user another email address.
    pub fn set_email(&self, tx: &mut Tx, id: Id, email: &str) -> TxResult<Result<(), Refusal>> {
        match self
            .users
            .modify(tx, &id, |user| email.clone_into(&mut user.email))?
        {
            Ok(Some(())) => self.announce(tx, Event::EmailChanged(id)).map(Ok),
            Ok(None) => Ok(Err(Refusal::NoUser(id))),
            Err(_) => Ok(Err(Refusal::EmailTaken)),
        }
    }

    /// Deletes a user with all their posts, and returns how many those were.
    pub fn delete_user(&self, tx: &mut Tx, id: Id) -> TxResult<Result<usize, Refusal>> {
        if self.users.remove(tx, &id)?.is_none() {
            return Ok(Err(Refusal::NoUser(id)));
        }
        let posts = self.by_author.keys(tx, &id)?;
        for post in &posts {
            self.posts.remove(tx, post)?;
        }
        self.announce(tx, Event::UserDeleted(id))?;
        Ok(Ok(posts.len()))
    }

    /// Adds a post. Its author cannot be deleted between the check and the commit.
    pub fn add_post(&self, tx: &mut Tx, id: Id, post: &Post) -> TxResult<Result<(), Refusal>> {
        if !self.users.contains_key(tx, &post.author)? {
            return Ok(Err(Refusal::NoUser(post.author)));
        }
        if self.posts.contains_key(tx, &id)? {
            return Ok(Err(Refusal::IdTaken(id)));
        }
        let added = self.posts.insert(tx, id, post.clone())?;
        added.expect("posts have no unique index");
        self.announce(tx, Event::PostAdded(id)).map(Ok)
    }

    /// Finds a user by email address.
    pub fn user_by_email(&self, tx: &Tx, email: &str) -> TxResult<Option<(Id, User)>> {
        self.by_email.get(tx, email)
    }

    /// Returns up to `limit` of a user's posts whose ids are below `before`, the last added first.
    pub fn posts_by(
        &self,
        tx: &Tx,
        author: Id,
        before: Id,
        limit: usize,
    ) -> TxResult<Vec<(Id, Post)>> {
        let earlier = self.by_author.get_range(tx, &author, ..before);
        earlier.page_back(limit)
    }

    /// Returns up to `limit` posts, newest first, that come after the one with this date and id.
    pub fn posts_before(
        &self,
        tx: &Tx,
        last: (Date, Id),
        limit: usize,
    ) -> TxResult<Vec<(Id, Post)>> {
        self.by_date.range_of_pairs(tx, ..last).page_back(limit)
    }

    /// Subscribes to the events from now on. They come in the order of their commits.
    pub fn subscribe(&self, tx: &mut Tx) -> TxResult<Subscriber<Event>> {
        self.feed.subscribe(tx)
    }

    /// The event is part of the transaction, so subscribers get it only if the change commits.
    fn announce(&self, tx: &mut Tx, event: Event) -> TxResult<()> {
        self.feed
            .send(tx, event)?
            .expect("the feed is never closed");
        Ok(())
    }
}
