//! Merges a device's tags into few reads.

use super::operations::{self, most_values};
use crate::plant::{Device, Tag};
use crate::protocol::modbus::pdu::Area;
use crate::value::Time;

#[derive(Clone, Debug, PartialEq)]
pub struct Read {
    pub area: Area,
    pub poll: Time,
    /// By address.
    pub tags: Vec<usize>,
}

pub fn plan(device: &Device) -> Vec<Read> {
    let mut inputs: Vec<usize> = (0..device.tags.len()).filter(|tag| device.tags[*tag].output.is_none()).collect();
    let key = |tag: &usize| (device.tags[*tag].poll, operations::layout(&device.tags[*tag]).0);
    inputs.sort_by_key(key);
    let mut reads: Vec<Read> = Vec::new();
    for tag in inputs {
        let (area, poll) = (operations::area(&device.tags[tag]), device.tags[tag].poll);
        let [gap, most] =
            [device.settings.max_gap, device.settings.max_read].map(|limit| most_values(area.table, limit));
        let joins = |read: &&mut Read| {
            let so_far = &read.area.range;
            (read.poll, read.area.table) == (poll, area.table)
                && area.range.start <= so_far.end + gap
                && area.range.end.max(so_far.end) - so_far.start <= most
        };
        match reads.last_mut().filter(joins) {
            Some(read) => {
                read.area.range.end = read.area.range.end.max(area.range.end);
                read.tags.push(tag);
            }
            None => reads.push(Read { area, poll, tags: vec![tag] }),
        }
    }
    // A device with only outputs is read too, or its going away would not be noticed.
    if let (true, Some(output)) = (reads.is_empty(), device.tags.first()) {
        reads.push(Read { area: operations::area(output), poll: device.settings.poll, tags: Vec::new() });
    }
    reads
}

impl Read {
    /// Two reads with half of the tags each; `None` if it has but one.
    pub fn split(&self, tags: &[Tag]) -> Option<[Read; 2]> {
        let half = |half: &[usize]| {
            let areas = || half.iter().map(|tag| operations::area(&tags[*tag]).range);
            let range = areas().map(|range| range.start).min()?..areas().map(|range| range.end).max()?;
            Some(Read { area: Area { table: self.area.table, range }, poll: self.poll, tags: half.to_vec() })
        };
        let (first, second) = self.tags.split_at(self.tags.len() / 2);
        Some([half(first)?, half(second)?])
    }
}
