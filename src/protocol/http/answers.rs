//! Long answers go out piece by piece, and readers that have stalled cannot make them take much memory.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::header;
use axum::middleware::Next;
use axum::response::Response;
use parking_lot::Mutex;

use crate::limits;
use crate::protocol::listener::Activity;

pub const PIECE_BYTES: usize = 64 << 10;
/// A reader that has taken nothing for this long has stalled.
const STALL: Duration = Duration::from_secs(1);
/// Past this many times the limit, readers are dropped before they have had time to stall.
const OVERDRAFT: usize = 3;

type Pieces = Box<dyn Iterator<Item = std::io::Result<Bytes>> + Send>;

/// Those that are going out.
#[derive(Default)]
pub struct Answers(Mutex<Vec<Weak<Mutex<Answer>>>>);

struct Answer {
    /// `None` once its reader has been dropped.
    pieces: Option<Pieces>,
    /// The memory that they hold.
    bytes: usize,
    read_at: Instant,
    connection: Activity,
}

/// In a request's extensions, for a handler that makes its answer as it goes.
#[derive(Clone)]
pub struct Outlet {
    answers: Arc<Answers>,
    connection: Activity,
}

impl Answers {
    /// Drops the readers that have stalled longest, until the others are within the limit.
    fn admit(&self, newcomer: &Arc<Mutex<Answer>>) {
        let mut all = self.0.lock();
        let mut others: Vec<_> = all.iter().filter_map(Weak::upgrade).collect();
        others.sort_by_cached_key(|answer| answer.lock().read_at);
        *all = others.iter().chain([newcomer]).map(Arc::downgrade).collect();
        let mut bytes: usize = others.iter().map(|answer| answer.lock().bytes).sum();
        for mut answer in others.iter().map(|answer| answer.lock()) {
            let has_stalled = answer.read_at.elapsed() > STALL;
            if bytes > limits::HTTP_ANSWER_BYTES * if has_stalled { 1 } else { OVERDRAFT } {
                bytes = bytes.saturating_sub(std::mem::take(&mut answer.bytes));
                answer.pieces = None;
                answer.connection.give_up();
            }
        }
    }
}

impl Outlet {
    /// `bytes` is the memory that `pieces` holds until its end. An error breaks the answer off.
    pub fn body(self, bytes: usize, pieces: impl Iterator<Item = std::io::Result<Bytes>> + Send + 'static) -> Body {
        let answer =
            Answer { pieces: Some(Box::new(pieces)), bytes, read_at: Instant::now(), connection: self.connection };
        let answer = Arc::new(Mutex::new(answer));
        self.answers.admit(&answer);
        Body::from_stream(futures_util::stream::unfold(answer, async |answer| {
            // A fast reader must leave the thread to others too.
            tokio::task::yield_now().await;
            let piece = {
                let mut answer = answer.lock();
                answer.read_at = Instant::now();
                answer.connection.note();
                answer.pieces.as_mut().ok_or(std::io::ErrorKind::TimedOut).map(Iterator::next).transpose()?
            };
            Some((piece.map_err(std::io::Error::from).flatten(), answer))
        }))
    }
}

/// Sends any long answer through an [`Outlet`].
pub async fn bound(State(answers): State<Arc<Answers>>, mut request: Request, next: Next) -> Response {
    let outlet = Outlet { answers, connection: request.extensions().get().cloned().unwrap_or_default() };
    request.extensions_mut().insert(outlet.clone());
    let response = next.run(request).await;
    if response.body().size_hint().exact().is_none_or(|len| len <= 4 * PIECE_BYTES as u64) {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let whole = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
    let len = whole.len();
    head.headers.insert(header::CONTENT_LENGTH, len.into());
    // Copies, since a slice would keep all of it.
    let piece = move |start| Bytes::copy_from_slice(&whole[start..len.min(start + PIECE_BYTES)]);
    Response::from_parts(head, outlet.body(len, (0..len).step_by(PIECE_BYTES).map(piece).map(Ok)))
}
