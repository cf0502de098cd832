//! Declares variables: type, limits, first value and wire.

use super::declarer::Declarer;
use crate::compile::check::network::Context;
use crate::compile::check::types::decode;
use crate::compile::ir::expression::SymbolId;
use crate::compile::ir::symbols::Symbol;
use crate::config::VariableConfig;
use crate::plant::{CellKind, Details, Kind};
use crate::source::diagnostic::Report;
use crate::value::{Number, Type, literal};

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
    if let Some(writable) = config.writable.filter(|_| ty.is_some_and(Type::has_pointer)) {
        report.error(writable, "clients cannot write a POINTER");
    }
    if let (Some(writable), Some(wire)) = (config.writable, &config.from) {
        let error = report.error(writable, format!("`{}` has two writers: clients and its wire", config.name.value));
        error.also(wire.span, "the wire").help("keep either `writable` or `from`");
    }
    let starts_true = config.init.as_ref().and_then(|init| literal::boolean(init.value.as_str()?)) == Some(true);
    let needs = [
        (ty.is_none_or(|ty| *ty == Type::BOOL), "only a BOOL can be momentary"),
        (config.writable.is_some(), "a momentary variable needs `writable: true`"),
        (!config.retain, "a momentary variable cannot be retained"),
        (!starts_true, "a momentary variable starts as FALSE"),
    ];
    if let Some((momentary, (_, why))) = config.momentary.zip(needs.into_iter().find(|(is_met, _)| !is_met)) {
        report.error(momentary, why);
    }
    Details {
        writable: config.writable.is_some(),
        momentary: config.momentary.is_some(),
        min,
        max,
        unit: config.unit.clone(),
        description: config.description.clone(),
    }
}

impl Declarer<'_, '_, '_> {
    pub(super) fn variable(&mut self, config: &VariableConfig, kind: Kind, context: &Context) -> Option<SymbolId> {
        let ty = config.ty.as_ref().and_then(|ty| self.network.catalogue.data_type(ty, context.realm, self.report));
        self.variable_of_type(config, ty, kind, context)
    }

    pub(super) fn variable_of_type(
        &mut self,
        config: &VariableConfig,
        ty: Option<Type>,
        kind: Kind,
        context: &Context,
    ) -> Option<SymbolId> {
        let name = self.claim(&config.name, context)?;
        let details = details(config, ty.as_ref(), self.report);
        let initial = ty.as_ref().map(|ty| self.initial_value(config, ty, &details, context)).unwrap_or_default();
        let layout = &mut self.network.layout;
        let is_scalar = ty.as_ref().is_some_and(|ty| ty.scalar().is_some());
        let slot = if is_scalar { layout.reserve(&initial) } else { layout.allocate(&initial) };
        ty.iter().for_each(|ty| self.add_cell(&name, ty, slot, CellKind::Variable, None));
        self.network.layout.retained.extend(config.retain.then(|| name.clone()));
        self.network.layout.recorded.extend(config.history.map(|history| (name.clone(), history)));
        let symbol = Symbol::new(ty, slot, kind, config.name.span, self.shared(details));
        let target = self.network.symbols.add(&name, symbol);
        if let Some(wire) = &config.from {
            let context = self.in_task(config.task.as_ref(), context);
            self.network.add_wire(context, target, wire);
            self.network.nodes.last_mut()?.may_move = config.task.is_none() && kind == Kind::Declared;
        } else if let Some(task) = &config.task {
            self.report.error(task.span, "only a variable with `from:` runs in a task");
        }
        Some(target)
    }

    fn initial_value(&mut self, config: &VariableConfig, ty: &Type, details: &Details, context: &Context) -> Vec<u64> {
        let Some(init) = &config.init else {
            let of_alias = config
                .ty
                .as_ref()
                .and_then(|syntax| self.network.catalogue.alias_initial(syntax, ty, context.realm, self.report));
            let mut words = of_alias.unwrap_or_else(|| ty.initial());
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
}
