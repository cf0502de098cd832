//! What all declarations share.

use std::sync::Arc;

use foldhash::HashMap;

use crate::compile::check::network::{Context, Network};
use crate::compile::ir::expression::SymbolId;
use crate::compile::ir::symbols::{GroupSymbol, Symbol, qualified};
use crate::config::size;
use crate::config::{BlockConfig, TaskConfig};
use crate::limits;
use crate::plant::{Cell, CellKind, Details, Group, GroupKind};
use crate::source::diagnostic::{Located, Report, Span};
use crate::value::{NameRef, Slot, Type};

/// A block that is being declared.
pub struct Instance<'a> {
    pub name: String,
    pub config: &'a BlockConfig,
    /// Of the graph around it.
    pub context: Context,
    /// Some of its pins' names are those of the variables that tune them.
    pub is_tuned: bool,
}

pub struct Declarer<'a, 'c, 'n> {
    pub network: &'n mut Network<'c, 'a>,
    pub report: &'n mut Report,
    /// Details that are only a description, shared between the pins that have it.
    pub described: HashMap<&'a str, Arc<Details>>,
    pub tasks: &'a [TaskConfig],
}

impl<'a> Declarer<'a, '_, '_> {
    /// `context`, in the task that `task` names.
    pub fn in_task(&mut self, task: Option<&Located<String>>, context: &Context) -> Context {
        let Some(task) = task else { return context.clone() };
        let found = self.tasks.iter().position(|known| known.name.eq_ignore_ascii_case(&task.value));
        if !context.prefix.is_empty() {
            self.report.error(task.span, "all of a composite runs in the task of its instance");
        } else if found.is_none() {
            self.report.unknown_among(
                task.span,
                "task",
                &task.value,
                &self.tasks.iter().map(|task| task.name.as_str()).collect::<Vec<_>>(),
            );
        }
        Context { task: found.unwrap_or(context.task), ..context.clone() }
    }

    /// Whether `name` may be declared.
    fn is_free(&mut self, name: &Located<String>) -> bool {
        let (symbols, report) = (&self.network.symbols, &mut *self.report);
        let key = NameRef(&name.value);
        let first = symbols
            .values
            .get(&name.value)
            .map(|symbol| symbol.span)
            .or(symbols.groups.get(&key).map(|group| group.span));
        match first {
            None if symbols.values.len() < limits::VARIABLES => return true,
            None => report.push(size::too_many_variables()),
            Some(_) if name.value.eq_ignore_ascii_case("system") => {
                report.error(name.span, "the name `system` is the gateway's own")
            }
            Some(first) => report
                .error(name.span, format!("the name `{}` is taken", name.value))
                .also(first, "by this")
                .help("variables, blocks, devices and alarms share one namespace, which ignores letter case"),
        };
        false
    }

    /// The full name, if it is free.
    pub fn claim(&mut self, name: &Located<String>, context: &Context) -> Option<String> {
        let name = Located::new(qualified(&context.prefix, &name.value).into_owned(), name.span);
        self.is_free(&name).then_some(name.value)
    }

    pub fn add_pin(&mut self, instance: &Instance, pin: &str, symbol: Symbol) -> SymbolId {
        let symbols = &mut self.network.symbols;
        if instance.is_tuned && symbols.find(&format!("{}.{pin}", instance.name)).is_some() {
            return symbols.add_pin(&format!("#{}", instance.name), pin, Symbol { is_hidden: true, ..symbol });
        }
        symbols.add_pin(&instance.name, pin, symbol)
    }

    /// Most variables have none of their own.
    pub fn shared(&mut self, details: Details) -> Arc<Details> {
        if details == Details::default() { self.described.entry("").or_default().clone() } else { details.into() }
    }

    pub fn add_cell(&mut self, name: &str, ty: &Type, slot: Slot, kind: CellKind, task: Option<usize>) {
        self.network.layout.cells.push(Cell::new(name, ty.clone(), slot, kind, task));
    }

    pub fn add_group(
        &mut self,
        name: &str,
        kind: GroupKind,
        description: Option<String>,
        span: Span,
    ) -> &mut GroupSymbol {
        let symbol = GroupSymbol { group: Group { kind, description }, span, builtin: None, broken: false };
        self.network.symbols.groups.entry(name.into()).or_insert(symbol)
    }
}
