//! Warns of a block of the library that cannot work with the inputs that it is given.

use std::collections::HashSet;

use indexmap::IndexMap;

use super::accesses::Accesses;
use super::ranges;
use super::summary::{Access, Summaries};
use crate::compile::ir::expression::{Call, Callee, Expression, Place, Root};
use crate::compile::ir::network::{Network, Work};
use crate::compile::ir::unit::{self, Unit};
use crate::compile::layout::Layout;
use crate::engine::hardware::Hardware;
use crate::library::Demands;
use crate::plant::GroupKind;
use crate::source::diagnostic::{Report, Span};
use crate::value::{NameMap, NameRef, Origin, Role, Scalar};

pub struct Idle<'a> {
    /// Of the blocks that are written in YAML or ST, and shipped.
    pub shipped: NameMap<Demands<'a>>,
    /// Those of them that a user's block of the same name hides.
    pub hidden: HashSet<NameRef<'a>>,
    /// `None` for code that the plant does not run.
    pub hardware: Option<&'a Hardware>,
}

impl Idle<'_> {
    fn check_given<'w>(
        &self,
        demands: &Demands,
        is_given: impl Fn(usize) -> bool,
        default: impl Fn(usize) -> &'w [u64],
        span: Span,
        report: &mut Report,
    ) {
        // One that is given no signal at all is a spare, or is set by a test.
        if !demands.inputs.iter().enumerate().any(|(index, (name, _))| *name != "CYCLE" && is_given(index)) {
            return;
        }
        for missing in demands.missing(&is_given) {
            report
                .warning(span, format!("this {} cannot work without {missing}", demands.block))
                .help(format!("`gateway blocks {}` says what it takes", demands.block));
        }
        for input in (0..demands.inputs.len()).filter(|input| !is_given(*input)) {
            warn(demands, self.hardware.and_then(|has| demands.lacks(input, default(input), has)), span, report);
        }
    }

    fn check_constant(&self, demands: &Demands, input: usize, value: Option<&[u64]>, span: Span, report: &mut Report) {
        let Some(words) = value else { return };
        let why = demands.complaint(input, words).or_else(|| demands.lacks(input, words, self.hardware?));
        warn(demands, why, span, report);
    }

    pub fn check_wired(&self, network: &Network, layout: &Layout, report: &mut Report) {
        let symbols = &network.symbols;
        for node in &network.nodes {
            let Work::Block { ty, inputs, .. } = &node.work else { continue };
            let (Some(first), demands) = (inputs.first(), &ty.demands) else { continue };
            let is_given = |index: usize| {
                let (input, pin) = (&inputs[index], &ty.layout.fields[index]);
                input.wire.as_ref().is_some_and(|wire| !is_off(&pin.name, &wire.value))
                    || input.variable.is_some()
                    || symbols[input.pin].producer.is_some()
            };
            let default = |index: usize| ty.layout.fields[index].of(&ty.layout.initial);
            self.check_given(demands, is_given, default, symbols[first.pin].span, report);
            for (index, wire) in
                inputs.iter().enumerate().filter_map(|(index, input)| Some((index, input.wire.as_ref()?)))
            {
                self.check_constant(demands, index, wire.value.words(), wire.span, report);
            }
        }
        for (name, group) in &symbols.groups {
            let GroupKind::Block(ty) = &group.group.kind else { continue };
            let Some(demands) = self.shipped.get(&NameRef(ty)).filter(|_| !self.hidden.contains(&NameRef(ty))) else {
                continue;
            };
            let pins = demands.inputs.iter().map(|(pin, _)| Some(&symbols[symbols.find(&format!("{name}.{pin}"))?]));
            let Some(pins) = pins.collect::<Option<Vec<_>>>() else { continue };
            let default = |index: usize| layout.words(pins[index].slot..pins[index].slot + 1);
            let wire = |index: usize| match &network.nodes[pins[index].producer?].work {
                Work::Wire(wire) => Some(wire),
                _ => None,
            };
            let is_given = |index| wire(index).is_some_and(|wire| !is_off(demands.inputs[index].0, &wire.value));
            self.check_given(demands, is_given, default, group.span, report);
            for (index, wire) in (0..pins.len()).filter_map(|index| Some((index, wire(index)?))) {
                self.check_constant(demands, index, wire.value.words(), wire.span, report);
            }
        }
    }

    fn demands<'s>(&'s self, call: &'s Call) -> Option<&'s Demands<'s>> {
        match &call.callee {
            Callee::Block(block) => Some(&block.demands),
            _ => self.shipped.get(&NameRef(&call.layout.name)).filter(|_| call.layout.origin == Origin::StandardBlock),
        }
    }

    /// A pin may be given in any call, assigned, or have an initial value.
    pub fn check_called(&self, unit: &Unit, summaries: &Summaries, report: &mut Report) {
        let (mut calls, mut given, mut written) = (IndexMap::<u32, &Call>::new(), HashSet::new(), Vec::new());
        let locals = unit.layout.fields.iter().filter(|field| field.role == Role::Local && field.ty.is_block());
        let locals = HashSet::<u32>::from_iter(locals.map(|field| field.offset));
        let visit = &mut |access: Access, place: Option<&Place>| {
            let is_call = place.is_some_and(|place| place.ty.is_block());
            if access.root == Root::Own && access.usage.writes() && !is_call {
                written.push(access.range);
            }
        };
        let mut accesses = Accesses { summaries, visit };
        unit::walk(&unit.body, &mut |statement| {
            accesses.statement(statement);
            for call in statement.calls() {
                let (Some(demands), Some(instance)) = (self.demands(call), &call.instance) else { continue };
                for (index, value) in &call.arguments {
                    self.check_constant(demands, *index, value.words(), call.span, report);
                }
                if instance.root == Root::Own && locals.contains(&instance.offset) {
                    calls.entry(instance.offset).or_insert(call);
                    let arguments =
                        call.arguments.iter().filter(|(index, value)| !is_off(&call.layout.fields[*index].name, value));
                    given.extend(arguments.map(|(index, _)| (instance.offset, *index)));
                }
            }
        });
        let written = ranges::merged(written);
        for (start, call) in calls {
            let default = |index: usize| call.layout.fields[index].of(&call.layout.initial);
            let initial = |index: usize| {
                Some(call.layout.fields[index].of(&unit.layout.initial[start as usize..]))
                    .filter(|own| *own != default(index))
            };
            let is_given = |index: usize| {
                let pin = &call.layout.fields[index];
                let slots = start + pin.offset..start + pin.offset + pin.ty.slots();
                given.contains(&(start, index)) || ranges::find(&written, &slots).is_some() || initial(index).is_some()
            };
            let Some(demands) = self.demands(call) else { continue };
            self.check_given(demands, is_given, default, call.span, report);
            (0..demands.inputs.len())
                .for_each(|index| self.check_constant(demands, index, initial(index), call.span, report));
        }
    }
}

/// Whether a pin is as good as not given.
fn is_off(pin: &str, value: &Expression) -> bool {
    value.words() == Some(&[0]) && (matches!(value.ty.scalar(), Some(Scalar::Bool | Scalar::Time)) || pin == "KP")
}

fn warn(demands: &Demands, why: Option<String>, span: Span, report: &mut Report) {
    if let Some(why) = why {
        report.warning(span, format!("this {} cannot work: {why}", demands.block));
    }
}
