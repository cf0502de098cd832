//! Which devices a value comes from.

use std::collections::{HashMap, VecDeque};
use std::ops::Range;

use super::order::Order;
use crate::compile::ir::network::Network;
use crate::compile::ir::symbols::NodeId;
use crate::plant::{Device, Kind};
use crate::value::{NameMap, NameRef};

/// For each of `targets`, the devices whose tags or status reach it through any wire, block or shared variable.
pub fn of(targets: &[Range<NodeId>], network: &Network, order: &Order, devices: &[Device]) -> Vec<Vec<usize>> {
    let (mut feeders, symbols) = (vec![Vec::new(); targets.len()], &network.symbols);
    if devices.is_empty() || targets.iter().all(Range::is_empty) {
        return feeders;
    }
    // Nodes, and after them the shared variables.
    let mut readers: Vec<Vec<usize>> = vec![Vec::new(); network.nodes.len()];
    let mut shared = HashMap::new();
    for (id, uses) in order.uses.iter().enumerate() {
        for symbol in &uses.shares {
            let vertex = *shared.entry(*symbol).or_insert(readers.len());
            readers.resize(readers.len().max(vertex + 1), Vec::new());
            readers[id].push(vertex);
        }
    }
    let by_name: NameMap<usize> =
        devices.iter().enumerate().map(|(i, device)| (device.name.as_str().into(), i)).collect();
    let mut direct = Vec::new();
    for (node, read) in order.uses.iter().enumerate().flat_map(|(node, uses)| uses.reads.iter().map(move |r| (node, r)))
    {
        let symbol = &symbols[read.symbol];
        symbol.producer.iter().chain(shared.get(&read.symbol)).for_each(|source| readers[*source].push(node));
        if matches!(symbol.kind, Kind::Tag | Kind::Status) {
            let device = symbols.name(read.symbol).split('.').next().and_then(|name| by_name.get(&NameRef(name)));
            direct.extend(device.map(|device| (*device, node)));
        }
    }
    // A bit for each of 64 devices at a time.
    for first in (0..devices.len()).step_by(64) {
        let (mut fed, mut changed) = (vec![0_u64; readers.len()], VecDeque::new());
        for &(device, node) in direct.iter().filter(|(device, _)| (first..first + 64).contains(device)) {
            fed[node] |= 1 << (device - first);
            changed.push_back(node);
        }
        while let Some(source) = changed.pop_front() {
            for &reader in &readers[source] {
                if fed[source] & !fed[reader] != 0 {
                    fed[reader] |= fed[source];
                    changed.push_back(reader);
                }
            }
        }
        for (nodes, feeders) in targets.iter().zip(&mut feeders) {
            let bits = fed[nodes.clone()].iter().fold(0, |all, bits| all | bits);
            feeders.extend((0..64).filter(|bit| bits >> bit & 1 == 1).map(|bit| first + bit));
        }
    }
    feeders
}
