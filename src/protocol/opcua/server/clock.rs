//! Lets time pass for sessions and subscriptions.

use std::time::Duration;

use super::state::{Server, State};
use super::subscriptions::{Millis, Now};

const ROUND: Millis = 1_000;
/// Timers that are nearer than this to each other expire together.
const SHORTEST_SLEEP: Millis = 2;
/// Memory is given back once more items than this have gone.
const FEW_ITEMS: usize = 100;
/// A larger plant is followed scan by scan only while there is a session.
const SMALL_PLANT_BYTES: usize = 1 << 20;

/// For ever.
pub async fn run(server: &Server) {
    let mut next_round = 0;
    loop {
        let wakes_at = {
            let (state, now) = (&mut *server.state.lock(), server.now());
            state.catch_up(server, now);
            if now.millis >= next_round {
                next_round = now.millis + ROUND;
                round(server, state, now);
            }
            state.wakes_at = tick(server, state, now).min(next_round).max(now.millis + SHORTEST_SLEEP);
            server.started.0 + Duration::from_millis(state.wakes_at)
        };
        // However much there is to do, the connections get their turn.
        tokio::task::yield_now().await;
        tokio::select! {
            () = tokio::time::sleep_until(wakes_at.into()) => {}
            () = server.stirred.notified() => {}
            () = server.alarms.filled() => {}
            () = server.handle.feeds().opcua.filled() => {}
        }
    }
}

/// Returns when something is next due.
fn tick(server: &Server, state: &mut State, now: Now) -> Millis {
    let mut next = Millis::MAX;
    for index in 0..state.sessions.all.len() {
        state.sample_due(server, index, now);
        if let Some((token, session)) = state.sessions.all.get_index_mut(index) {
            session.publisher.tick(now);
            session.announce(token);
            next = next.min(session.next_due());
        }
    }
    next
}

fn round(server: &Server, state: &mut State, now: Now) {
    for index in 0..state.sessions.all.len() {
        state.check_access(server, index, now);
        if state.sessions.all[index].has_timed_out(now.millis) {
            state.sessions.all[index].end();
            state.counts.session_timeout_count = state.counts.session_timeout_count.wrapping_add(1);
        }
    }
    state.sessions.sweep();
    if state.is_tight {
        state.count_queues();
    }
    let items: usize = state.sessions.subscriptions().map(|subscription| subscription.items().len()).sum();
    if state.item_cost > 2 * items + FEW_ITEMS {
        let counted = state.item_cost;
        state.count_items();
        (state.item_cost < counted).then(crate::heap::trim);
    }
    server.follow_images(!state.sessions.all.is_empty() || state.changes.image.bytes() <= SMALL_PLANT_BYTES);
}
