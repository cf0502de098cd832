//! Forces, as clients ask for them.

use std::sync::Arc;

use super::scan_thread::Command;
use super::{Caller, Handle, Write, WriteError, wall_clock};
use crate::config::Role;
use crate::plant::{Forced, Plant};
use crate::value::json;

impl Handle {
    pub async fn force(&self, caller: &Caller, plant: &Arc<Plant>, write: Write) -> Result<(), WriteError> {
        self.require(caller, Role::Engineer)?;
        write.check(plant)?;
        let plant = plant.clone();
        self.to_the_end(caller, |handle, caller| async move { handle.lay_force(&caller, &plant, write).await }).await
    }

    async fn lay_force(&self, caller: &Caller, plant: &Plant, write: Write) -> Result<(), WriteError> {
        let _no_reload = self.shared.reloading.read().await;
        let (name, Write { part, words, .. }) =
            (plant.variables.part_name(&write.part), write.moved(plant, &self.plant())?);
        let (old, new) = (self.image().snapshot().read(&part).json(), json::encode(&part.ty, &words));
        let forced = Forced { name: name.clone(), part, words, by: caller.to_string(), since: wall_clock() };
        self.ask(|reply| Command::Force(forced.into(), reply)).await??;
        tracing::warn!(client = %caller, name, %old, %new, "force");
        Ok(())
    }

    pub async fn release(&self, caller: &Caller, name: &str) -> Result<(), WriteError> {
        self.require(caller, Role::Engineer)?;
        let name = name.to_owned();
        self.to_the_end(caller, |handle, caller| async move { handle.lift_force(&caller, &name).await }).await
    }

    async fn lift_force(&self, caller: &Caller, name: &str) -> Result<(), WriteError> {
        let value = || {
            let image = self.image();
            image.plant.variables.part(name).map(|part| image.snapshot().read(&part).json()).unwrap_or_default()
        };
        let old = value();
        self.ask(|reply| Command::Release(name.to_owned(), reply)).await??;
        tracing::info!(client = %caller, name, %old, new = %value(), "release");
        Ok(())
    }
}
