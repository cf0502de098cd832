//! Emits the loads, stores and calls of a routine.

use super::builder::{Builder, Label};
use super::values::Emitter;
use crate::compile::ir::expression::{Assignment, Call, Callee, Expression, Place, UnitId};
use crate::compile::ir::kernels::Sink;
use crate::compile::passes::ranges;
use crate::compile::passes::targets::Targets;
use crate::engine::moves;
use crate::engine::routine::{self, Doubt, Op, Operand, Recall, Shortcut};
use crate::value::{Role, Type};

/// An in-out pin shows what its variable held after the call. One larger than this is copied only if logic reads it.
const MOST_SLOTS_SHOWN: u32 = 256;

impl Emitter for Builder<'_, '_> {
    fn storage(&mut self, initial: &[u64]) -> Operand {
        self.own_scratch(initial)
    }

    fn load(&mut self, place: &Place, into: Option<Operand>) -> Operand {
        let from = self.locate(place);
        let recall =
            self.feedback.recalls.get(&place.span).filter(|_| place.span != Default::default() && place.ty.slots() > 0);
        if recall.is_none() && place.indexes.is_empty() {
            return self.deliver(from, &place.ty, into);
        }
        let to = into.unwrap_or_else(|| self.temporary(&place.ty));
        let Some(recall) = recall else { return self.deliver(from, &place.ty, Some(to)) };
        let how = Recall {
            max_turns: recall.max_turns,
            is_own_update: recall.is_own_update,
            waits_for_cause: recall.waits_for_cause,
            floats: place.ty.has_float().then(|| place.ty.scalar()),
            feeders: recall.feeders.map(|index| self.feeders(index)).unwrap_or_default(),
        };
        self.push(Op::Recall { from, to, width: moves::width(&place.ty), how: how.into() });
        to
    }

    fn address(&mut self, place: &Place) -> Operand {
        let (of, pointee, to) =
            (self.locate(place), self.assembly.pointee(place) as u32, self.temporary(&Type::Pointer));
        self.push(Op::Address { of, pointee, to });
        to
    }

    fn invoke(&mut self, call: &Call, result: &Type, into: Option<Operand>) -> Operand {
        // Its outputs may be assigned to the very variable that takes the result.
        let direct = into.filter(|_| call.outputs.is_empty() && !has_indexes(call));
        let value = direct.unwrap_or_else(|| self.temporary(result));
        self.call(call, Some((value, result)));
        self.deliver(value, result, into.filter(|_| direct.is_none()))
    }

    fn was_shown_bad(&mut self) -> Operand {
        let to = self.temporary(&Type::BOOL);
        self.push(Op::WasShownBad { to });
        to
    }
}

/// Whether a bad index can keep it from being made.
fn has_indexes(call: &Call) -> bool {
    let in_outs =
        call.arguments.iter().filter(|(field, _)| call.is_in_out(*field)).filter_map(|(_, argument)| argument.place());
    call.instance.iter().chain(in_outs).any(|place| !place.indexes.is_empty())
}

impl Builder<'_, '_> {
    /// Where `place` is, until the statement ends.
    pub fn locate(&mut self, place: &Place) -> Operand {
        let mut array = self.start(place);
        for (index, dimension) in &place.indexes {
            let (index, register) = (self.value(index, None), self.take_registers(1).start);
            self.push(Op::Locate { array, index, dimension: *dimension, register });
            array = Operand { register, offset: 0 };
        }
        array
    }

    /// Like [`Builder::locate`], for what must not be touched while an index is bad.
    fn locate_guarded(&mut self, place: &Place, guard: Option<(u32, Label)>) -> Operand {
        let operand = self.locate(place);
        if let Some((doubt, undecided)) = guard.filter(|_| !place.indexes.is_empty()) {
            self.push(Op::Guard { register: operand.register, undecided, doubt });
        }
        operand
    }

    /// Opens a statement that a bad index leaves undecided. Returns its doubt and its end.
    fn open_guard(&mut self, result: Option<(Operand, u32)>, find: impl FnOnce(&mut Targets)) -> (u32, Label) {
        let mut targets = Targets::new(self.assembly.summaries);
        find(&mut targets);
        self.open(Vec::new(), false, 0);
        let marks = vec![self.targets(targets.finish())];
        (self.doubt(Doubt { marks, result, ..Doubt::default() }), self.label())
    }

    fn close_guard(&mut self, guard: Option<(u32, Label)>) {
        if let Some((_, end)) = guard {
            self.reach(end);
            self.close();
        }
    }

    pub fn assign(&mut self, assignment: &Assignment) {
        let Assignment { target, value } = assignment;
        if target.indexes.is_empty() {
            let to = self.start(target);
            self.value(value, Some(to));
            self.assigned.insert((target.root, target.offset));
            return;
        }
        let guard = Some(self.open_guard(None, |targets| targets.assignment(assignment)));
        let from =
            if target.index_values().any(Expression::invokes) { self.kept(value) } else { self.value(value, None) };
        let to = self.locate_guarded(target, guard);
        self.copy(from, to, &target.ty);
        self.close_guard(guard);
    }

    /// `result` is where a function's result goes.
    pub fn call(&mut self, call: &Call, result: Option<(Operand, &Type)>) {
        let doubted = result.map(|(operand, ty)| (operand, moves::width(ty)));
        let guard = has_indexes(call).then(|| self.open_guard(doubted, |targets| targets.call(call)));
        let frame = match (&call.instance, &call.callee) {
            (Some(instance), _) => self.locate_guarded(instance, guard),
            (None, Callee::Unit(id)) => self.function_frame(*id, &call.layout.initial),
            (None, _) => unreachable!("only a function has no instance"),
        };
        let inputs = self.pass_arguments(call, frame, guard);
        let input = |field: usize| {
            inputs
                .iter()
                .find(|(given, _)| *given == field)
                .map_or(frame.plus(call.layout.fields[field].offset), |(_, at)| *at)
        };
        let turns_before = self.feedback.turns_before.get(&call.span).copied().unwrap_or(0);
        match &call.callee {
            Callee::Block(block) if inputs.is_empty() && block.inputs().all(|pin| pin.ty.slots() == 1) => {
                self.push_run(block.called, block.fast.map(|fast| Shortcut::InPlace(fast.in_place)), &[frame]);
            }
            Callee::Block(block) => {
                let row: Vec<Operand> =
                    (0..block.inputs().count()).map(input).chain([frame.plus(block.own_offset())]).collect();
                self.run(block.kernel, &row);
            }
            Callee::Composite => self.push(Op::Composite { instance: frame }),
            Callee::Unit(id) if call.references().is_empty() && self.inline(*id, frame, turns_before) => {}
            Callee::Unit(id) => {
                let reference = |(field, variable): (usize, Option<&Place>)| {
                    (input(field), variable.is_some_and(|variable| !variable.is_writable))
                };
                self.push(Op::Call(Box::new(routine::Call {
                    routine: self.assembly.emitted[id].routine,
                    frame,
                    references: call.references().into_iter().map(reference).collect(),
                    turns_before,
                    loops: self.loops(),
                })));
            }
        }
        for (field, variable) in inputs.iter().map(|(field, at)| (&call.layout.fields[*field], *at)) {
            let is_shown = field.ty.slots() <= MOST_SLOTS_SHOWN
                || self.assembly.read_in_outs.contains(&(call.layout.name.clone(), field.offset));
            if field.role == Role::InOut && call.instance.is_some() && is_shown {
                self.copy(variable, frame.plus(field.offset), &field.ty);
            }
        }
        if let Some(((to, ty), field)) = result.zip(call.layout.fields.last()) {
            self.copy(frame.plus(field.offset), to, ty);
        }
        self.callees.push(frame);
        call.outputs.iter().for_each(|output| self.assign(output));
        self.callees.pop();
        self.close_guard(guard);
    }

    fn function_frame(&mut self, id: UnitId, initial: &[u64]) -> Operand {
        let frame = self.frames.get(&id).copied().unwrap_or_else(|| self.own_scratch(initial));
        *self.frames.entry(id).or_insert(frame)
    }

    /// All of its frame but the inputs that it is about to be given.
    fn reset_function(&mut self, call: &Call, frame: Operand) {
        let given = call.arguments.iter().map(|(index, _)| &call.layout.fields[*index]);
        let given = given.filter(|field| field.role == Role::Input && field.ty.scalar().is_some());
        let given = ranges::merged(given.map(|field| field.offset..field.offset + 1));
        for range in ranges::without(std::slice::from_ref(&(0..call.layout.initial.len() as u32)), &given) {
            self.reset(frame.plus(range.start), &call.layout.initial[range.start as usize..range.end as usize]);
        }
    }

    /// Returns the arguments that the callee finds somewhere else than in its own memory.
    fn pass_arguments(&mut self, call: &Call, frame: Operand, guard: Option<(u32, Label)>) -> Vec<(usize, Operand)> {
        // A function has one frame here, which a call in its arguments may use.
        let must_wait = call.instance.is_none() && call.arguments.iter().any(|(_, argument)| argument.invokes());
        if call.instance.is_none() && !must_wait {
            self.reset_function(call, frame);
        }
        let (mut elsewhere, mut waiting) = (Vec::new(), Vec::new());
        let fields = &call.layout.fields;
        let is_constant = |(index, argument): &(usize, Expression)| {
            !must_wait && argument.words().is_some() && fields[*index].ty.scalar().is_some()
        };
        let are_neighbours = |a: &(usize, Expression), b: &(usize, Expression)| {
            is_constant(a) && is_constant(b) && fields[a.0].offset + 1 == fields[b.0].offset
        };
        for run in call.arguments.chunk_by(are_neighbours) {
            let [(index, argument)] = run else {
                // Constants for pins that lie side by side are copied as one.
                let words = Vec::from_iter(run.iter().flat_map(|(_, each)| each.words()).flatten().copied());
                self.reset(frame.plus(fields[run[0].0].offset), &words);
                continue;
            };
            let (field, own) = (&call.layout.fields[*index], frame.plus(call.layout.fields[*index].offset));
            match (argument.place().filter(|_| field.role == Role::InOut), &call.callee, &field.ty) {
                (Some(variable), ..) => elsewhere.push((*index, self.locate_guarded(variable, guard))),
                _ if must_wait => waiting.push((self.kept(argument), own, &field.ty)),
                // A built-in reads text where it is, however long.
                (_, Callee::Block(_), Type::String(_)) => {
                    let text = self.value(argument, None);
                    self.copy(text, own, &field.ty);
                    elsewhere.push((*index, text));
                }
                _ => _ = self.value(argument, Some(own)),
            }
        }
        if must_wait {
            self.reset_function(call, frame);
            waiting.into_iter().for_each(|(from, to, ty)| self.copy(from, to, ty));
        }
        elsewhere
    }
}
