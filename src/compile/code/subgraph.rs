//! A YAML composite that is called from code: a small plant of its own, run where the call stands.

use std::collections::HashMap;
use std::rc::Rc;

use super::Invocation;
use crate::compile::catalogue::Realm;
use crate::compile::emit::Emitter;
use crate::compile::network::Network;
use crate::compile::schedule::Op;
use crate::compile::symbols::Symbols;
use crate::compile::{declare, infer, lower, order};
use crate::config::Composite;
use crate::engine::moves;
use crate::value::{NameRef, Role, Slot};

#[derive(Default)]
pub struct Subgraphs {
    /// By the slot of the instance, since it may be called from several places.
    code: HashMap<Slot, Rc<Vec<Op>>>,
    /// Of their insides, to be added to the plant's.
    pub symbols: Vec<Symbols>,
}

impl Subgraphs {
    pub fn has_instance(&self, name: &str) -> bool {
        self.symbols
            .iter()
            .any(|inner| inner.groups.first().is_some_and(|(instance, _)| instance.eq_ignore_ascii_case(name)))
    }
}

impl<'d> Emitter<'_, 'd> {
    pub(super) fn subgraph(
        &mut self,
        composite: &'d Composite,
        realm: Realm,
        invocation: &Invocation,
        frame: Slot,
        instance: &str,
    ) {
        if self.is_in_copy {
            self.report
                .error(invocation.span, "a block written in YAML cannot be picked from an array by a variable index");
            return;
        }
        if !self.layout.subgraphs.code.contains_key(&frame) {
            let ops = self.compile_subgraph(composite, realm, invocation, frame, instance);
            self.layout.subgraphs.code.insert(frame, ops.into());
        }
        let ops = self.layout.subgraphs.code[&frame].clone();
        if self.layout.spend(ops.len()) {
            self.ops.extend(ops.iter().cloned());
        }
    }

    fn compile_subgraph(
        &mut self,
        composite: &'d Composite,
        realm: Realm,
        invocation: &Invocation,
        frame: Slot,
        instance: &str,
    ) -> Vec<Op> {
        let mut network = Network::new(self.catalogue, std::mem::take(self.layout));
        declare::declare_composite(&mut network, composite, realm, instance, invocation.span, self.report);
        lower::lower_code(&mut network, Some(self.symbols), self.report);
        let order = order::order(&mut network, self.report);
        infer::infer_function_types(&mut network, &order);
        let inside = lower::lower_inline(&mut network, &order, self.report);
        self.acts |= network.nodes.iter().any(|node| node.acts);
        let copies = |role| {
            let pins = invocation.layout.fields.iter().filter(move |field| field.role == role);
            let copy = |field: &crate::value::Field| {
                let (inner, outer) = (
                    network.symbols.values.get(&NameRef(&format!("{instance}.{}", field.name)))?.slot,
                    frame + field.offset,
                );
                let [from, to] = if role == Role::Input { [outer, inner] } else { [inner, outer] };
                Some(Op::Run { kernel: moves::copy, row: vec![from, to, moves::width(&field.ty)], place: None })
            };
            pins.filter_map(copy).collect::<Vec<_>>()
        };
        let ops = [copies(Role::Input), inside, copies(Role::Output)].concat();
        *self.layout = network.layout;
        self.layout.subgraphs.symbols.push(network.symbols);
        ops
    }
}
