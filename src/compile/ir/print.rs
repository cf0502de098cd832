//! The IR as text, for `gateway graph --format ir`.

use std::fmt::Write;

use super::expression::{Assignment, Call, Expression, ExpressionKind, Operation, Place, Root};
use super::network::{Input, Node, Work};
use super::symbols::Symbols;
use super::unit::{Branch, Jump, Statement, StatementKind, Unit, Units};
use crate::value::{Role, StructType, Type, json};

pub struct Printer<'a> {
    pub symbols: &'a Symbols,
    pub units: &'a Units,
    /// The one whose code is being printed.
    pub unit: Option<&'a Unit>,
}

fn joined(parts: impl Iterator<Item = String>) -> String {
    parts.collect::<Vec<_>>().join(", ")
}

/// The field of `layout` that `offset` is in, and how far in.
fn field_at(layout: &StructType, offset: u32) -> (String, u32) {
    let field = layout.fields.iter().rev().find(|field| field.offset <= offset);
    field.map_or((String::new(), offset), |field| (field.name.clone(), offset - field.offset))
}

impl Printer<'_> {
    pub fn unit(&self, unit: &Unit, out: &mut String) {
        _ = writeln!(out, "{} {}", if unit.is_function { "function" } else { "block" }, unit.layout.name);
        for (fields, root) in [(&unit.layout.fields, "own"), (&unit.temps.fields, "temp")] {
            fields.iter().for_each(|field| _ = writeln!(out, "  {root}+{} {}: {}", field.offset, field.name, field.ty));
        }
        Printer { unit: Some(unit), ..*self }.statements(&unit.body, 1, out);
    }

    pub fn node(&self, node: &Node, out: &mut String) {
        let inputs = |inputs: &[Input]| {
            let wired = inputs.iter().filter_map(|input| input.wire.as_ref());
            joined(wired.map(|wire| format!("{} = {}", self.symbols.name(wire.target), self.value(&wire.value))))
        };
        let work = match &node.work {
            Work::Wire(wire) => format!("{} = {}", self.symbols.name(wire.target), self.value(&wire.value)),
            Work::Output(wire, _) => format!("output {} = {}", self.symbols.name(wire.target), self.value(&wire.value)),
            Work::Block { ty, inputs: given, .. } => format!("run {}({})", ty.layout.name, inputs(given)),
            Work::Function { operation, inputs: given, output } => {
                let ty = self.symbols[*output].ty.as_ref().unwrap_or(&Type::BOOL);
                format!("{} = {}({})", self.symbols.name(*output), operation_name(operation, ty), inputs(given))
            }
            Work::Code(code) => {
                let unit = self.units.get(code.unit).map_or("", |unit| &unit.layout.name);
                let references = joined(code.references.iter().map(|place| format!("&{}", self.place(place))));
                format!("run {unit} at {}({references})", code.name)
            }
            Work::Nothing => return,
        };
        let enables = joined(node.enables.iter().map(|pin| self.symbols.name(*pin).to_string()));
        _ = writeln!(out, "  {work}{}{enables}", if enables.is_empty() { "" } else { " while " });
    }

    fn statements(&self, statements: &[Statement], depth: usize, out: &mut String) {
        statements.iter().for_each(|statement| self.statement(statement, depth, out));
    }

    fn statement(&self, statement: &Statement, depth: usize, out: &mut String) {
        let mut line = |text: String, body: &[Statement]| {
            _ = writeln!(out, "{:1$}{text}", "", 2 * depth);
            self.statements(body, depth + 1, out);
        };
        let headed = |word: &str, branch: &Branch| format!("{word} {}", self.value(&branch.condition));
        let otherwise = match &statement.kind {
            StatementKind::If { branches, otherwise } => {
                for (index, branch) in branches.iter().enumerate() {
                    line(headed(if index == 0 { "if" } else { "elsif" }, branch), &branch.body);
                }
                otherwise
            }
            StatementKind::Case { selector, arms, otherwise } => {
                line(format!("case {}", self.value(selector)), &[]);
                for arm in arms {
                    line(
                        format!("of {}", joined(arm.labels.iter().map(|(first, last)| format!("{first}..{last}")))),
                        &arm.body,
                    );
                }
                otherwise
            }
            StatementKind::Assign(assignment) => return line(self.assignment(assignment), &[]),
            StatementKind::Call(call) => return line(self.call(call), &[]),
            StatementKind::Evaluate(value) => return line(self.value(value), &[]),
            StatementKind::For(each) => {
                let [from, to, by] = [&each.from, &each.to, &each.by].map(|value| self.value(value));
                return line(format!("for {} from {from} to {to} by {by}", self.place(&each.counter)), &each.body);
            }
            StatementKind::While(branch) => return line(headed("while", branch), &branch.body),
            StatementKind::Repeat(branch) => return line(headed("repeat until", branch), &branch.body),
            StatementKind::Chart(chart) => {
                line("before chart".into(), &chart.before);
                line("chart".into(), &chart.body);
                line("after chart".into(), &chart.after);
                for doubt in &chart.doubts {
                    let parts = Vec::from_iter(doubt.parts.iter().flat_map(|part| &chart.parts[*part]).cloned());
                    line(format!("mark if bad {}", self.value(&doubt.condition)), &parts);
                }
                return;
            }
            StatementKind::Jump(Jump::Continue) => return line("continue".into(), &[]),
            StatementKind::Jump(Jump::Exit) => return line("exit".into(), &[]),
            StatementKind::Jump(Jump::Return) => return line("return".into(), &[]),
        };
        if !otherwise.is_empty() {
            line("else".into(), otherwise);
        }
    }

    fn assignment(&self, assignment: &Assignment) -> String {
        format!("{} = {}", self.place(&assignment.target), self.value(&assignment.value))
    }

    fn call(&self, call: &Call) -> String {
        let argument = |(field, value): &(usize, Expression)| {
            let sign = if call.is_in_out(*field) { "&" } else { "" };
            format!("{} = {sign}{}", call.layout.fields[*field].name, self.value(value))
        };
        let instance = call.instance.as_ref().map_or(String::new(), |place| format!(" at {}", self.place(place)));
        let outputs: String = call.outputs.iter().map(|output| format!(" then {}", self.assignment(output))).collect();
        format!("call {}{instance}({}){outputs}", call.layout.name, joined(call.arguments.iter().map(argument)))
    }

    fn value(&self, value: &Expression) -> String {
        match &value.kind {
            ExpressionKind::Constant(words) => format!("{}#{}", value.ty, json::encode(&value.ty, words)),
            ExpressionKind::Load(place) => self.place(place),
            ExpressionKind::Address(place) => format!("&{}", self.place(place)),
            ExpressionKind::Aggregate(parts) => {
                format!(
                    "{{{}}}",
                    joined(parts.iter().map(|(offset, _, part)| format!("+{offset} = {}", self.value(part))))
                )
            }
            ExpressionKind::Apply(operation, arguments) => {
                format!(
                    "{}({})",
                    operation_name(operation, &value.ty),
                    joined(arguments.iter().map(|each| self.value(each)))
                )
            }
            ExpressionKind::Invoke(call) => self.call(call),
            ExpressionKind::WasShownBad => "was_shown_bad".into(),
        }
    }

    fn place(&self, place: &Place) -> String {
        let (mut text, offset) = match (place.root, self.unit) {
            (Root::Variable(id), _) => (self.symbols.name(id).to_string(), place.offset),
            (Root::Own, Some(unit)) => field_at(&unit.layout, place.offset),
            (Root::Temp, Some(unit)) => field_at(&unit.temps, place.offset),
            (Root::Reference(number), Some(unit)) => {
                let field = unit.layout.fields.iter().filter(|field| field.role == Role::InOut).nth(number as usize);
                (format!("*{}", field.map_or("", |field| &field.name)), place.offset)
            }
            (Root::Callee, _) => ("callee".into(), place.offset),
            _ => ("constant".into(), place.offset),
        };
        if offset > 0 {
            _ = write!(text, "+{offset}");
        }
        for (index, dimension) in &place.indexes {
            let last = i64::from(dimension.lower) + i64::from(dimension.len) - 1;
            _ = write!(text, "[{} in {}..{last} by {}]", self.value(index), dimension.lower, dimension.stride);
        }
        (0..place.scans_back).fold(text, |text, _| format!("prev({text})"))
    }
}

fn operation_name(operation: &Operation, result: &Type) -> String {
    match operation {
        Operation::Function { function, generic, form } => {
            let is_generic = function.forms[*form].operands.contains(&crate::library::Operand::Generic);
            format!("{}.{}", function.name, if is_generic { generic } else { result })
        }
        Operation::Convert { rounds: true } => format!("round_to.{result}"),
        Operation::Convert { rounds: false } => format!("to.{result}"),
        Operation::Seconds => "seconds".into(),
        Operation::Bit(bit) => format!("bit.{bit}"),
        Operation::SetBit(bit) => format!("set_bit.{bit}"),
        Operation::QualityOf => "quality_of".into(),
        Operation::IsMet => "is_met".into(),
    }
}
