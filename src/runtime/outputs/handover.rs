//! Takes the ledger from one plant to the next. An output is known by its place in its device, not by its name.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::account::{Account, AccountId, EntryId, Row};
use super::entry::{Entry, Want};
use super::ledger::Ledger;
use crate::config::{At, Link};
use crate::limits;
use crate::plant::{Device, Plant, Station, Tag};
use crate::register::Address;
use crate::value::{Name, NameRef, Time};

/// Where an output begins, and how many registers it has.
type Place = (Station, At, usize);

fn place(station: &Station, tag: &Tag) -> Place {
    (station.clone(), tag.at.clone(), tag.registers().map_or(1, |(_, range)| range.len()))
}

/// Each register, coil or node that a tag has a part of.
fn cells(tag: &Tag) -> Vec<At> {
    let Some((address, range)) = tag.registers() else { return vec![tag.at.clone()] };
    range.map(|index| At::Register(Address { index: index as u16, bit: None, ..address })).collect()
}

/// A device with no tags, through which the retired outputs of `old` are reached. Where the plant still talks to its
/// address, the plant knows best how, and a serial line cannot be opened twice.
fn stand_in(old: &Device, plant: &Plant) -> Device {
    let address = old.link.address();
    let neighbours = || {
        let is_shared = |new: &&Arc<Device>| matches!(new.link, Link::Modbus(_)) || new.name == old.name;
        plant.devices.iter().filter(|new| new.link.address() == address).filter(is_shared)
    };
    let same_unit = neighbours().find(|new| new.settings.unit == old.settings.unit);
    Device {
        name: old.name.clone(),
        link: same_unit.or_else(|| neighbours().next()).map_or(&old.link, |new| &new.link).clone(),
        settings: same_unit.map_or(&old.settings, |new| &new.settings).clone(),
        tags: Vec::new(),
        status: old.status,
    }
}

impl Ledger {
    fn new_id(&mut self) -> u64 {
        self.next_id += 1;
        self.next_id
    }

    fn open(&mut self, mut account: Account, is_offline: bool, now: Time) -> AccountId {
        let id = AccountId(self.new_id());
        if is_offline {
            account.is_offline = true;
            account.change_all(|entry| entry.went_offline(now));
        }
        self.homes.extend(account.rows.iter().map(|row| (row.id, id)));
        self.accounts.insert(id, account);
        id
    }

    /// Returns the retired outputs that there is no room to remember.
    pub fn reload(&mut self, plant: Arc<Plant>, now: Time) -> Vec<Arc<str>> {
        self.reloads += 1;
        self.homes.clear();
        let (mut earlier, mut offline) = (HashMap::<Place, Vec<_>>::new(), HashSet::new());
        for account in std::mem::take(&mut self.accounts).into_values() {
            offline.extend(account.is_offline.then(|| account.station.clone()));
            for row in account.rows {
                let is_retired = account.index.is_none();
                earlier.entry(place(&account.station, row.entry.tag())).or_default().push((row, is_retired));
            }
        }
        let mut outputs = plant.outputs.iter().peekable();
        self.places.clear();
        for (index, device) in plant.devices.iter().enumerate() {
            let (station, mut rows) = (device.station(), Vec::new());
            while let Some(output) = outputs.next_if(|output| output.device == index) {
                let name: Arc<str> = plant.variables.name(output.id).into();
                rows.push(match earlier.get_mut(&place(&station, &device.tags[output.tag])).and_then(Vec::pop) {
                    Some((mut row, false)) => {
                        row.entry.rebind(name, device.clone(), output.tag, now);
                        row
                    }
                    Some((mut row, true)) => {
                        row.entry.rebind(name, device.clone(), output.tag, now);
                        Row::new(row.id, row.entry, self.reloads)
                    }
                    None => {
                        let entry = Entry::new(name, device.clone(), output.tag);
                        Row::new(EntryId(self.new_id()), entry, self.reloads)
                    }
                });
            }
            let ids: Vec<EntryId> = rows.iter().map(|row| row.id).collect();
            let id = self.open(Account::new(device.clone(), Some(index), rows), offline.contains(&station), now);
            self.places.extend(ids.into_iter().filter_map(|entry| Some((id, self.accounts[&id].position(entry)?))));
        }
        self.plant = plant;
        self.retire(earlier.into_values().flatten(), &offline, now)
    }

    fn retire(
        &mut self,
        left: impl Iterator<Item = (Row, bool)>,
        offline: &HashSet<Station>,
        now: Time,
    ) -> Vec<Arc<str>> {
        let mut owed = Vec::new();
        for (mut row, was_retired) in left.filter(|(row, _)| row.entry.is_ours_to_make_safe()) {
            if !was_retired {
                row.since_reload = self.reloads;
                row.entry.want(Want::Safe, false, now);
            }
            if !row.entry.is_owed() {
                row.entry.release();
            }
            owed.extend((row.entry.is_owed() || row.entry.is_blind_bit()).then_some(row));
        }
        owed.sort_by_key(|row| (row.since_reload, row.id));
        let excess = owed.len().saturating_sub(limits::RETIRED_OUTPUTS);
        let forgotten = owed.drain(..excess).map(|row| row.entry.name).collect();
        self.find_successors(&mut owed);
        let mut stations = indexmap::IndexMap::<Station, Vec<Row>>::new();
        owed.into_iter().for_each(|row| stations.entry(row.entry.device.station()).or_default().push(row));
        for (station, rows) in stations {
            let device = stand_in(&rows[rows.len() - 1].entry.device, &self.plant);
            self.open(Account::new(device.into(), None, rows), offline.contains(&station), now);
        }
        forgotten
    }

    /// Two addresses may be one device, so an output at the same place in another counts too, if it came as this one
    /// left or later and either has the same device's name or cannot be read back.
    fn find_successors(&self, retired: &mut [Row]) {
        if retired.is_empty() {
            return;
        }
        let (mut by_cell, mut by_name) = (HashMap::<At, Vec<_>>::new(), crate::value::NameMap::default());
        for account in self.accounts.values() {
            for row in &account.rows {
                by_name.insert(Name::from(&*row.entry.name), row.id);
                cells(row.entry.tag())
                    .into_iter()
                    .for_each(|cell| by_cell.entry(cell).or_default().push((account, row)));
            }
        }
        for old in retired {
            let (station, tag) = (old.entry.device.station(), old.entry.tag());
            let may_be_same = |(account, row): &&(&Account, &Row)| {
                let can_be_read_back = row.address().is_some() && row.entry.tag().poll.is_some();
                let is_heir = row.since_reload >= old.since_reload
                    && (!can_be_read_back || account.device.name.eq_ignore_ascii_case(&old.entry.device.name));
                (is_heir || account.station == station) && row.entry.tag().overlaps(tag)
            };
            let sharing = cells(tag).into_iter().filter_map(|cell| by_cell.get(&cell)).flatten();
            let namesake = by_name.get(&NameRef(&old.entry.name)).copied();
            let mut successors: Vec<_> = sharing.filter(may_be_same).map(|(_, row)| row.id).chain(namesake).collect();
            successors.sort_unstable();
            successors.dedup();
            old.successors = successors;
        }
    }
}
