//! The forum's store in std's collections, under one `RwLock`.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::mem;
use std::sync::RwLock;

use stm_forum::{Date, Id, Post, User};

use super::subject::Forum;
use crate::harness::Hasher;

pub(super) type Locked = RwLock<Tables>;

/// The rows are in order, as an export needs them. Nothing needs the addresses in order.
#[derive(Default)]
pub(super) struct Tables {
    users: BTreeMap<Id, User>,
    posts: BTreeMap<Id, Post>,
    by_email: HashMap<String, Id, Hasher>,
    by_author: BTreeSet<(Id, Id)>,
    by_date: BTreeSet<(Date, Id)>,
}

impl Tables {
    /// The posts of the last `limit` entries of a part of an index, last first.
    fn page<'a>(
        &self,
        entries: impl DoubleEndedIterator<Item = &'a (u64, Id)>,
        limit: usize,
    ) -> Vec<(Id, Post)> {
        let row = |&(_, id): &(u64, Id)| (id, self.posts[&id].clone());
        entries.rev().take(limit).map(row).collect()
    }
}

impl Forum for Locked {
    fn empty() -> Self {
        Self::default()
    }

    fn add_user(&self, id: Id, user: &User) -> bool {
        let (email, user) = (user.email.clone(), user.clone());
        let mut tables = self.write().unwrap();
        if tables.users.contains_key(&id) || tables.by_email.contains_key(&email) {
            return false;
        }
        tables.by_email.insert(email, id);
        tables.users.insert(id, user);
        true
    }

    fn set_email(&self, id: Id, email: &str) -> bool {
        let tables = &mut *self.write().unwrap();
        match (tables.users.get_mut(&id), tables.by_email.get(email)) {
            (None, _) => false,
            (Some(_), Some(&owner)) => owner == id,
            (Some(user), None) => {
                tables
                    .by_email
                    .remove(&mem::replace(&mut user.email, email.into()));
                tables.by_email.insert(email.into(), id);
                true
            }
        }
    }

    fn delete_user(&self, id: Id) -> Option<usize> {
        let tables = &mut *self.write().unwrap();
        tables.by_email.remove(&tables.users.remove(&id)?.email);
        let mut deleted = 0;
        for (_, post) in tables
            .by_author
            .extract_if((id, 0)..=(id, Id::MAX), |_| true)
        {
            let row = tables
                .posts
                .remove(&post)
                .expect("an index lists only rows");
            tables.by_date.remove(&(row.date, post));
            deleted += 1;
        }
        Some(deleted)
    }

    fn add_post(&self, id: Id, post: &Post) -> bool {
        let post = post.clone();
        let mut tables = self.write().unwrap();
        if !tables.users.contains_key(&post.author) || tables.posts.contains_key(&id) {
            return false;
        }
        tables.by_author.insert((post.author, id));
        tables.by_date.insert((post.date, id));
        tables.posts.insert(id, post);
        true
    }

    fn user_by_email(&self, email: &str) -> Option<(Id, User)> {
        let tables = self.read().unwrap();
        let id = *tables.by_email.get(email)?;
        Some((id, tables.users[&id].clone()))
    }

    fn posts_by(&self, author: Id, limit: usize) -> Vec<(Id, Post)> {
        let tables = self.read().unwrap();
        tables.page(
            tables.by_author.range((author, 0)..(author, Id::MAX)),
            limit,
        )
    }

    fn posts_before(&self, before: (Date, Id), limit: usize) -> Vec<(Id, Post)> {
        let tables = self.read().unwrap();
        tables.page(tables.by_date.range(..before), limit)
    }
}
