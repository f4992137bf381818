//! `forum`: the requests of the example service, on its own store, without the HTTP.
//!
//! Of 100 requests, 40 look up an address, 25 read a user's last ten posts and 15 read ten posts by
//! date. Ten add a post, nine set an address, and one deletes a user with all their posts.

mod locked;
#[cfg(feature = "sqlite")]
mod sqlite;
mod subject;

use std::hint::black_box;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use anyhow::{Result, ensure};
use crossbeam_utils::CachePadded;
use stm_forum::{Date, Id, Post, Store, User};

use self::locked::Locked;
use self::subject::Forum;
use crate::harness::{Case, Flag, Outcome, Rng, Subject, Threads, Trial, Workload};

/// The `forum` workload.
pub const FORUM: Workload = Workload {
    name: "forum",
    about: "a service's requests on two tables with three indexes: four reads to each write",
    threads: Threads::PROGRAM,
    flags: &[Flag::Keys, Flag::Duration],
    cases: |settings| {
        let users = settings.keys.unwrap_or(settings.scale.pick(64, 4096, 4096));
        ensure!(
            users <= MOST_USERS,
            "`forum` takes at most {MOST_USERS} keys"
        );
        let subjects = vec![
            Subject::single_lock("rwlock", move |trial| run::<Locked>(users, trial))
                .note("one RwLock around std's maps, with the indexes kept by hand"),
            #[cfg(feature = "sqlite")]
            Subject::peer("sqlite", move |trial| run::<sqlite::Sqlite>(users, trial))
                .note("a database in memory, on one connection with prepared statements"),
            Subject::stm(move |trial| run::<Store>(users, trial)),
        ];
        Ok(vec![Case::new(format!("{users} users"), subjects)])
    },
};

const MOST_USERS: u32 = 1 << 18;
/// Ten posts are added for each user who is deleted, so the store stays at this size.
const POSTS_EACH: u32 = 10;
const PAGE: usize = 10;
/// How many posts in a row have one date.
const POSTS_A_SECOND: u64 = 4;

/// What the threads share: the store, and what their requests are made of.
struct Site<F> {
    forum: F,
    /// Two addresses for each user, who has one of them at a time.
    emails: Vec<[String; 2]>,
    next_post: CachePadded<AtomicU64>,
}

impl<F: Forum> Site<F> {
    fn new(users: u32, rng: &mut Rng) -> Self {
        let emails = |id| ["org", "net"].map(|domain| format!("user{id}@example.{domain}"));
        let site = Self {
            forum: F::empty(),
            emails: (0..users).map(emails).collect(),
            next_post: CachePadded::default(),
        };
        (0..users).for_each(|id| site.register(id.into()));
        (0..users * POSTS_EACH).for_each(|_| _ = site.post(rng.below(users).into()));
        site
    }

    fn register(&self, id: Id) {
        let (email, name) = (self.emails[id as usize][0].clone(), format!("User {id}"));
        self.forum.add_user(id, &User { email, name });
    }

    fn post(&self, author: Id) -> bool {
        // Relaxed: only the number matters.
        let id = self.next_post.fetch_add(1, Relaxed);
        let (date, text) = (
            id / POSTS_A_SECOND,
            "All the posts are as long as this one is.".into(),
        );
        self.forum.add_post(id, &Post { author, date, text })
    }

    /// Makes one request, and adds to `posts` how many it added. Returns a digest of the answer.
    fn request(&self, rng: &mut Rng, posts: &mut i64) -> u64 {
        let users = self.emails.len() as u32;
        let user = Id::from(rng.below(users));
        let email = &self.emails[user as usize][rng.below(2) as usize];
        let digest = |page: Vec<(Id, Post)>| {
            page.iter()
                .fold(0, |sum: u64, (id, _)| sum.rotate_left(7) ^ id)
        };
        match rng.below(100) {
            0..40 => self.forum.user_by_email(email).map_or(0, |(id, _)| id + 1),
            40..65 => digest(self.forum.posts_by(user, PAGE)),
            65..80 => {
                let age = Id::from(rng.below(users * POSTS_EACH));
                let id = self.next_post.load(Relaxed) - age;
                digest(self.forum.posts_before((id / POSTS_A_SECOND, id), PAGE))
            }
            80..90 => {
                let is_added = self.post(user);
                *posts += i64::from(is_added);
                is_added.into()
            }
            90..99 => self.forum.set_email(user, email).into(),
            _ => self.forum.delete_user(user).map_or(0, |deleted| {
                self.register(user);
                *posts -= deleted as i64;
                deleted as u64
            }),
        }
    }

    /// Checks that there are so many posts, and that each index finds what it should.
    fn check(&self, posts: i64) -> Result<()> {
        let all = i32::MAX as usize;
        let mut by_author = Vec::new();
        for (id, emails) in (0..).zip(&self.emails) {
            let found = emails
                .iter()
                .filter_map(|email| self.forum.user_by_email(email));
            ensure!(
                found.map(|(id, _)| id).eq([id]),
                "user {id} is not under one address"
            );
            by_author.extend(self.forum.posts_by(id, all));
        }
        by_author.sort_by_key(|&(id, _)| std::cmp::Reverse(id));
        let by_date = self.forum.posts_before((i64::MAX as Date, 0), all);
        ensure!(by_date == by_author, "the indexes of the posts disagree");
        ensure!(
            by_date.len() as i64 == posts,
            "a post was lost, or outlived its author"
        );
        Ok(())
    }
}

fn run<F: Forum>(users: u32, trial: &Trial) -> Result<Outcome> {
    let site = Site::<F>::new(users, &mut Rng::new(trial.seed, 0));
    let run = trial.timed(
        |thread| (trial.rng(thread), 0),
        |(rng, posts)| _ = black_box(site.request(rng, posts)),
    )?;
    let added: i64 = run.states.iter().map(|(_, posts)| posts).sum();
    site.check(i64::from(users * POSTS_EACH) + added)?;
    Ok(run.outcome)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn answers<F: Forum>() -> Vec<u64> {
        let (rng, mut posts) = (&mut Rng::new(1, 0), 20 * i64::from(POSTS_EACH));
        let site = Site::<F>::new(20, rng);
        let answers = Vec::from_iter((0..3000).map(|_| site.request(rng, &mut posts)));
        site.check(posts).unwrap();
        assert!(site.check(posts + 1).is_err());
        answers
    }

    #[test]
    fn every_subject_gives_the_same_answers() {
        assert_eq!(answers::<Store>(), answers::<Locked>());
        #[cfg(feature = "sqlite")]
        assert_eq!(answers::<sqlite::Sqlite>(), answers::<Locked>());
    }
}
