//! What each subject of `forum` does, and how the example's store does it.

use stm_forum::{Date, Id, Post, Store, User};

use crate::harness::transact;

/// The methods of [`Store`], each as one atomic step. A write returns whether it was made.
pub(super) trait Forum: Sync {
    fn empty() -> Self;
    fn add_user(&self, id: Id, user: &User) -> bool;
    fn set_email(&self, id: Id, email: &str) -> bool;
    /// Returns how many posts went with the user, if there was one.
    fn delete_user(&self, id: Id) -> Option<usize>;
    fn add_post(&self, id: Id, post: &Post) -> bool;
    fn user_by_email(&self, email: &str) -> Option<(Id, User)>;
    fn posts_by(&self, author: Id, limit: usize) -> Vec<(Id, Post)>;
    fn posts_before(&self, before: (Date, Id), limit: usize) -> Vec<(Id, Post)>;
}

/// Nobody subscribes to its feed, since the other subjects have none.
impl Forum for Store {
    fn empty() -> Self {
        Self::new(0)
    }

    fn add_user(&self, id: Id, user: &User) -> bool {
        transact(|tx| self.add_user(tx, id, user)).is_ok()
    }

    fn set_email(&self, id: Id, email: &str) -> bool {
        transact(|tx| self.set_email(tx, id, email)).is_ok()
    }

    fn delete_user(&self, id: Id) -> Option<usize> {
        transact(|tx| self.delete_user(tx, id)).ok()
    }

    fn add_post(&self, id: Id, post: &Post) -> bool {
        transact(|tx| self.add_post(tx, id, post)).is_ok()
    }

    fn user_by_email(&self, email: &str) -> Option<(Id, User)> {
        transact(|tx| self.user_by_email(tx, email))
    }

    fn posts_by(&self, author: Id, limit: usize) -> Vec<(Id, Post)> {
        transact(|tx| self.posts_by(tx, author, Id::MAX, limit))
    }

    fn posts_before(&self, before: (Date, Id), limit: usize) -> Vec<(Id, Post)> {
        transact(|tx| self.posts_before(tx, before, limit))
    }
}
