//! A value that cannot be decoded, such as text that is not UTF-8, closes the channel that it comes on. So after that
//! the tags are read one by one to find it, and it is then read only on a connection of its own.

use std::sync::Arc;
use std::time::Duration;

use ::opcua::types::AttributeId;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::connection::Connection;
use crate::config::{At, OpcuaLink};
use crate::plant::Device;
use crate::protocol::opcua::Identity;

/// A search that finds nothing is not begun again for this long.
const SEARCH_PAUSE: Duration = Duration::from_secs(10);
/// Each try that fails leaves a session behind, which the server ends after a minute.
const RETRY_PAUSES: std::ops::Range<Duration> = Duration::from_secs(5)..Duration::from_secs(60);

#[derive(Default)]
pub struct Quarantine(Mutex<State>);

#[derive(Default)]
struct State {
    nodes: Vec<At>,
    is_searching: bool,
    /// The one that the search is reading.
    suspect: Option<At>,
    searched_at: Option<Instant>,
}

impl Quarantine {
    pub fn holds(&self, at: &At) -> bool {
        self.0.lock().nodes.contains(at)
    }

    /// Whether the tags are to be read one by one on this connection.
    pub fn take_search(&self) -> bool {
        std::mem::take(&mut self.0.lock().is_searching)
    }

    pub fn suspect(&self, at: Option<&At>) {
        self.0.lock().suspect = at.cloned();
    }

    /// After a channel has closed on something that could not be decoded: whether another is worth opening at once.
    pub fn follow_up(&self) -> bool {
        let mut state = self.0.lock();
        if let Some(culprit) = state.suspect.take() {
            state.nodes.push(culprit);
            state.searched_at = None;
            return true;
        }
        if state.searched_at.is_some_and(|at| at.elapsed() < SEARCH_PAUSE) {
            return false;
        }
        (state.is_searching, state.searched_at) = (true, Some(Instant::now()));
        true
    }

    /// Lets those go that can be read again, for ever.
    pub async fn keep_trying(&self, link: &OpcuaLink, identity: &Arc<Identity>, device: &Device) {
        self.0.lock().nodes.retain(|at| device.tags.iter().any(|tag| tag.at == *at));
        let mut pause = RETRY_PAUSES.start;
        loop {
            sleep(pause).await;
            let Some(at) = self.0.lock().nodes.first().cloned() else { continue };
            let opened = Connection::open(link, identity, device.settings.timeout.to_duration()).await;
            let Some((connection, tag)) = opened.ok().zip(device.tags.iter().find(|tag| tag.at == at)) else {
                continue;
            };
            let is_readable =
                connection.read(&[connection.node(tag)], AttributeId::Value, connection.patience()).await.is_ok();
            connection.close().await;
            pause = if is_readable { RETRY_PAUSES.start } else { (pause * 2).min(RETRY_PAUSES.end) };
            let nodes = &mut self.0.lock().nodes;
            nodes.retain(|other| *other != at);
            nodes.extend((!is_readable).then_some(at));
        }
    }
}
