//! Uses every route over a real connection, and checks the answers.

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::{Value, json};
use ureq::Agent;
use ureq::http::{Request, header};

struct Client(Agent, SocketAddr);

impl Client {
    fn new(address: SocketAddr) -> Self {
        let config = Agent::config_builder()
            .proxy(None)
            .http_status_as_error(false)
            .timeout_global(Some(Duration::from_secs(120)));
        Self(config.build().into(), address)
    }

    /// Returns the status, and the body as it arrives.
    fn open(
        &self,
        method: &str,
        path: &str,
        body: Option<Value>,
    ) -> Result<(u16, impl BufRead + use<>)> {
        let request = Request::builder()
            .method(method)
            .uri(format!("http://{}{path}", self.1))
            .header(header::CONTENT_TYPE, "application/json");
        let response = match body {
            Some(body) => self.0.run(request.body(body.to_string())?),
            None => self.0.run(request.body(())?),
        }?;
        Ok((
            response.status().as_u16(),
            BufReader::new(response.into_body().into_reader()),
        ))
    }

    fn call(&self, method: &str, path: &str, body: Option<Value>) -> Result<(u16, Value)> {
        let (status, body) = self.open(method, path, body)?;
        Ok((status, serde_json::from_reader(body)?))
    }

    fn get(&self, path: &str) -> Result<(u16, Value)> {
        self.call("GET", path, None)
    }

    fn post(&self, path: &str, body: Value) -> Result<(u16, Value)> {
        self.call("POST", path, Some(body))
    }

    fn export(&self) -> Result<Vec<Value>> {
        let lines = self.open("GET", "/export", None)?.1.lines();
        lines
            .map(|line| Ok(serde_json::from_str(&line?)?))
            .collect()
    }

    /// Goes through the posts at `path` two at a time, and returns their texts.
    fn page_through(&self, path: &str) -> Result<String> {
        let (mut texts, mut after) = (String::new(), String::new());
        loop {
            let (_, page) = self.get(&format!("{path}?limit=2{after}"))?;
            let page = page.as_array().context("a page is a list")?;
            let Some(last) = page.last() else {
                return Ok(texts);
            };
            texts.extend(page.iter().filter_map(|post| post["text"].as_str()));
            after = format!("&date={}&id={}", last["date"], last["id"]);
        }
    }
}

/// Runs the checks. `start` starts a service that keeps its store in the given file.
pub fn run(start: impl Fn(&Path) -> Result<SocketAddr>) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let file = folder.path().join("forum.json");
    let client = Client::new(start(&file)?);
    let (_, feed) = client.open("GET", "/feed", None)?;
    let mut events = Vec::new();

    // Of four clients that want one address at once, one gets it.
    let register = |email| client.post("/users", json!({ "email": email, "name": "Ash" }));
    let mut replies = thread::scope(|scope| {
        let clients = [(); 4].map(|()| scope.spawn(|| register("ash@example.org")));
        clients
            .into_iter()
            .map(|client| client.join().unwrap())
            .collect::<Result<Vec<_>>>()
    })?;
    replies.sort_by_key(|&(status, _)| status);
    assert_eq!(
        Vec::from_iter(replies.iter().map(|reply| reply.0)),
        [200, 409, 409, 409]
    );
    let (ash, elm) = (&replies[0].1["id"], &register("elm@example.org")?.1["id"]);
    events.extend([ash, elm].map(|id| json!({ "user_added": id })));

    // The unique index follows a change, and refuses a duplicate.
    let set_email = |email| {
        client.call(
            "PUT",
            &format!("/users/{elm}/email"),
            Some(json!({ "email": email })),
        )
    };
    assert_eq!(set_email("ash@example.org")?.0, 409);
    assert_eq!(set_email("oak@example.org")?.0, 200);
    assert_eq!(client.get("/users?email=elm@example.org")?.0, 404);
    assert_eq!(&client.get("/users?email=oak@example.org")?.1["id"], elm);
    events.push(json!({ "email_changed": elm }));

    // Pages go by date, and break between posts of the same date.
    let write = |author, date, text| {
        client.post(
            "/posts",
            json!({ "author": author, "date": date, "text": text }),
        )
    };
    for (author, date, text) in [
        (ash, 20, "d"),
        (elm, 30, "a"),
        (ash, 10, "e"),
        (elm, 20, "c"),
        (ash, 20, "b"),
    ] {
        events.push(json!({ "post_added": write(author, date, text)?.1["id"] }));
    }
    assert_eq!(client.page_through("/posts")?, "abcde");
    assert_eq!(client.page_through(&format!("/users/{ash}/posts"))?, "bed");
    assert_eq!(client.get("/posts?limit=101")?.0, 400);
    assert_eq!(client.get("/posts?id=1")?.0, 400);

    // A user's posts go with the user.
    let deleted = client.call("DELETE", &format!("/users/{ash}"), None)?;
    assert_eq!(deleted, (200, json!({ "deleted_posts": 3 })));
    assert_eq!(client.page_through("/posts")?, "ac");
    assert_eq!(write(ash, 40, "too late")?.0, 404);
    events.push(json!({ "user_deleted": ash }));

    // The feed has each change that was made, in order, and none that was refused.
    let mut lines = feed.lines();
    while !events.is_empty() {
        if let Some(data) = lines
            .next()
            .context("the feed ended")??
            .strip_prefix("data: ")
        {
            assert_eq!(serde_json::from_str::<Value>(data)?, events.remove(0));
        }
    }

    // A second service loads what the first saved, with its indexes, and uses no id again.
    let export = client.export()?;
    assert_eq!((export.len(), &export[0]["user"]["id"]), (3, elm));
    assert_eq!(client.post("/save", Value::Null)?.0, 200);
    let second = Client::new(start(&file)?);
    assert_eq!(second.export()?, export);
    assert_eq!(second.page_through("/posts")?, "ac");
    let fern = json!({ "email": "fern@example.org", "name": "Fern" });
    assert_eq!(
        second.post("/users", fern.clone())?,
        client.post("/users", fern)?
    );
    Ok(())
}
