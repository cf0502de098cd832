//! Declares a composite block by unfolding its graph under the instance's name.

use super::Declarer;
use super::blocks::Instance;
use crate::compile::catalogue::Realm;
use crate::compile::network::Context;
use crate::config::Composite;
use crate::diagnostic::{Located, Report, Span};
use crate::limits;
use crate::plant::Kind;

impl<'a> Declarer<'a, '_> {
    /// Whether the type `name`, used at `span`, can be unfolded here.
    pub(super) fn may_enter(&mut self, name: &Located<String>, span: Span) -> bool {
        if let Some(first) = self.enclosing.iter().position(|outer| outer.span == name.span) {
            let chain: Vec<&str> =
                self.enclosing[first..].iter().chain([&name]).map(|name| name.value.as_str()).collect();
            self.report.error(span, format!("recursion: a block cannot contain itself: {}", chain.join(" → ")));
        } else if self.enclosing.len() >= limits::BLOCK_DEPTH {
            self.report.error(span, format!("blocks are nested more than {} deep", limits::BLOCK_DEPTH));
        } else {
            return !(self.report.is_full() && self.report.has_errors());
        }
        false
    }

    pub(super) fn composite(&mut self, instance: &Instance<'a>, composite: &'a Composite, realm: Realm) {
        let names: Vec<&str> = composite.inputs.iter().map(|input| input.name.value.as_str()).collect();
        let explain = |pin: &Located<String>, report: &mut Report| {
            report.unknown_among(pin.span, &format!("{} input pin", composite.name.value), &pin.value, &names);
        };
        let (wires, enable) =
            self.sort_wires(instance, |pin| names.iter().position(|name| name.eq_ignore_ascii_case(pin)), explain);
        let inside = Context { prefix: format!("{}.", instance.name).into(), realm, ..self.enable(instance, enable) };
        for (index, input) in composite.inputs.iter().enumerate() {
            if let (Some(pin), Some(Some(wire))) = (self.variable(input, Kind::Input, &inside), wires.get(index)) {
                self.network.add_wire(instance.context.clone(), pin, wire);
            }
        }
        for output in &composite.outputs {
            self.variable(output, Kind::Output, &inside);
        }
        self.enclosing.push(&composite.name);
        self.graph(&composite.graph, &inside);
        self.enclosing.pop();
    }
}
