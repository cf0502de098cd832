//! Completes the list of what a plant remembers, once its code is known.

use std::collections::HashSet;
use std::sync::Arc;

use crate::compile::ir::network::{Network, Work};
use crate::compile::layout::Layout;
use crate::config::HistoryConfig;
use crate::engine::CLOCK_OFFSET;
use crate::plant::{Cell, CellKind, Kind, Recorded, Variables};
use crate::source::diagnostic::Report;
use crate::value::{Name, Scalar, Type};

/// `called` are the names of the composites that code calls.
pub fn collect(network: &Network, layout: &mut Layout, called: &HashSet<Name>) -> Vec<Cell> {
    let mut cells = std::mem::take(&mut layout.cells);
    cells.push(Cell {
        retain: true,
        ..Cell::new("#clock_offset", Scalar::Time.into(), CLOCK_OFFSET, CellKind::Variable, None)
    });
    let Network { symbols, nodes } = network;
    let mut retained: HashSet<Name> = layout.retained.drain(..).map(Name::from).collect();
    for cell in cells.iter().filter(|cell| matches!(cell.kind, CellKind::Code) && cell.retains_any()) {
        // The insides of a composite that code calls are cells of their own, under its pins' prefix.
        let leaves = cell.leaves();
        let owners = leaves.iter().filter(|leaf| leaf.retain).filter_map(|leaf| Some(leaf.name.rsplit_once('.')?.0));
        retained.extend(owners.map(Name::from).filter(|owner| called.contains(owner)));
    }
    let mut is_covered = vec![false; layout.size()];
    for cell in &mut cells {
        let symbol = symbols.values.get(
            cell.name
                .rsplit('#')
                .next()
                .filter(|_| cell.is_shown() || cell.name.starts_with("#output"))
                .unwrap_or_default(),
        );
        if let (Some(symbol), CellKind::Variable) = (symbol, cell.kind) {
            cell.task = symbol.producer.map(|node| nodes[node].task);
            if symbol.is_free() && !symbol.is_shared && !symbol.details.writable {
                cell.kind = CellKind::Constant;
            }
        }
        let mut owners = cell.name.match_indices('.').map(|(dot, _)| &cell.name[..dot]).chain([&*cell.name]);
        cell.retain |= !retained.is_empty()
            && cell.is_shown()
            && symbol.is_none_or(|symbol| !symbol.details.momentary)
            && !matches!(cell.kind, CellKind::Constant)
            && owners.any(|owner| retained.contains(&Name::from(owner)));
        let covered = is_covered.iter_mut().skip(cell.slot as usize).step_by(cell.stride as usize);
        covered.take(cell.ty.slots() as usize).for_each(|slot| *slot = true);
    }
    for symbol in
        symbols.values.values().filter(|symbol| matches!(symbol.kind, Kind::Tag | Kind::Status | Kind::System))
    {
        let len = symbol.ty.as_ref().map_or(0, |ty| ty.slots() as usize);
        is_covered.iter_mut().skip(symbol.slot as usize).take(len).for_each(|slot| *slot = true);
    }
    let results = nodes.iter().filter_map(|node| match &node.work {
        Work::Function { output, .. } => Some((*output, node)),
        Work::Wire(wire) => Some((wire.target, node)),
        _ => None,
    });
    let inputs = nodes.iter().flat_map(|node| node.inputs().iter().map(move |input| (input.pin, node)));
    for (id, node) in results.chain(inputs) {
        let (symbol, slot) = (&symbols[id], symbols[id].slot);
        if let (Some(ty), Some(covered @ false)) = (&symbol.ty, is_covered.get_mut(slot as usize))
            && !layout.is_constant(slot)
        {
            *covered = true;
            cells.push(Cell::new(&symbols.name(id), ty.clone(), slot, CellKind::Pin, Some(node.task)));
        }
    }
    cells
}

pub fn recorded(
    wanted: Vec<(String, HistoryConfig)>,
    variables: &Variables,
    report: &mut Report,
) -> Vec<Arc<Recorded>> {
    let mut all = Vec::new();
    for (name, HistoryConfig { span, deadband, retention }) in wanted {
        let Some(id) = variables.find(&name).filter(|_| !report.has_errors()) else { continue };
        match &variables[id].ty {
            Type::Scalar(scalar) if scalar.is_numeric() || *scalar == Scalar::Time => {}
            Type::Scalar(_) | Type::String(_) | Type::Enum(_) if deadband == 0.0 => {}
            ty @ (Type::Scalar(_) | Type::String(_) | Type::Enum(_)) => {
                _ = report.error(span, format!("{ty} has no deadband"))
            }
            ty => {
                _ = report
                    .error(span, format!("{ty} cannot be recorded"))
                    .help("record a variable that takes one part of it")
            }
        }
        all.push(Arc::new(Recorded { id, name: name.into(), ty: variables[id].ty.clone(), deadband, retention }));
    }
    all.sort_by_key(|series| series.id);
    all
}
