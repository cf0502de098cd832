//! Declares alarms: their variables, and a hidden place for each of their wires to end in.

use std::ops::Range;

use super::declarer::Declarer;
use crate::compile::check::network::Context;
use crate::compile::ir::symbols::{NodeId, Symbol};
use crate::config::Wire;
use crate::config::alarms::{AlarmConfig, LIMITS};
use crate::plant::alarms::{Alarm, AlarmSlots, Rule, Source, Totals, Wires};
use crate::plant::{Details, Device, GroupKind, Kind};
use crate::source::diagnostic::Span;
use crate::value::{Scalar, Slot};

const OFFLINE_SEVERITY: u16 = 700;
const FAULT_SEVERITY: u16 = 900;

pub struct Declared {
    /// Each with the nodes of its wires, the input first.
    pub all: Vec<(Alarm, Range<NodeId>)>,
    pub totals: Totals,
}

impl Declarer<'_, '_, '_> {
    pub(super) fn alarms(&mut self, configs: &[AlarmConfig], devices: &[Device], context: &Context) -> Declared {
        let mut total = |name, ty, description| self.alarm_variable(["system", name], ty, description, Span::default());
        let totals = Totals {
            active: total("alarms_active", Scalar::Dint, "How many alarms are active"),
            unacked: total("alarms_unacked", Scalar::Dint, "How many alarms wait for an acknowledgement"),
        };
        total("alarms_ack", Scalar::Bool, "Acknowledges all alarms");
        let fault = ("system.logic_fault".into(), "The logic has faulted".into(), FAULT_SEVERITY, Source::Fault);
        let offline = devices.iter().map(|Device { name, .. }| {
            (format!("{name}.status.offline"), format!("{name} does not answer"), OFFLINE_SEVERITY, Source::Device)
        });
        let mut all = Vec::from_iter(configs.iter().filter_map(|config| self.alarm(config, context)));
        for (name, message, severity, source) in offline.chain([fault]) {
            let slots = self.alarm_variables(&name, &message, Span::default());
            all.push((Alarm { name, message, severity, source, slots }, 0..0));
        }
        Declared { all, totals }
    }

    fn alarm(&mut self, config: &AlarmConfig, context: &Context) -> Option<(Alarm, Range<NodeId>)> {
        let name = self.claim(&config.name, context)?;
        let message = config.message.clone().unwrap_or(name.clone());
        let slots = self.alarm_variables(&name, &message, config.name.span);
        let (context, first) = (self.in_task(config.task.as_ref(), context), self.network.nodes.len());
        if let Some(task) = config.task.as_ref().filter(|_| self.tasks[context.task].event.is_some()) {
            self.report.error(task.span, "an alarm is checked in a task that has a cycle");
        }
        let mut end = |key: &str, ty: Scalar, wire: &Wire| {
            let symbol = Symbol::new(
                Some(ty.into()),
                self.network.layout.allocate(&[0]),
                Kind::Input,
                wire.span,
                self.shared(Details::default()),
            );
            let target = self.network.symbols.add(&format!("{name}: {key}"), Symbol { is_hidden: true, ..symbol });
            self.network.add_wire(context.clone(), target, wire);
            self.network.nodes.last_mut().into_iter().for_each(|node| node.may_move = config.task.is_none());
            self.network.symbols[target].slot
        };
        let has_limits = config.limits.iter().any(Option::is_some);
        let (key, ty) = if has_limits { ("value", Scalar::Lreal) } else { ("when", Scalar::Bool) };
        let &AlarmConfig { deadband, delay, raises_on_bad, severity, .. } = config;
        let wires = Wires {
            input: end(key, ty, &config.input),
            limits: std::array::from_fn(|index| {
                Some(end(LIMITS[index], Scalar::Lreal, config.limits[index].as_ref()?))
            }),
            suppress: config.suppress.as_ref().map(|wire| end("suppress", Scalar::Bool, wire)),
            ack: config.ack.as_ref().map(|wire| end("ack", Scalar::Bool, wire)),
            rule: Rule { has_limits, is_real: false, deadband, delay, raises_on_bad },
            task: context.task,
            watched: None,
            feeders: Vec::new(),
        };
        Some((Alarm { name, message, severity, source: Source::Wires(wires), slots }, first..self.network.nodes.len()))
    }

    fn alarm_variables(&mut self, name: &str, message: &str, span: Span) -> AlarmSlots {
        self.add_group(name, GroupKind::Alarm, Some(message.to_owned()), span);
        let mut variable = |own, description| self.alarm_variable([name, own], Scalar::Bool, description, span);
        let slots = AlarmSlots {
            active: variable("active", "The alarm's cause is there"),
            unacked: variable("unacked", "The alarm waits for an acknowledgement"),
            shelved: variable("shelved", "An operator has silenced the alarm for a time"),
            blind: variable("blind", "The alarm's input is bad, or the logic is not running"),
        };
        variable("ack", "Acknowledges the alarm");
        slots
    }

    fn alarm_variable(&mut self, [owner, own]: [&str; 2], ty: Scalar, description: &'static str, span: Span) -> Slot {
        let is_button = matches!(own, "ack" | "alarms_ack");
        let details = self.described.entry(description).or_insert_with(|| {
            let description = Some(description.to_owned());
            Details { writable: is_button, momentary: is_button, description, ..Details::default() }.into()
        });
        let slot = self.network.layout.allocate(&[0]);
        self.network.symbols.add_pin(
            owner,
            own,
            Symbol::new(Some(ty.into()), slot, Kind::Alarm, span, details.clone()),
        );
        slot
    }
}
