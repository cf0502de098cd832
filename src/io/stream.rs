//! Moves bytes between a pipe and a stream.

use std::pin::Pin;
use std::task::{Context, Poll};

use prometheus::IntCounter;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::{Held, LINGER};
use crate::engine::ports::{Pipe, Queues, Status};
use crate::limits::PORT_QUEUE_BYTES;

const CHUNK: usize = 4096;

/// With no `overflows` a full queue holds the peer back. With them it is emptied, since its bytes are stale.
pub async fn pump<S: AsyncRead + AsyncWrite + Unpin>(
    stream: &Held<S>,
    pipe: &Pipe,
    overflows: Option<&IntCounter>,
    attend: impl Fn(&mut S, &Pipe),
) {
    let turn = |context: &mut Context, is_done: fn(&Queues) -> bool| {
        let mut stream = stream.lock();
        let Some(stream) = stream.as_mut() else { return Poll::Ready(()) };
        attend(stream, pipe);
        let mut queues = pipe.lock();
        queues.waker = Some(context.waker().clone());
        match exchange(Pin::new(stream), &mut queues, overflows, context) {
            Ok(_) if is_done(&queues) => return Poll::Ready(()),
            // One chunk a turn, so that the scan never waits long for the lock.
            Ok(true) => context.waker().wake_by_ref(),
            Ok(false) => {}
            Err(_) => {
                queues.status = Status::Ended;
                return Poll::Ready(());
            }
        }
        Poll::Pending
    };
    std::future::poll_fn(|context| turn(context, |queues| queues.is_closed)).await;
    if pipe.lock().status == Status::Open {
        _ = tokio::time::timeout(
            LINGER,
            std::future::poll_fn(|context| turn(context, |queues| queues.to_send.is_empty())),
        )
        .await;
    }
}

/// Says whether anything moved.
fn exchange<S: AsyncRead + AsyncWrite>(
    mut stream: Pin<&mut S>,
    queues: &mut Queues,
    overflows: Option<&IntCounter>,
    context: &mut Context,
) -> std::io::Result<bool> {
    let mut chunk = [0; CHUNK];
    let room = if overflows.is_some() { CHUNK } else { CHUNK.min(PORT_QUEUE_BYTES - queues.received.len()) };
    let mut read = ReadBuf::new(&mut chunk[..room]);
    let has_read = room > 0 && stream.as_mut().poll_read(context, &mut read)?.is_ready();
    if has_read && read.filled().is_empty() {
        return Err(std::io::ErrorKind::UnexpectedEof.into());
    }
    if let Some(overflows) = overflows.filter(|_| queues.received.len() + read.filled().len() > PORT_QUEUE_BYTES) {
        overflows.inc();
        queues.lost = queues.lost.saturating_add(1);
        queues.consume(queues.received.len());
    }
    queues.received.extend(read.filled());
    let waiting = queues.to_send.as_slices().0;
    if !waiting.is_empty()
        && let Poll::Ready(count) = stream.poll_write(context, &waiting[..waiting.len().min(CHUNK)])?
    {
        queues.to_send.drain(..count);
        return Ok(true);
    }
    Ok(has_read)
}
