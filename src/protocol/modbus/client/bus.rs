//! Shares one connection among the devices behind it. Writes go ahead of polls, but never starve them.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use super::connection::Connection;
use super::unit::Unit;
use crate::config::{Link, ModbusLink};
use crate::limits;
use crate::plant::Plant;
use crate::runtime::{DeviceWrite, Driver, Handle, Plants, WriteError};

/// How soon after a connection closes its devices are read again, at the latest.
const RECHECK: Duration = Duration::from_secs(1);

struct Bus {
    connection: Connection,
    units: Vec<Unit>,
    writes: mpsc::Receiver<DeviceWrite>,
    /// The unit whose outputs are looked at first.
    turn: usize,
    last_was_write: bool,
}

/// Runs the devices on `link` for as long as the plant has any.
pub async fn drive(link: ModbusLink, handle: Handle) {
    let (sender, writes) = mpsc::channel(limits::QUEUED_WRITES);
    let mut bus =
        Bus { connection: Connection::new(link.clone()), units: Vec::new(), writes, turn: 0, last_was_write: false };
    let (link, mut plants, mut ending) = (Link::Modbus(link), handle.plants(), handle.plants());
    loop {
        let plant = plants.borrow_and_update().clone();
        bus.abandon_outputs(plant.as_deref()).await;
        let ours = plant.iter().flat_map(|plant| {
            (0..plant.devices.len()).filter(|i| plant.devices[*i].link == link).map(move |i| (plant, i))
        });
        bus.units = ours.map(|(plant, index)| Unit::new(Driver::new(&handle, plant, index, &sender))).collect();
        let delays = bus.units.iter().map(|unit| unit.driver.device().settings.workarounds.connect_delay);
        let Some(delay) = delays.max() else { return };
        bus.connection.connect_delay = delay.to_duration();
        // A reload waits for the request under way. A shutdown does not: the safe values have a deadline.
        tokio::select! {
            () = bus.run(&mut plants) => {}
            _ = async { ending.wait_for(Option::is_none).await.map(drop) } => {}
        }
    }
}

impl Bus {
    async fn run(&mut self, plants: &mut Plants) {
        while !plants.has_changed().unwrap_or(true) {
            let next = self.units.iter().enumerate().filter_map(|(unit, u)| Some((u.next_read()?, unit))).min();
            let now = Instant::now();
            let is_starving = self.last_was_write && next.is_some_and(|((_, _, late), _)| late <= now);
            self.last_was_write = !is_starving && self.write_something().await;
            match next {
                _ if self.last_was_write => {}
                Some(((due, read, _), unit)) if due <= now => self.read(unit, read).await,
                _ => self.wait(next.map(|((due, ..), _)| due), plants).await,
            }
            if !self.units.iter().any(|unit| unit.driver.is_online()) {
                self.connection.replace_if_silent();
            }
            for unit in &mut self.units {
                unit.driver.flush(false).await;
            }
        }
    }

    async fn read(&mut self, unit: usize, read: usize) {
        let start = Instant::now();
        if let Err(error) = self.units[unit].read(read, &mut self.connection).await {
            self.units
                .iter_mut()
                .enumerate()
                .filter(|(other, _)| *other != unit)
                .for_each(|(_, other)| other.fail(&error, start));
        }
    }

    async fn write_something(&mut self) -> bool {
        // Clients take a turn like a unit, so that a flood of their writes cannot hold up a safe value.
        for _ in 0..=self.units.len() {
            self.turn = (self.turn + 1) % (self.units.len() + 1);
            if let Some(unit) = self.units.get_mut(self.turn) {
                if let Some((tag, words)) = unit.driver.due_output() {
                    unit.write_output(tag, words, &mut self.connection).await;
                    return true;
                }
            } else if let Ok(request) = self.writes.try_recv() {
                self.write_through(request).await;
                return true;
            }
        }
        false
    }

    async fn write_through(&mut self, request: DeviceWrite) {
        let is_target =
            |unit: &&mut Unit| unit.driver.index == request.device && Arc::ptr_eq(&unit.driver.plant, &request.plant);
        let verdict = match self.units.iter_mut().find(is_target) {
            Some(unit) => {
                let verdict = unit.write_through(&request, &mut self.connection).await;
                unit.driver.flush(true).await;
                verdict
            }
            None => Err(WriteError::Busy),
        };
        _ = request.reply.send(verdict);
    }

    async fn wait(&mut self, next_read: Option<Instant>, plants: &Plants) {
        let look = self
            .units
            .iter()
            .filter_map(|unit| unit.driver.output_interval())
            .min()
            .map(|interval| Instant::now() + interval);
        let mut plants = plants.clone();
        tokio::select! {
            () = sleep_until(next_read.into_iter().chain(look).min().unwrap_or_else(|| Instant::now() + RECHECK)) => {}
            Some(request) = self.writes.recv() => self.write_through(request).await,
            () = self.connection.broke() => self.units.iter_mut().for_each(|unit| unit.hurry(Instant::now() + RECHECK)),
            _ = plants.changed() => {}
        }
    }

    /// Writes the safe values of the outputs that `successor` does not take over; units that answer go first.
    async fn abandon_outputs(&mut self, successor: Option<&Plant>) {
        self.units.sort_by_key(|unit| !unit.driver.is_online());
        for unit in &mut self.units {
            let mut has_tried = false;
            for (tag, words) in unit.driver.abandoned_outputs(successor) {
                let is_worth_trying = unit.driver.is_online() || !std::mem::replace(&mut has_tried, true);
                if !(is_worth_trying && unit.write_output(tag, words, &mut self.connection).await) {
                    tracing::warn!(tag = unit.driver.tag_name(tag), "the safe value did not reach the device");
                }
            }
        }
    }
}
