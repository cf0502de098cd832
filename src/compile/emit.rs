//! Turns a typed expression into operations, settling its types from the root down.

use super::catalogue::Catalogue;
use super::check::Binding;
use super::code::Usage;
use super::inferred::Inferred;
use super::layout::Layout;
use super::schedule::Op;
use super::symbols::Symbols;
use super::typed::{Place, Root, Typed, TypedCall, TypedKind};
use crate::engine::{Kernel, Pointee, moves};
use crate::library::{self, Lowering, conversion};
use crate::source::diagnostic::{Report, Span};
use crate::value::{Number, Scalar, Slot, Type, literal, text};

/// Gives the slot where a place's whole variable is, as it was some scans back.
pub type History<'a> = dyn FnMut(&Place, &mut Layout) -> Option<Slot> + 'a;

pub struct Emitter<'a, 'd> {
    pub catalogue: &'a Catalogue<'d>,
    pub symbols: &'a Symbols,
    pub layout: &'a mut Layout,
    pub report: &'a mut Report,
    pub history: Option<&'a mut History<'a>>,
    pub ops: Vec<Op>,
    /// Where in Structured Text it is; `None` in a wire.
    pub place: Option<u32>,
    pub usage: Usage,
    /// Something with side effects has been emitted.
    pub acts: bool,
    /// Inside IS_GOOD.
    pub is_testing: bool,
    /// Inside a copy of an instance, whose slots are not its own.
    pub is_in_copy: bool,
    /// The code is only being checked, and has no plant around it.
    pub is_trial: bool,
}

/// Where a value is going, for an error that shows both ends.
pub struct Destination<'a> {
    pub name: &'a str,
    pub ty: &'a Type,
    pub declared: Option<Span>,
}

impl<'a, 'd> Emitter<'a, 'd> {
    pub fn new(
        catalogue: &'a Catalogue<'d>,
        symbols: &'a Symbols,
        layout: &'a mut Layout,
        report: &'a mut Report,
    ) -> Self {
        let (ops, usage) = (Vec::new(), Usage::default());
        Self {
            catalogue,
            symbols,
            layout,
            report,
            history: None,
            ops,
            place: None,
            usage,
            acts: false,
            is_testing: false,
            is_in_copy: false,
            is_trial: false,
        }
    }

    /// Like [`Emitter::value`], once it has checked that the value suits its destination.
    pub fn deliver(&mut self, typed: &Typed, destination: &Destination, into: Option<Slot>) -> Slot {
        if typed.ty.suits(destination.ty) {
            return self.value(typed, destination.ty, into);
        }
        let Destination { name, ty, declared } = *destination;
        let source = self.report.text(typed.span).to_owned();
        let is_elementary = |ty: &Type| matches!(ty, Type::Scalar(_) | Type::String(_));
        let help = match (&typed.kind, ty) {
            (TypedKind::Whole(_) | TypedKind::Float(_), Type::Scalar(Scalar::Time)) => {
                Some(format!("give it a unit, as in `T#{source}s` or `T#{source}ms`"))
            }
            (TypedKind::Whole(_) | TypedKind::Float(_), Type::String(_)) => {
                Some(format!("for text, write \"'{source}'\""))
            }
            _ if is_elementary(ty)
                && (is_elementary(&typed.ty.widest()) || matches!(typed.ty.widest(), Type::Enum(_))) =>
            {
                Some(format!("convert it: `TO_{}({source})`", ty.scalar().map_or("STRING", Scalar::name)))
            }
            _ => None,
        };
        let error =
            self.report.error(typed.span, format!("type mismatch: `{source}` is {}, but `{name}` is {ty}", typed.ty));
        if let TypedKind::Load(place) = &typed.kind
            && place.declared != Span::default()
        {
            error.also(place.declared, "the source is declared here");
        }
        declared.map(|declared| error.also(declared, format!("`{name}` is declared here")));
        help.map(|help| error.help(help));
        into.unwrap_or_else(|| self.layout.allocate_type(ty))
    }

    /// The slot that will hold `typed` as a `wanted`, which it must suit: `into`, if that is given.
    /// A string that is not given a slot keeps its own size.
    pub fn value(&mut self, typed: &Typed, wanted: &Type, into: Option<Slot>) -> Slot {
        if typed.truncated && wanted.scalar().is_some_and(Scalar::is_float) {
            let warning = self.report.warning(
                typed.span,
                format!("integer division drops the fraction, though a {wanted} is expected here"),
            );
            warning.help("write one side with a decimal point, or convert it with TO_REAL");
        }
        let own = typed.ty.settle(wanted);
        let words = match &typed.kind {
            TypedKind::Whole(whole) => self.number(Number::Whole(*whole), wanted, typed.span),
            TypedKind::Float(float) => self.number(Number::Float(*float), wanted, typed.span),
            TypedKind::Member(name) => match wanted {
                Type::Enum(members) => vec![members.value_of(name).unwrap_or_default() as u64],
                _ => {
                    self.report
                        .error(typed.span, format!("several enums have a `{name}`"))
                        .help(format!("say which: `TYPE#{name}`"));
                    wanted.initial()
                }
            },
            TypedKind::Default | TypedKind::Invalid => wanted.initial(),
            TypedKind::Constant(words) => {
                if let (Type::String(capacity), Some(_)) = (wanted, into)
                    && text::get(words).len() > *capacity as usize
                {
                    self.refuse_long_text(typed, wanted);
                }
                let slot = self.layout.constant(words);
                return self.convert(slot, &own, wanted, into);
            }
            TypedKind::Address(place, ty) => {
                let slot = self.address(place, ty, typed.span);
                return self.copy(slot, wanted, into);
            }
            TypedKind::Aggregate(parts) => {
                let slot = self.aggregate(parts, wanted);
                return self.copy(slot, wanted, into);
            }
            TypedKind::Invoke(invocation) => {
                let slot = self.invoke_function(invocation);
                return self.convert(slot, &own, wanted, into);
            }
            TypedKind::Load(place) => {
                let slot = self.load(place, &own);
                return self.convert(slot, &own, wanted, into);
            }
            TypedKind::Call(call) if conversion::kernel(&own, wanted).is_none() => return self.call(call, &own, into),
            TypedKind::Call(call) => {
                let slot = self.call(call, &own, None);
                return self.convert(slot, &own, wanted, into);
            }
        };
        let slot = self.layout.constant(&words);
        self.copy(slot, wanted, into)
    }

    fn number(&mut self, number: Number, wanted: &Type, span: Span) -> Vec<u64> {
        let scalar = wanted.scalar().unwrap_or(Scalar::Dint);
        vec![number.fit(scalar).unwrap_or_else(|| {
            self.report.error(span, literal::complaint(scalar, self.report.text(span)));
            0
        })]
    }

    fn copy(&mut self, from: Slot, ty: &Type, into: Option<Slot>) -> Slot {
        let Some(to) = into else { return from };
        match moves::width(ty) {
            1 => self.push(moves::copy_word, vec![from, to]),
            width => self.push(moves::copy, vec![from, to, width]),
        }
        to
    }

    fn convert(&mut self, mut slot: Slot, from: &Type, to: &Type, into: Option<Slot>) -> Slot {
        let Some(kernel) = conversion::kernel(from, to) else { return self.copy(slot, to, into) };
        if let (Some(float), Some(whole)) = (from.scalar(), to.scalar())
            && self.layout.rounds_real_to_int
            && float.is_float()
            && whole.is_whole()
        {
            slot = self.compute(conversion::rounding(float), &[slot], from, None);
        }
        self.compute(kernel, &[slot], to, into)
    }

    pub fn push(&mut self, kernel: Kernel, row: Vec<u32>) {
        self.layout.spend(1);
        self.ops.push(Op::Run { kernel, row, place: self.place });
    }

    /// Runs a kernel whose row is its inputs and then its output; at once, if the inputs are constants.
    fn compute(&mut self, kernel: Kernel, inputs: &[Slot], ty: &Type, into: Option<Slot>) -> Slot {
        let output = into.unwrap_or_else(|| self.layout.allocate_type(ty));
        let row = [inputs, &[output]].concat();
        let is_constant =
            into.is_none() && !inputs.is_empty() && inputs.iter().all(|slot| self.layout.is_constant(*slot));
        if !(is_constant && self.layout.fold(kernel, &row, output, ty.slots())) {
            self.push(kernel, row);
        }
        output
    }

    /// Parts that are constant are in place before the first scan.
    fn aggregate(&mut self, parts: &[(u32, Type, Typed)], ty: &Type) -> Slot {
        let (mut words, mut varying) = (ty.initial(), Vec::new());
        for (offset, ty, part) in parts {
            let slot = self.deliver(part, &Destination { name: "this part", ty, declared: None }, None);
            let place = &mut words[*offset as usize..][..ty.slots() as usize];
            match self.layout.constant_words(slot, ty) {
                Some(constant) if matches!(ty, Type::String(_)) => {
                    _ = text::set(place, text::get(constant)) || self.refuse_long_text(part, ty)
                }
                Some(constant) => place.copy_from_slice(constant),
                None => varying.push((slot, *offset, ty)),
            }
        }
        let start = if varying.is_empty() { self.layout.constant(&words) } else { self.layout.allocate(&words) };
        varying.into_iter().for_each(|(slot, offset, ty)| _ = self.copy(slot, ty, Some(start + offset)));
        start
    }

    fn refuse_long_text(&mut self, text: &Typed, ty: &Type) -> bool {
        self.report.error(text.span, format!("this text is longer than {ty} holds"));
        false
    }

    /// Never a constant, since what it points at is not.
    fn address(&mut self, place: &Place, ty: &Type, span: Span) -> Slot {
        self.usage.reads.extend(place.symbol);
        self.usage.writes.extend(place.symbol.filter(|_| place.writable));
        let name = self.report.text(span).trim_start_matches('&');
        let pointee = Pointee::new(name, ty.clone(), place.writable && place.scans_back == 0);
        let slot = self.start(place);
        let pointer = self.layout.pointer(slot, pointee);
        let base = self.layout.allocate(&[pointer]);
        match self.element_offset(place) {
            Some(offset) => self.compute(moves::offset_pointer, &[base, offset], &Type::Pointer, None),
            None => base,
        }
    }

    /// Where `place` is, with each index that is not constant at its lower bound.
    pub fn start(&mut self, place: &Place) -> Slot {
        let earlier =
            self.history.as_mut().filter(|_| place.scans_back > 0).and_then(|history| history(place, self.layout));
        place.offset
            + earlier.unwrap_or_else(|| match &place.root {
                Root::Slot(slot) => *slot,
                Root::Constant(words) => self.layout.constant(words),
            })
    }

    /// The variable that `typed` loads, which must stay in one place.
    pub fn fixed_place(&mut self, typed: &Typed) -> Option<Binding> {
        match &typed.kind {
            TypedKind::Load(place)
                if place.indexes.is_empty() && place.symbol.is_none_or(|id| self.symbols[id].has_own_place()) =>
            {
                let root = Root::Slot(self.start(place));
                Some(Binding {
                    ty: Some(typed.ty.widest()),
                    root,
                    symbol: place.symbol,
                    declared: place.declared,
                    writable: place.writable,
                })
            }
            _ => {
                self.report.error(typed.span, "an in-out pin takes a variable, with no index that changes");
                None
            }
        }
    }

    pub fn load_element(&mut self, array: Slot, offset: Slot, ty: &Type) -> Slot {
        let element = self.layout.allocate_type(ty);
        self.push(moves::load_element, vec![array, offset, element, moves::width(ty)]);
        element
    }

    fn load(&mut self, place: &Place, ty: &Type) -> Slot {
        self.usage.reads.extend(place.symbol);
        self.usage.tests.extend(place.symbol.filter(|_| self.is_testing));
        let start = self.start(place);
        let slot = self.element_offset(place).map_or(start, |offset| self.load_element(start, offset, ty));
        let Some((bit, _)) = place.bit else { return slot };
        let mask = self.layout.constant(&[1 << bit]);
        self.compute(moves::test_bit, &[slot, mask], ty, None)
    }

    /// The slot that will say how far the indexes that are not constant move `place`.
    pub fn element_offset(&mut self, place: &Place) -> Option<Slot> {
        let mut outer = None;
        for (index, array) in &place.indexes {
            let index = self.value(index, &index.ty.widest(), None);
            let from = outer.unwrap_or_else(|| self.layout.constant(&[0]));
            let offset = *outer.insert(self.layout.allocate(&[0]));
            self.push(moves::locate, vec![index, from, array.lower as u32, array.len, array.element.slots(), offset]);
        }
        outer
    }

    fn call(&mut self, call: &TypedCall, result: &Type, into: Option<Slot>) -> Slot {
        let generic = call.generic(result);
        let was_testing = self.is_testing;
        self.is_testing |= matches!(call.form().lowering, Lowering::IsGood);
        let argument = |(index, argument)| self.value(argument, &call.operand_type(index, &generic), None);
        let arguments: Vec<Slot> = call.arguments.iter().enumerate().map(argument).collect();
        self.is_testing = was_testing;
        self.apply(call, &arguments, result, into)
    }

    /// The call alone, on arguments that are already in `arguments`.
    pub fn apply(&mut self, call: &TypedCall, arguments: &[Slot], result: &Type, into: Option<Slot>) -> Slot {
        let generic = call.generic(result);
        if call.signature.generic == Inferred::Unknown {
            return into.unwrap_or_else(|| self.layout.allocate_type(result));
        }
        match call.form().lowering {
            Lowering::Call(kernel) => self.compute(kernel(&generic), arguments, result, into),
            Lowering::Live(kernel) => {
                let output = into.unwrap_or_else(|| self.layout.allocate_type(result));
                self.compute(kernel, arguments, result, Some(output))
            }
            Lowering::Fold(kernel) => self.fold(kernel(&generic), arguments, result, into),
            Lowering::Chain(kernel) if arguments.len() == 2 => self.compute(kernel(&generic), arguments, result, into),
            Lowering::Chain(kernel) => {
                let pairs: Vec<Slot> =
                    arguments.windows(2).map(|pair| self.compute(kernel(&generic), pair, result, None)).collect();
                self.fold(library::and_bool, &pairs, result, into)
            }
            Lowering::Choice if !call.form().is_extensible() && moves::width(result) == 1 => {
                self.compute(moves::select_word, arguments, result, into)
            }
            Lowering::Choice => {
                let output = into.unwrap_or_else(|| self.layout.allocate_type(result));
                let head = [arguments[0], output, moves::width(result), arguments.len() as u32 - 1];
                self.push(moves::choose, [&head, &arguments[1..]].concat());
                output
            }
            Lowering::Convert => self.convert(arguments[0], &call.operand_type(0, &generic), result, into),
            Lowering::ValidIf => {
                let output = into.unwrap_or_else(|| self.layout.allocate_type(result));
                self.push(moves::copy_if_valid, vec![arguments[0], arguments[1], output, moves::width(result)]);
                output
            }
            Lowering::IsGood => {
                let output = into.unwrap_or_else(|| self.layout.allocate_type(result));
                self.push(moves::is_good, vec![arguments[0], generic.slots(), output]);
                output
            }
        }
    }

    fn fold(&mut self, kernel: Kernel, inputs: &[Slot], ty: &Type, into: Option<Slot>) -> Slot {
        let last = inputs.len() - 1;
        (1..=last)
            .fold(inputs[0], |so_far, i| self.compute(kernel, &[so_far, inputs[i]], ty, into.filter(|_| i == last)))
    }
}
