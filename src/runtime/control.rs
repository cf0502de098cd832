//! Stopping and starting the logic, and telling the log about it.

use std::time::Duration;

use super::scan_thread::Command;
use super::{Caller, Handle, WriteError};
use crate::config::Role;
use crate::engine::Start;
use crate::plant::RunState;

const LOOK: Duration = Duration::from_millis(5);
/// A start task may go on for as long as it likes, but its caller is not kept waiting.
const PATIENCE: Duration = Duration::from_secs(10);

impl Handle {
    /// Returns once the stop tasks have ended.
    pub async fn stop(&self, caller: &Caller) -> Result<(), WriteError> {
        self.require(caller, Role::Engineer)?;
        tracing::info!(client = %caller, from = self.image().state.name(), "stop");
        self.ask(Command::Stop).await??;
        self.settle().await;
        Ok(())
    }

    /// Returns once every task has run, or the logic has faulted again.
    pub async fn start_logic(&self, caller: &Caller, start: Option<Start>) -> Result<(), WriteError> {
        self.require(caller, Role::Engineer)?;
        tracing::info!(client = %caller, from = self.image().state.name(), mode = start.map(|start| format!("{start:?}").to_lowercase()), "start");
        let start = |handle: Handle, _| async move {
            if start == Some(Start::Cold) {
                handle.back_up().await.map_err(WriteError::NotStored)?;
            }
            handle.ask(|reply| Command::Start(start, reply)).await??;
            handle.settle().await;
            handle.save_retained().await;
            Ok(())
        };
        self.to_the_end(caller, start).await
    }

    /// For ever: lets each cold start that the logic asks for go ahead once it has its backup.
    pub async fn allow_cold_starts(self) {
        loop {
            self.shared.cold_start_asked.notified().await;
            match self.back_up().await {
                Ok(()) => _ = self.ask(Command::AllowColdStart).await,
                Err(why) => tracing::error!(why, "the logic's cold start is refused, and it stays stopped"),
            }
        }
    }

    pub(super) async fn settle(&self) {
        let settled = async {
            while !self.image().is_settled {
                tokio::time::sleep(LOOK).await;
            }
        };
        _ = tokio::time::timeout(PATIENCE, settled).await;
    }

    /// Logs each change of state, which the scan thread must not wait to do.
    pub async fn log_states(self) {
        let (mut state, mut faults) = (RunState::Running, 0);
        loop {
            let (now, latest) = (self.image().state, self.image().faults.clone());
            if let (count, Some(fault)) = latest
                && std::mem::replace(&mut faults, count) != count
            {
                tracing::error!(%fault, "the logic has faulted");
            }
            if std::mem::replace(&mut state, now) != now {
                tracing::info!("the logic is {}", now.name());
            }
            self.shared.state_changed.notified().await;
        }
    }
}
