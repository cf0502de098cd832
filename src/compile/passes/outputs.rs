//! What can be known of outputs before they run: which would fight, and which devices feed each.

use std::collections::{BTreeSet, HashMap};

use super::feeders;
use super::order::Order;
use crate::compile::ir::network::{Network, Work};
use crate::config::Link;
use crate::plant::{Device, OutputIndex, Station, Tag};
use crate::register::Table;
use crate::source::diagnostic::Report;

/// Until the symbols become variables, a tag's `part.id` is the index of its symbol.
fn symbol_of(tag: &Tag) -> usize {
    tag.part.id.0 as usize
}

pub fn list(devices: &[Device]) -> Vec<OutputIndex> {
    let mut outputs = Vec::new();
    for (device, tags) in devices.iter().map(|device| &device.tags).enumerate() {
        let driven = tags.iter().enumerate().filter(|(_, tag)| tag.output.is_some());
        outputs.extend(driven.map(|(index, tag)| OutputIndex { id: tag.part.id, device, tag: index }));
    }
    outputs.sort_by_key(|output| output.id);
    outputs
}

/// Tags that are only read may overlap, but two outputs would fight, under one device's name or under two.
pub fn report_clashes(network: &Network, devices: &[Device], report: &mut Report) {
    let stations: Vec<Station> = devices.iter().map(Device::station).collect();
    let mut outputs: Vec<(usize, &Tag)> =
        list(devices).iter().map(|output| (output.device, &devices[output.device].tags[output.tag])).collect();
    outputs.sort_by_cached_key(|(device, tag)| {
        let place: Result<(Table, u32), String> = tag
            .registers()
            .map(|(address, _)| (address.table, address.extent(1).start))
            .ok_or_else(|| tag.at.to_string());
        (stations[*device].address.clone(), stations[*device].unit, place)
    });
    let wire = |tag: &Tag| match &network.nodes[network.symbols[symbol_of(tag)].producer?].work {
        Work::Output(wire, _) => Some(wire.span),
        _ => None,
    };
    report_broadcasts(network, devices, &outputs, &stations, report);
    for &[(a, first), (b, second)] in outputs.array_windows() {
        if stations[a] != stations[b] || !first.overlaps(second) {
            continue;
        }
        let command = |tag: &Tag| {
            (wire(tag).map(|span| report.text(span)), tag.output.as_ref().map(|output| output.safe.clone()))
        };
        // Two that say the same do no harm.
        let agree = first.reads_as(second) && command(first) == command(second);
        let [first, second] = [first, second].map(|tag| network.symbols[symbol_of(tag)].span);
        let message = "two outputs overlap in the device";
        let complaint = if agree { report.warning(second, message) } else { report.error(second, message) };
        complaint.also(first, "the other");
        if a != b {
            let (first, second) = (&devices[a], &devices[b]);
            let same = if matches!(first.link, Link::Modbus(_)) { "address and `unit_id`" } else { "`url`" };
            complaint.help(format!("`{}` and `{}` are one device: they have the same {same}", first.name, second.name));
        }
    }
}

/// A broadcast would change an output behind the back of its own device's driver.
fn report_broadcasts(
    network: &Network,
    devices: &[Device],
    outputs: &[(usize, &Tag)],
    stations: &[Station],
    report: &mut Report,
) {
    for (index, device) in devices.iter().enumerate().filter(|(_, device)| device.settings.is_broadcast) {
        let hears =
            |other: usize| stations[other].address == stations[index].address && !devices[other].settings.is_broadcast;
        for tag in &device.tags {
            // A field is written with the rest of its register.
            if let Some((_, output)) =
                outputs.iter().find(|(other, output)| hears(*other) && tag.shares_a_register(output))
            {
                let [tag, output] = [tag, output].map(|tag| network.symbols[symbol_of(tag)].span);
                report.error(tag, "this broadcast would overwrite an output").also(output, "the output");
            }
        }
    }
}

/// An output waits for the devices that feed it.
pub fn find_feeders(network: &Network, order: &Order, devices: &mut [Device]) {
    let outputs = list(devices);
    let producer = |index: &OutputIndex| network.symbols[symbol_of(&devices[index.device].tags[index.tag])].producer;
    let nodes = Vec::from_iter(outputs.iter().map(|index| producer(index).map_or(0..0, |node| node..node + 1)));
    for (index, feeders) in outputs.iter().zip(feeders::of(&nodes, network, order, devices)) {
        if let Some(output) = &mut devices[index.device].tags[index.tag].output {
            output.feeders = feeders;
        }
    }
    share_feeders(devices, &outputs);
}

/// Bits of a register that cannot be read are always written together, so each waits for what feeds the others.
fn share_feeders(devices: &mut [Device], outputs: &[OutputIndex]) {
    let mut registers = HashMap::<_, Vec<&OutputIndex>>::new();
    for index in outputs {
        let (device, tag) = (&devices[index.device], &devices[index.device].tags[index.tag]);
        let is_blind = tag.poll.is_none() && !device.settings.workarounds.mask_write;
        if let Some((address, _)) = tag.registers().filter(|(address, _)| is_blind && address.bit.is_some()) {
            registers.entry((device.station(), address.index)).or_default().push(index);
        }
    }
    for bits in registers.values() {
        let own = bits.iter().filter_map(|bit| devices[bit.device].tags[bit.tag].output.as_ref());
        let feeders: BTreeSet<usize> = own.flat_map(|output| output.feeders.iter().copied()).collect();
        for bit in bits {
            let output = &mut devices[bit.device].tags[bit.tag].output;
            output.iter_mut().for_each(|output| output.feeders = feeders.iter().copied().collect());
        }
    }
}
