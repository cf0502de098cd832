//! Compiles the config again, and has the scan thread swap it in.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use indexmap::IndexSet;
use tokio::task::block_in_place;

use super::scan_thread::Command;
use super::{Caller, Handle, Protocol, WriteError, access};
use crate::config::Role;
use crate::plant::{Changes, GivenAddress, Plant};
use crate::scheduler::Swap;
use crate::source::diagnostic::Report;
use crate::{compile, config};

/// Where the running plant came from.
#[derive(Default)]
pub struct Origin {
    pub config: PathBuf,
    /// Every file and folder that it depends on, and those that the last try looked for.
    pub files: Vec<String>,
    pub listeners: Vec<(Protocol, SocketAddr)>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Reload {
    Asked,
    /// Only tells what would change.
    DryRun,
    /// Nobody has said that the files are whole.
    Unattended,
}

#[derive(Debug, thiserror::Error)]
pub enum ReloadError {
    #[error("{0}")]
    BadConfig(String),
    #[error("changing {} takes a restart", .0.join(", "))]
    NeedsRestart(Vec<&'static str>),
    #[error(
        "it would give anonymous {0} clients more rights, and the file may be only half written; if that is meant, send SIGHUP or POST /api/v1/reload"
    )]
    OpensUp(&'static str),
    #[error(transparent)]
    Refused(#[from] WriteError),
}

impl Origin {
    /// The plant, and the warnings.
    fn compile(&mut self, addresses: &[GivenAddress]) -> Result<(Plant, String), ReloadError> {
        let mut report = Report::default();
        let plant =
            config::load(&self.config, &mut report).and_then(|config| compile::compile(config, addresses, &mut report));
        let earlier = std::mem::take(&mut self.files).into_iter().filter(|_| plant.is_none());
        self.files = report
            .files()
            .into_iter()
            .chain(earlier.filter(|path| Path::new(path).exists()))
            .collect::<IndexSet<_>>()
            .into_iter()
            .collect();
        Ok((plant.ok_or_else(|| ReloadError::BadConfig(report.render()))?, report.render()))
    }
}

impl Handle {
    /// A bad config changes nothing, and neither does a dry run.
    pub async fn reload(&self, caller: &Caller, kind: Reload) -> Result<Changes, ReloadError> {
        self.require(caller, Role::Engineer)?;
        let (handle, caller) = (self.clone(), caller.clone());
        let mut origin = self.shared.origin.clone().lock_owned().await;
        // A task of its own, so that a client who hangs up cannot leave it half done.
        let reload = tokio::spawn(async move {
            let result = handle.reload_from(&mut origin, kind).await;
            crate::heap::trim();
            match &result {
                _ if kind == Reload::DryRun => return result,
                Ok(Changes { added, removed, reset, safe_values_owed, warnings, .. }) => {
                    if !safe_values_owed.is_empty() {
                        let tags = safe_values_owed.join(", ");
                        tracing::warn!(
                            tags,
                            "these outputs were removed or moved, and are still owed their safe values"
                        );
                    }
                    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
                    tracing::info!(client = %caller, added = added.len(), removed = removed.len(), reset = reset.len(), "reload");
                }
                Err(error) => {
                    tracing::error!(client = %caller, "the reload is refused, and nothing has changed:\n{error}")
                }
            }
            handle.metrics().reloads.with_label_values(&[if result.is_ok() { "applied" } else { "refused" }]).inc();
            result
        });
        reload.await.unwrap_or_else(|error| Err(ReloadError::BadConfig(format!("the compiler failed: {error}"))))
    }

    pub async fn config_files(&self) -> Vec<String> {
        self.shared.origin.lock().await.files.clone()
    }

    async fn reload_from(&self, origin: &mut Origin, kind: Reload) -> Result<Changes, ReloadError> {
        let addresses =
            self.shared.saver.lock().await.as_ref().map(|saver| saver.keeper.addresses.clone()).unwrap_or_default();
        let (old, (new, warnings)) = (self.plant(), block_in_place(|| origin.compile(&addresses))?);
        let fixed = old.needs_restart_for(&new);
        if !fixed.is_empty() {
            return Err(ReloadError::NeedsRestart(fixed));
        }
        let opened =
            origin.listeners.iter().find(|(protocol, address)| access::opens_up(*protocol, *address, &old, &new));
        if let Some((protocol, _)) = opened.filter(|_| kind == Reload::Unattended) {
            return Err(ReloadError::OpensUp(protocol.name()));
        }
        let mut swap = block_in_place(|| Swap::new(&old, new));
        let Changes { added, removed, changed, .. } = swap.carry.changes.clone();
        let mut changes = if kind == Reload::DryRun {
            let image = self.image().clone();
            let mut changes =
                swap.carry.apply((&old, &image.memory), (&swap.plant, swap.engine.memory_mut()), &swap.stored);
            changes.warnings.extend(image.forces.iter().filter_map(|forced| forced.moved_to(&swap.plant).err()));
            changes
        } else {
            let changes = self.swap_in(swap).await?;
            Changes { safe_values_owed: self.outputs().still_owed().await, ..changes }
        };
        changes.warnings.extend(Some(warnings).filter(|warnings| !warnings.is_empty()));
        Ok(Changes { added, removed, changed, ..changes })
    }

    async fn swap_in(&self, mut swap: Swap) -> Result<Changes, ReloadError> {
        self.settle().await;
        let (mut saver, new, mut kept) = (self.shared.saver.lock().await, swap.plant.clone(), Vec::new());
        if let Some(saver) = &mut *saver {
            _ = self.save_image(saver, &self.image().clone(), &[]);
            (swap.stored, kept) = block_in_place(|| saver.keeper.restore(&new)).map_err(WriteError::NotStored)?;
        }
        // Only for the swap itself, so that a slow disk holds up no write but a retained one.
        let no_writes = self.shared.reloading.write().await;
        let (old, changes) = self.ask(|reply| Command::Swap(swap.into(), reply)).await??;
        drop(no_writes);
        self.outputs().catch_up();
        if let Some(saver) = &mut *saver {
            // The last values of what has left the config.
            _ = block_in_place(|| {
                saver.keeper.save(|leaf| {
                    Some(leaf.words(old.engine.memory())).filter(|_| old.carry.translate(leaf.slot).is_none())
                })
            });
            saver.keeper.adopt(&new, kept);
            _ = self.save_image(saver, &self.image().clone(), &[]);
        }
        Ok(changes)
    }
}
