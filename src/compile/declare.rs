//! Gives every variable and pin its name, and every wire and block its node.

use std::collections::HashMap;
use std::sync::Arc;

use super::network::{Context, Input, Network, Node, Work};
use super::symbols::{GroupSymbol, Symbol, SymbolId, qualified};
use crate::config::{BlockConfig, Config, Graph, Plain, VariableConfig, Wire};
use crate::diagnostic::{Located, Report, Span};
use crate::library::{self, BlockType, Builtin, Function};
use crate::plant::{Details, Group, GroupKind, Kind, SystemSlots};
use crate::value::json::{self, Spelling};
use crate::value::{Number, Slot, Type};

pub fn declare<'a>(config: &'a Config, report: &mut Report) -> (Network<'a>, SystemSlots) {
    let mut declarer = Declarer { network: Network::default(), report, described: HashMap::new() };
    declarer.add_group("system", GroupKind::Folder, None, Span::default());
    declarer.graph(&config.graph, &Context::default());
    let system = SystemSlots::declare(|name, ty, description| {
        let slot = declarer.network.layout.allocate_type(&ty);
        let details = Details { description: Some(description.to_owned()), ..Details::default() }.into();
        let symbol = Symbol { ty: Some(ty), slot, kind: Kind::System, span: Span::default(), producer: None, details };
        declarer.network.symbols.add(format!("system.{name}"), symbol);
        slot
    });
    (declarer.network, system)
}

struct Declarer<'a, 'r> {
    network: Network<'a>,
    report: &'r mut Report,
    /// Details that are only a description, shared between the pins that have it.
    described: HashMap<&'static str, Arc<Details>>,
}

/// A block that is being declared.
struct Instance<'a> {
    name: String,
    config: &'a BlockConfig,
    /// Of the graph around it.
    context: Context,
}

pub fn decode(ty: &Type, plain: &Plain, report: &mut Report) -> Option<Vec<u64>> {
    json::decode(ty, &plain.value, Spelling::Typed).map_err(|why| report.error(plain.span, why)).ok()
}

/// What `config` says of a variable of type `ty`.
pub fn details(config: &VariableConfig, ty: Option<&Type>, report: &mut Report) -> Details {
    let ordered =
        ty.and_then(|ty| ty.innermost().scalar()).filter(|scalar| scalar.is_numeric() || scalar.is_temporal());
    let [min, max] = [&config.min, &config.max].map(|limit| match (limit, ty, ordered) {
        (Some(limit), _, Some(scalar)) => Some(decode(&scalar.into(), limit, report)?[0]),
        (Some(limit), Some(ty), None) => {
            report.error(limit.span, format!("{ty} has no `min` or `max`"));
            None
        }
        _ => None,
    });
    if let (Some(low), Some(high), Some(scalar), Some(written)) = (min, max, ordered, &config.max)
        && Number::of(scalar, low) > Number::of(scalar, high)
    {
        report.error(written.span, "`max` is below `min`");
    }
    if let (Some(writable), Some(wire)) = (config.writable, &config.from) {
        let error = report.error(writable, format!("`{}` has two writers: clients and its wire", config.name.value));
        error.also(wire.span(), "the wire").help("keep either `writable` or `from`");
    }
    Details {
        writable: config.writable.is_some(),
        min,
        max,
        unit: config.unit.clone(),
        description: config.description.clone(),
    }
}

impl<'a> Declarer<'a, '_> {
    fn graph(&mut self, graph: &'a Graph, context: &Context) {
        for variable in &graph.variables {
            self.variable(variable, context);
        }
        for block in &graph.blocks {
            self.block(block, context);
        }
    }

    /// The full name, if it is free.
    fn claim(&mut self, name: &Located<String>, context: &Context) -> Option<String> {
        let name = Located::new(qualified(&context.prefix, &name.value).into_owned(), name.span);
        self.network.symbols.is_free(&name, self.report).then_some(name.value)
    }

    fn add_group(&mut self, name: &str, kind: GroupKind, description: Option<String>, span: Span) -> &mut GroupSymbol {
        let symbol = GroupSymbol { group: Group { kind, description }, span, builtin: None, broken: false };
        self.network.symbols.groups.entry(name.into()).or_insert(symbol)
    }

    fn variable(&mut self, config: &'a VariableConfig, context: &Context) {
        let Some(name) = self.claim(&config.name, context) else { return };
        let ty = config.ty.as_ref().and_then(|ty| self.network.types.resolve(ty, self.report));
        let details = details(config, ty.as_ref(), self.report);
        let initial = ty.as_ref().map(|ty| self.initial_value(config, ty, &details)).unwrap_or_default();
        let slot = self.network.layout.allocate(&initial);
        let symbol =
            Symbol { ty, slot, kind: Kind::Declared, span: config.name.span, producer: None, details: details.into() };
        let target = self.network.symbols.add(name, symbol);
        if let Some(wire) = &config.from {
            self.network.add_wire(context.clone(), target, wire);
        }
    }

    fn initial_value(&mut self, config: &VariableConfig, ty: &Type, details: &Details) -> Vec<u64> {
        let Some(init) = &config.init else {
            let mut words = ty.initial();
            if config.from.is_none() {
                details.clamp(ty, &mut words);
            }
            return words;
        };
        let Some(words) = decode(ty, init, self.report) else { return ty.initial() };
        if let Err(why) = details.check_range(ty, &words) {
            self.report.error(init.span, why);
        }
        words
    }

    fn block(&mut self, config: &'a BlockConfig, context: &Context) {
        let Some(name) = self.claim(&config.name, context) else { return };
        let builtin = config.ty.as_ref().and_then(|ty| {
            library::find(&ty.value).or_else(|| {
                self.report.unknown(ty.span, "block type", &ty.value, library::names());
                None
            })
        });
        let kind = GroupKind::Block(builtin.as_ref().map_or("", Builtin::name).into());
        let group = self.add_group(&name, kind, config.description.clone(), config.name.span);
        (group.broken, group.builtin) = (builtin.is_none(), builtin.clone());
        let instance = Instance { name, config, context: context.clone() };
        match builtin {
            Some(Builtin::Block(ty)) => self.builtin_block(&instance, ty),
            Some(Builtin::Function(function)) => self.function(&instance, function),
            None => self.check_wires_only(&instance, config.inputs.iter().map(|(_, wire)| wire)),
        }
    }

    /// For wires that lead to no pin: their own mistakes are still worth reporting.
    fn check_wires_only(&mut self, instance: &Instance, wires: impl Iterator<Item = &'a Wire>) {
        for wire in wires {
            let unwritable_name = format!("#{}", self.network.symbols.values.len());
            let target = self.pin(instance, &unwritable_name, Kind::Input, None, 0, "");
            self.network.add_wire(instance.context.clone(), target, wire);
        }
    }

    fn pin(
        &mut self,
        instance: &Instance,
        name: &str,
        kind: Kind,
        ty: Option<Type>,
        slot: Slot,
        doc: &'static str,
    ) -> SymbolId {
        let description = || Some(doc.trim().to_owned()).filter(|doc| !doc.is_empty());
        let details = self
            .described
            .entry(doc)
            .or_insert_with(|| Details { description: description(), ..Details::default() }.into());
        let producer = (kind == Kind::Output).then_some(self.network.nodes.len());
        let symbol = Symbol { ty, slot, kind, span: instance.config.name.span, producer, details: details.clone() };
        self.network.symbols.add(format!("{}.{name}", instance.name), symbol)
    }

    /// The wires by the position that `position` gives their pin, and EN's apart.
    fn sort_wires(
        &mut self,
        instance: &Instance<'a>,
        position: impl Fn(&str) -> Option<usize>,
        explain: impl Fn(&Located<String>, &mut Report),
    ) -> (Vec<Option<&'a Wire>>, Option<&'a Wire>) {
        let mut wired: Vec<Option<&(Located<String>, Wire)>> = vec![None];
        for input @ (pin, wire) in &instance.config.inputs {
            let Some(index) =
                position(&pin.value).map(|index| index + 1).or(pin.value.eq_ignore_ascii_case("EN").then_some(0))
            else {
                explain(pin, self.report);
                self.check_wires_only(instance, [wire].into_iter());
                continue;
            };
            wired.resize(wired.len().max(index + 1), None);
            if let Some((first, _)) = wired[index].replace(input) {
                self.report
                    .error(pin.span, format!("the pin `{}` is wired twice", pin.value))
                    .also(first.span, "first here");
            }
        }
        let mut wires: Vec<_> = wired.into_iter().map(|input| input.map(|(_, wire)| wire)).collect();
        let enable = wires.remove(0);
        (wires, enable)
    }

    /// Declares EN and ENO for the node just added, which then runs only while EN is TRUE.
    fn enable(&mut self, instance: &Instance, wire: Option<&'a Wire>) -> Context {
        let layout = &mut self.network.layout;
        let slot = if wire.is_some() { layout.allocate(&[1]) } else { layout.constant(&[1]) };
        let input = self.pin(instance, "EN", Kind::Input, Some(Type::BOOL), slot, "The block runs while this is TRUE");
        let output = self.pin(instance, "ENO", Kind::Output, Some(Type::BOOL), slot, "Follows EN");
        let Some(wire) = wire else {
            self.network.symbols[output].producer = None;
            return instance.context.clone();
        };
        self.network.add_wire(instance.context.clone(), input, wire);
        let enables = instance.context.enables.iter().copied().chain([input]).collect();
        Context { enables, ..instance.context.clone() }
    }

    /// Adds the node that the outputs just declared wait for.
    fn add_node(&mut self, instance: &Instance, work: Work<'a>, enable: Option<&'a Wire>) {
        let node = self.network.nodes.len();
        self.network.nodes.push(Node { context: instance.context.clone(), work });
        self.network.nodes[node].context = self.enable(instance, enable);
    }

    fn builtin_block(&mut self, instance: &Instance<'a>, ty: Arc<BlockType>) {
        let input_count = ty.inputs().count();
        let explain = |pin: &Located<String>, report: &mut Report| {
            let names: Vec<&str> = ty.inputs().map(|field| field.name.as_str()).chain(["EN"]).collect();
            let error = report.unknown_among(pin.span, &format!("{} input pin", ty.layout.name), &pin.value, &names);
            if ty.pin(&pin.value).is_some() {
                error.help(format!(
                    "that is an output: other wires read it as `{}.{}`",
                    instance.config.name.value, pin.value
                ));
            }
        };
        let (wires, enable) =
            self.sort_wires(instance, |name| ty.pin(name).filter(|index| *index < input_count), explain);
        let own = self.network.layout.allocate(&ty.layout.initial[ty.own_offset() as usize..]);
        let mut inputs = Vec::with_capacity(input_count);
        for (index, (field, notes)) in ty.layout.fields.iter().zip(&ty.pins).enumerate() {
            if index < input_count {
                let default = self.network.layout.constant(field.of(&ty.layout.initial));
                let pin = self.pin(instance, &field.name, Kind::Input, Some(field.ty.clone()), default, notes.doc);
                inputs.push(Input { pin, wire: wires.get(index).copied().flatten(), separate: false });
            } else {
                self.pin(
                    instance,
                    &field.name,
                    Kind::Output,
                    Some(field.ty.clone()),
                    own + field.offset - ty.own_offset(),
                    notes.doc,
                );
            }
        }
        self.add_node(instance, Work::Block { ty, inputs, own }, enable);
    }

    fn function(&mut self, instance: &Instance<'a>, function: Arc<Function>) {
        let explain = |pin: &Located<String>, report: &mut Report| {
            let names = [function.inputs, &["EN"]].concat();
            report.unknown_among(pin.span, &format!("{} input pin", function.name), &pin.value, &names);
        };
        let (mut wires, enable) = self.sort_wires(instance, |name| function.input_index(name), explain);
        wires.resize(wires.len().max(function.inputs.len()), None);
        let span = instance.config.ty.as_ref().map_or(instance.config.name.span, |ty| ty.span);
        if let Some(gap) = wires.iter().skip(function.inputs.len()).position(Option::is_none) {
            let missing = function.input_name(function.inputs.len() + gap);
            self.report.error(span, format!("`{missing}` is not wired, though a later input is"));
            wires.truncate(function.inputs.len() + gap);
        }
        let pin = |(index, wire)| Input {
            pin: self.pin(instance, &function.input_name(index), Kind::Input, None, 0, ""),
            wire,
            separate: false,
        };
        let inputs = wires.into_iter().enumerate().map(pin).collect();
        let output = self.pin(instance, "OUT", Kind::Output, None, 0, "");
        self.add_node(instance, Work::Function { function, span, inputs, output }, enable);
    }
}
