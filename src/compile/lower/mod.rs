//! Turns the nodes of each task into its code.

mod node;
mod units;

pub use units::lower_code;

use super::emit::Emitter;
use super::latches::{Latches, Source};
use super::layout::Layout;
use super::network::{Network, NodeId};
use super::order::Order;
use super::schedule::{Op, Scheduler};
use super::typed::Place;
use crate::config::TaskConfig;
use crate::engine::Task;
use crate::source::diagnostic::Report;
use crate::value::{Time, Type};
use node::Lowerer;

pub fn lower(network: &mut Network, order: &Order, tasks: &[TaskConfig], report: &mut Report) -> Vec<Task> {
    let empty = |task: &TaskConfig| {
        Scheduler::new(Task { name: task.name.clone(), period: task.period, event: task.event, ..Task::default() })
    };
    let mut schedulers: Vec<Scheduler> = tasks.iter().map(empty).collect();
    let mut latches: Vec<Latches> = tasks.iter().map(|task| Latches::new(&task.name)).collect();
    let periods: Vec<Time> = tasks.iter().map(|task| task.period).collect();
    each_node(network, order, &mut latches, &periods, report, |id, task, ops| {
        schedulers[task].add(id, ops, &order.dependencies.0[id])
    });
    schedulers
        .into_iter()
        .zip(latches.into_iter().map(Latches::finish))
        .map(|(scheduler, [first, last])| scheduler.finish(first, last))
        .collect()
}

/// The operations of a network that has one task, in their order.
pub fn lower_inline(network: &mut Network, order: &Order, report: &mut Report) -> Vec<Op> {
    let (mut latches, mut all) = ([Latches::default()], Vec::new());
    each_node(network, order, &mut latches, &[], report, |_, _, ops| all.extend(ops));
    let [[first, last]] = latches.map(Latches::finish);
    first.into_iter().chain(all).chain(last).collect()
}

fn each_node(
    network: &mut Network,
    order: &Order,
    latches: &mut [Latches],
    periods: &[Time],
    report: &mut Report,
    mut take: impl FnMut(NodeId, usize, Vec<Op>),
) {
    let Network { symbols, nodes, layout, catalogue } = network;
    let mut untyped = None;
    for &id in &order.sequence {
        let (node, task) = (&nodes[id], nodes[id].context.task);
        let mut history = |place: &Place, layout: &mut Layout| {
            let symbol = &symbols[place.symbol?];
            let source = Source {
                slot: symbol.slot,
                len: symbol.ty.as_ref().map_or(0, Type::slots),
                settled: symbol.producer.is_some_and(|producer| nodes[producer].context.task == task),
                max_turns: order.max_turns_for(id, symbol),
            };
            Some(latches[task].earlier(
                (symbols.name(place.symbol?), symbol.ty.as_ref().unwrap_or(&Type::BOOL)),
                source,
                place.scans_back,
                layout,
            ))
        };
        let emitter = Emitter { history: Some(&mut history), ..Emitter::new(catalogue, symbols, layout, report) };
        let mut lowerer = Lowerer { id, node, order, emitter, period: periods.get(task).copied(), pins: Vec::new() };
        untyped = untyped.or(lowerer.lower().err());
        let (ops, pins) = (lowerer.emitter.ops, lowerer.pins);
        for (pin, slot, ty) in pins {
            (symbols[pin].slot, symbols[pin].ty) = (slot, Some(ty));
        }
        take(id, task, ops);
    }
    if let Some(span) = untyped.filter(|_| !report.has_errors()) {
        report.error(span, "nothing gives this function a type").help("wire an input to something whose type is known");
    }
}
