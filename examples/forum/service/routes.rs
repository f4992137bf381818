//! The routes. Each runs one transaction, or reads one view.

use std::ops::Bound::{Excluded, Unbounded};
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{self, Path, Query};
use axum::http::{StatusCode, header};
use axum::response::sse::{self, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete, get, post, put};
use axum::{Json, Router};
use futures_util::{Stream, StreamExt, stream};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use stm_collections::TTable;
use stm_core::{TxResult, View, atomically_async};
use stm_forum::{Date, Id, Post, Refusal, Store, User};

use crate::file::SaveFile;

/// The most posts on a page, and the most rows in one piece of an export.
const MOST_ROWS: usize = 100;

struct Service {
    store: Store,
    file: SaveFile,
}

type State = extract::State<Arc<Service>>;

pub fn all(store: Store, file: SaveFile) -> Router {
    Router::new()
        .route("/users", post(add_user).get(user_by_email))
        .route("/users/{id}", delete(delete_user))
        .route("/users/{id}/email", put(set_email))
        .route("/users/{id}/posts", get(posts_by))
        .route("/posts", post(add_post).get(posts_by_date))
        .route("/export", get(export))
        .route("/feed", get(feed))
        .route("/save", post(save))
        .with_state(Arc::new(Service { store, file }))
}

/// A status, and a message for the client.
struct Failure(StatusCode, String);

type Reply<T> = Result<Json<T>, Failure>;

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        let status = match refusal {
            Refusal::NoUser(_) => StatusCode::NOT_FOUND,
            Refusal::EmailTaken | Refusal::IdTaken(_) => StatusCode::CONFLICT,
        };
        Self(status, refusal.to_string())
    }
}

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

/// A row with its id, as a client sees it.
#[derive(Serialize)]
struct Row<T> {
    id: Id,
    #[serde(flatten)]
    fields: T,
}

impl<T> From<(Id, T)> for Row<T> {
    fn from((id, fields): (Id, T)) -> Self {
        Self { id, fields }
    }
}

#[derive(Deserialize)]
struct Email {
    email: String,
}

/// To get the next page, a client passes the `date` and `id` of the last post that it has.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Page {
    date: Option<Date>,
    id: Option<Id>,
    limit: Option<usize>,
}

impl Page {
    fn limit(&self) -> Result<usize, Failure> {
        match self.limit.unwrap_or(20) {
            limit @ ..=MOST_ROWS => Ok(limit),
            _ => Err(Failure(
                StatusCode::BAD_REQUEST,
                format!("the limit is at most {MOST_ROWS}"),
            )),
        }
    }
}

async fn add_user(service: State, Json(user): Json<User>) -> Reply<Row<User>> {
    let id = service.store.new_id();
    atomically_async(|tx| service.store.add_user(tx, id, &user)).await?;
    Ok(Json((id, user).into()))
}

async fn user_by_email(service: State, Query(query): Query<Email>) -> Reply<Row<User>> {
    match atomically_async(|tx| service.store.user_by_email(tx, &query.email)).await {
        Some(user) => Ok(Json(user.into())),
        None => Err(Failure(
            StatusCode::NOT_FOUND,
            "no user has that email address".into(),
        )),
    }
}

async fn set_email(service: State, Path(id): Path<Id>, Json(new): Json<Email>) -> Reply<Value> {
    atomically_async(|tx| service.store.set_email(tx, id, &new.email)).await?;
    Ok(Json(json!({ "email": new.email })))
}

async fn delete_user(service: State, Path(id): Path<Id>) -> Reply<Value> {
    let posts = atomically_async(|tx| service.store.delete_user(tx, id)).await?;
    Ok(Json(json!({ "deleted_posts": posts })))
}

async fn add_post(service: State, Json(post): Json<Post>) -> Reply<Row<Post>> {
    let id = service.store.new_id();
    atomically_async(|tx| service.store.add_post(tx, id, &post)).await?;
    Ok(Json((id, post).into()))
}

async fn posts_by(
    service: State,
    Path(id): Path<Id>,
    Query(page): Query<Page>,
) -> Reply<Vec<Row<Post>>> {
    let (before, limit) = (page.id.unwrap_or(Id::MAX), page.limit()?);
    let posts = atomically_async(|tx| service.store.posts_by(tx, id, before, limit)).await;
    Ok(Json(posts.into_iter().map(Row::from).collect()))
}

async fn posts_by_date(service: State, Query(page): Query<Page>) -> Reply<Vec<Row<Post>>> {
    if page.id.is_some() && page.date.is_none() {
        return Err(Failure(
            StatusCode::BAD_REQUEST,
            "an id needs its post's date".into(),
        ));
    }
    let before = (page.date.unwrap_or(Date::MAX), page.id.unwrap_or(Id::MAX));
    let limit = page.limit()?;
    let posts = atomically_async(|tx| service.store.posts_before(tx, before, limit)).await;
    Ok(Json(posts.into_iter().map(Row::from).collect()))
}

/// Streams every row as it was at one instant, one to a line. A slow client holds up no writer.
async fn export(service: State) -> impl IntoResponse {
    let body = Body::from_stream(export_lines(&service.store));
    ([(header::CONTENT_TYPE, "application/x-ndjson")], body)
}

fn export_lines(store: &Store) -> impl Stream<Item = serde_json::Result<String>> + use<> {
    let view = View::now();
    let users = lines(view.clone(), "user", store.users().clone());
    users.chain(lines(view, "post", store.posts().clone()))
}

/// Reads a table a piece at a time, as the client takes them. The view lasts between the pieces.
fn lines<T: Clone + Serialize + Send + Sync + 'static>(
    view: View,
    kind: &'static str,
    table: TTable<Id, T>,
) -> impl Stream<Item = serde_json::Result<String>> {
    let mut after = Unbounded;
    stream::iter(std::iter::from_fn(move || {
        let rows: Vec<_> = view.read(|tx| {
            let rest = table.range(tx, (after, Unbounded));
            rest.take(MOST_ROWS).collect::<TxResult<_>>()
        });
        after = Excluded(rows.last()?.0);
        let line = |row| {
            Ok(format!(
                "{{\"{kind}\":{}}}\n",
                serde_json::to_string(&Row::from(row))?
            ))
        };
        Some(rows.into_iter().map(line).collect())
    }))
}

/// Sends each change as a server-sent event. A client that falls behind is told how many it missed.
async fn feed(service: State) -> impl IntoResponse {
    let subscriber = atomically_async(|tx| service.store.subscribe(tx)).await;
    let events = stream::unfold(subscriber, async |subscriber| {
        let next = atomically_async(|tx| match subscriber.take_missed(tx)? {
            0 => Ok(subscriber.recv(tx)?.map(|event| json!(event))),
            missed => Ok(Some(json!({ "missed": missed }))),
        });
        Some((sse::Event::default().json_data(next.await?), subscriber))
    });
    // Writing now and then reveals a client that has gone, which drops its subscriber.
    Sse::new(events).keep_alive(KeepAlive::default())
}

async fn save(service: State) -> Reply<Value> {
    let saving = tokio::task::spawn_blocking(move || service.file.save(&service.store));
    match saving.await.unwrap_or_else(|panic| Err(panic.into())) {
        Ok(()) => Ok(Json(json!({ "saved": true }))),
        Err(error) => Err(Failure(
            StatusCode::INTERNAL_SERVER_ERROR,
            format!("{error:#}"),
        )),
    }
}

#[tokio::test]
async fn an_export_is_of_one_instant_however_slowly_it_is_read() {
    let (store, text) = (Store::new(0), String::new);
    let (user, post) = (
        User {
            email: text(),
            name: text(),
        },
        Post {
            author: 0,
            date: 0,
            text: text(),
        },
    );
    atomically_async(|tx| store.add_user(tx, 0, &user))
        .await
        .unwrap();
    for id in 1..=250 {
        atomically_async(|tx| store.add_post(tx, id, &post))
            .await
            .unwrap();
    }
    let mut pieces = export_lines(&store).map(|piece| piece.unwrap().lines().count());
    assert_eq!(pieces.next().await, Some(1));
    assert_eq!(
        atomically_async(|tx| store.delete_user(tx, 0)).await,
        Ok(250)
    );
    assert_eq!(pieces.collect::<Vec<_>>().await, [100, 100, 50]);
}
