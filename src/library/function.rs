//! Declares a function: its pins, the types it takes, and the kernel for each.

use crate::engine::Kernel;
use crate::value::{Scalar, Type};

pub struct Function {
    pub name: String,
    pub doc: &'static str,
    /// If the function is extensible, further inputs go on counting from the last.
    pub inputs: &'static [&'static str],
    /// Another name for `OUT`.
    pub output_alias: Option<&'static str>,
    /// The POINTER input whose variable it writes.
    pub writes_through: Option<usize>,
    /// The first that fits the arguments is used.
    pub forms: Vec<Form>,
}

#[derive(Clone)]
pub struct Form {
    /// What the generic type may be.
    pub class: Class,
    pub operands: Vec<Operand>,
    pub result: Operand,
    pub lowering: Lowering,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operand {
    /// The one type that all generic operands, and a generic result, share.
    Generic,
    /// A STRING here stands for one of any size.
    Is(Type),
    /// Any integer, handed to the kernel as a LINT.
    Count,
    /// An array of any size, or a list, of this type or of one that widens to it.
    List(Scalar),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Class {
    Any,
    Number,
    Whole,
    Float,
    /// BOOL, or an integer as its bits.
    Bits,
    /// What has an order: every elementary type, strings, enums.
    Ordered,
}

/// Each kernel is chosen by the generic type.
#[derive(Clone, Copy)]
pub enum Lowering {
    Call(fn(&Type) -> Kernel),
    /// Its result changes by itself, so it is never worked out while compiling.
    Live(Kernel),
    /// Extensible: a kernel of two inputs, applied from the left.
    Fold(fn(&Type) -> Kernel),
    /// Extensible: TRUE if the kernel is for each input and the next.
    Chain(fn(&Type) -> Kernel),
    /// The first input chooses among the others; extensible unless it is a BOOL.
    Choice,
    /// Turns its input into the result type.
    Convert,
    /// A row has three operands for each list: its slot, its length and the index of its type in [`Scalar::ALL`].
    Lists(fn(&Type) -> Kernel),
    IsGood,
    ValidIf,
}

impl Function {
    pub fn new(name: &str, inputs: &'static [&'static str], doc: &'static str) -> Self {
        Self { name: name.to_owned(), doc, inputs, output_alias: None, writes_through: None, forms: Vec::new() }
    }

    pub fn form(mut self, class: Class, operands: &[Operand], result: Operand, lowering: Lowering) -> Self {
        self.forms.push(Form { class, operands: operands.to_vec(), result, lowering });
        self
    }

    /// A form whose inputs and result all have the generic type.
    pub fn uniform(self, class: Class, lowering: Lowering) -> Self {
        let operands = vec![Operand::Generic; self.inputs.len()];
        self.form(class, &operands, Operand::Generic, lowering)
    }

    /// A form with no generic type.
    pub fn fixed(self, operands: &[Operand], result: Operand, kernel: fn(&Type) -> Kernel) -> Self {
        self.form(Class::Any, operands, result, Lowering::Call(kernel))
    }

    /// Whether it does more than work out a result from its inputs.
    pub fn is_impure(&self) -> bool {
        self.forms.iter().any(|form| matches!(form.lowering, Lowering::Live(_)))
            || self.inputs.is_empty()
            || self.writes_through.is_some()
    }

    pub fn takes_list(&self, index: usize) -> bool {
        index < self.inputs.len() && matches!(self.forms[0].operand(index), Operand::List(_))
    }

    pub fn output(self, alias: &'static str) -> Self {
        Self { output_alias: Some(alias), ..self }
    }

    pub fn is_extensible(&self) -> bool {
        self.forms.iter().any(Form::is_extensible)
    }

    pub fn input_name(&self, index: usize) -> String {
        match self.inputs.get(index) {
            Some(name) => (*name).to_owned(),
            None => format!("IN{}", index + self.first_extra_number() - self.inputs.len()),
        }
    }

    /// The position of the input with this name. IN and IN1 are the same where only one of them exists.
    pub fn input_index(&self, name: &str) -> Option<usize> {
        let position = |name: &str| self.inputs.iter().position(|input| input.eq_ignore_ascii_case(name));
        let name = name.to_ascii_uppercase();
        position(&name).or_else(|| match name.as_str() {
            "IN" | "IN1" if self.inputs.len() == 1 => Some(0),
            "IN1" => position("IN"),
            _ => {
                let number: usize = name.strip_prefix("IN")?.parse::<u16>().ok()?.into();
                let extra = number.checked_sub(self.first_extra_number()).filter(|_| self.is_extensible())?;
                Some(self.inputs.len() + extra)
            }
        })
    }

    fn first_extra_number(&self) -> usize {
        let last = self.inputs.last().and_then(|name| name.strip_prefix("IN")?.parse::<usize>().ok());
        last.map_or(1, |number| number + 1)
    }
}

impl Form {
    pub fn is_extensible(&self) -> bool {
        match self.lowering {
            Lowering::Fold(_) | Lowering::Chain(_) => true,
            Lowering::Choice => self.operands[0] == Operand::Count,
            _ => false,
        }
    }

    pub fn type_name(&self, operand: &Operand) -> String {
        match operand {
            Operand::Generic => self.class.name().to_owned(),
            Operand::Count => Class::Whole.name().to_owned(),
            Operand::Is(ty) => ty.to_string(),
            Operand::List(Scalar::Lint) => "list of ANY_INT or BOOL".to_owned(),
            Operand::List(scalar) => format!("list of {scalar}"),
        }
    }

    pub fn operand_names(&self) -> Vec<String> {
        self.operands.iter().map(|operand| self.type_name(operand)).collect()
    }

    pub fn operand(&self, index: usize) -> &Operand {
        &self.operands[index.min(self.operands.len() - 1)]
    }
}

impl Operand {
    pub const fn of(scalar: Scalar) -> Operand {
        Operand::Is(Type::Scalar(scalar))
    }

    pub fn fixed_type(&self) -> Option<&Type> {
        match self {
            Operand::Is(ty) => Some(ty),
            _ => None,
        }
    }
}

impl Class {
    pub fn admits(self, ty: &Type) -> bool {
        match (self, ty) {
            (Class::Any, _) | (Class::Ordered, Type::Scalar(_) | Type::String(_) | Type::Enum(_)) => true,
            (Class::Number, Type::Scalar(scalar)) => scalar.is_numeric(),
            (Class::Whole, Type::Scalar(scalar)) => scalar.is_whole(),
            (Class::Float, Type::Scalar(scalar)) => scalar.is_float(),
            (Class::Bits, Type::Scalar(scalar)) => scalar.is_whole() || *scalar == Scalar::Bool,
            _ => false,
        }
    }

    /// The standard's name for the class.
    pub fn name(self) -> &'static str {
        match self {
            Class::Any => "ANY",
            Class::Number => "ANY_NUM",
            Class::Whole => "ANY_INT",
            Class::Float => "ANY_REAL",
            Class::Bits => "ANY_BIT",
            Class::Ordered => "ANY_ELEMENTARY",
        }
    }
}

/// `$kernel` for the integer type that `$ty` names; LINT's if it names none.
macro_rules! for_whole {
    ($ty:expr, $kernel:ident $(, $more:ty)*) => {{
        use $crate::value::Scalar::{Byte, Dint, Dword, Int, Lword, Sint, Udint, Uint, Ulint, Usint, Word};
        match $ty.scalar() {
            Some(Sint) => $kernel::<i8 $(, $more)*> as $crate::engine::Kernel,
            Some(Int) => $kernel::<i16 $(, $more)*>,
            Some(Dint) => $kernel::<i32 $(, $more)*>,
            Some(Usint | Byte) => $kernel::<u8 $(, $more)*>,
            Some(Uint | Word) => $kernel::<u16 $(, $more)*>,
            Some(Udint | Dword) => $kernel::<u32 $(, $more)*>,
            Some(Ulint | Lword) => $kernel::<u64 $(, $more)*>,
            _ => $kernel::<i64 $(, $more)*>,
        }
    }};
}

/// `$kernel` for REAL or LREAL, or else `$otherwise`.
macro_rules! for_float {
    ($ty:expr, $kernel:ident $(, $more:ty)*; $otherwise:expr) => {
        match $ty.scalar() {
            Some($crate::value::Scalar::Real) => $kernel::<f32 $(, $more)*> as $crate::engine::Kernel,
            Some($crate::value::Scalar::Lreal) => $kernel::<f64 $(, $more)*>,
            _ => $otherwise,
        }
    };
}

macro_rules! for_number {
    ($ty:expr, $kernel:ident $(, $more:ty)*) => {
        for_float!($ty, $kernel $(, $more)*; for_whole!($ty, $kernel $(, $more)*))
    };
}

/// For kernels that only compare, and so need not know how wide an integer is.
macro_rules! for_ordered {
    ($ty:expr, $kernel:ident $(, $more:ty)*) => {
        for_float!($ty, $kernel $(, $more)*; match $ty.scalar() {
            Some($crate::value::Scalar::Ulint | $crate::value::Scalar::Lword) => $kernel::<u64 $(, $more)*>,
            _ => $kernel::<i64 $(, $more)*>,
        })
    };
}
