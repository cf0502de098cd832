//! Turns a network into the graphs that the engine runs: one for each task, or one for a composite that code calls.

use super::assembly::{Assembly, Ordered};
use super::families::Families;
use super::latches::{Latches, LoopTable};
use super::nodes::{self, NodeEmitter};
use super::schedule::{Scheduler, Step};
use crate::compile::passes::ranges;
use crate::config::TaskConfig;
use crate::engine::{CalledComposite, Graph, Held, Task, moves};
use crate::value::{Field, Role, Slot, StructType};

/// What has been emitted is given back this often, so that a large plant never holds both its IR and its code.
const NODES_A_TRIM: usize = 1 << 14;

pub fn tasks(ordered: &mut Ordered, families: Families, tasks: &[TaskConfig], assembly: &mut Assembly) {
    let results = ordered
        .network
        .nodes
        .iter()
        .zip(&families.strides)
        .flat_map(|(node, stride)| nodes::results(node, *stride, &ordered.network, assembly));
    assembly.program.results = ranges::merged(results);
    let graphs = tasks.iter().map(|task| (Scheduler::default(), Latches::new(&task.name))).collect();
    let (graphs, _) = emit(ordered, families, graphs, None, assembly);
    let task = |(task, graph): (&TaskConfig, Graph)| Task {
        name: task.name.clone(),
        period: task.period,
        event: task.event,
        graph,
    };
    assembly.program.tasks = tasks.iter().zip(graphs).map(task).collect();
}

/// For the instance `name`, whose pins are at `frame`. It must follow [`tasks`].
pub fn composite(ordered: &mut Ordered, (name, frame, pins): (&str, Slot, &StructType), assembly: &mut Assembly) {
    let copies = |role| {
        let symbols = &ordered.network.symbols;
        let copy = |field: &Field| {
            let (inner, outer) = (symbols[symbols.find(&format!("{name}.{}", field.name))?].slot, frame + field.offset);
            let [from, to] = if role == Role::Input { [outer, inner] } else { [inner, outer] };
            Some([from, to, moves::width(&field.ty)])
        };
        Vec::from_iter(pins.fields.iter().filter(|field| field.role == role).filter_map(copy).flatten())
    };
    let (latches, last) = (Latches::called(copies(Role::Input)), Step::run(moves::copy, copies(Role::Output)));
    let (graphs, held) =
        emit(ordered, Families::find(ordered), vec![(Scheduler::default(), latches)], Some(last), assembly);
    let program = &mut assembly.program;
    program
        .composites
        .insert(frame, CalledComposite { graph: program.tasks.len() + program.called_graphs.len(), held });
    program.called_graphs.extend(graphs);
}

/// `last` ends the first graph. Also returns what holds while the nodes cannot run.
fn emit(
    ordered: &mut Ordered,
    mut families: Families,
    mut graphs: Vec<(Scheduler, Latches)>,
    mut last: Option<Step>,
    assembly: &mut Assembly,
) -> (Vec<Graph>, Vec<Held>) {
    let (mut loops, mut pins, mut held) = (LoopTable::default(), Vec::new(), Vec::new());
    for position in 0..ordered.order.sequence.len() {
        let id = ordered.order.sequence[position];
        let (scheduler, latches) = &mut graphs[ordered.network.nodes[id].task];
        let family = families.of[id];
        let mut emitter = NodeEmitter {
            id,
            ordered,
            assembly,
            latches,
            families: &mut families,
            temporaries: 0,
            loops: &mut loops,
            steps: Vec::new(),
            pins: &mut pins,
        };
        held.extend(emitter.emit());
        scheduler.add((id, family), emitter.steps, &ordered.order.dependencies.0[id]);
        ordered.network.nodes[id].forget_values();
        if (position + 1).is_multiple_of(NODES_A_TRIM) {
            crate::heap::trim();
        }
    }
    for (pin, slot, ty) in pins {
        (ordered.network.symbols[pin].slot, ordered.network.symbols[pin].ty) = (slot, Some(ty));
    }
    let finish = |(mut scheduler, latches): (Scheduler, Latches)| {
        let (first, end) = latches.finish(ordered, assembly);
        scheduler.add_alone([end].into_iter().chain(last.take()));
        scheduler.finish(first)
    };
    (graphs.into_iter().map(finish).collect(), held)
}
