//! Declares a composite block by unfolding its graph under the instance's name.

use super::Declarer;
use super::blocks::Instance;
use crate::compile::catalogue::Realm;
use crate::compile::network::Context;
use crate::compile::symbols::SymbolId;
use crate::config::Composite;
use crate::plant::Kind;
use crate::source::diagnostic::{Located, Report, Span};

impl<'a> Declarer<'a, '_, '_> {
    pub(super) fn composite(&mut self, instance: &Instance<'a>, composite: &'a Composite, realm: Realm, span: Span) {
        let names: Vec<&str> = composite.inputs.iter().map(|input| input.name.value.as_str()).collect();
        let explain = |pin: &Located<String>, report: &mut Report| {
            report.unknown_among(pin.span, &format!("{} input pin", composite.name.value), &pin.value, &names);
        };
        let (wires, enable) =
            self.sort_wires(instance, |pin| names.iter().position(|name| name.eq_ignore_ascii_case(pin)), explain);
        let inside = Context { prefix: format!("{}.", instance.name).into(), realm, ..self.enable(instance, enable) };
        for (pin, wire) in self.unfold(composite, &inside, span).into_iter().zip(wires) {
            if let Some((pin, wire)) = pin.zip(wire) {
                self.network.add_wire(instance.context.clone(), pin, wire);
            }
        }
    }

    /// Returns the input pins.
    pub(super) fn unfold(&mut self, composite: &'a Composite, inside: &Context, span: Span) -> Vec<Option<SymbolId>> {
        let catalogue = self.network.catalogue;
        let Some(_entered) = catalogue.enter(&composite.name, span, self.report) else {
            self.network.symbols.groups.last_mut().into_iter().for_each(|(_, group)| group.broken = true);
            return Vec::new();
        };
        let inputs: Vec<_> = composite.inputs.iter().map(|input| self.variable(input, Kind::Input, inside)).collect();
        let outputs: Vec<_> =
            composite.outputs.iter().map(|output| self.variable(output, Kind::Output, inside)).collect();
        inputs.iter().chain(&outputs).flatten().for_each(|pin| self.network.symbols[*pin].is_pin = true);
        self.graph(&composite.graph, inside);
        inputs
    }
}
