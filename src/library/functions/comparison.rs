//! Comparisons. Strings compare byte by byte.

use crate::engine::{Cpu, Rule};
use crate::library::Builtin;
use crate::library::function::Lowering::{Call, Chain};
use crate::library::function::{Class, Function, Operand};
use crate::value::{Scalar, Type, Word};

macro_rules! comparison {
    ($name:literal, $operator:tt, $lowering:ident, $doc:literal) => {{
        fn words<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
            cpu.map2(rows, |a: T, b: T| Ok(a $operator b));
        }
        fn texts(cpu: &mut Cpu, rows: &[u32]) {
            cpu.compute(rows, Rule::AllInputs, |memory, [a, b]| Ok(memory.text(a) $operator memory.text(b)));
        }
        let lowering = $lowering(|ty| if matches!(ty, Type::String(_)) { texts } else { for_ordered!(ty, words) });
        let operands = [Operand::Generic, Operand::Generic];
        Function::new($name, &["IN1", "IN2"], $doc).form(Class::Ordered, &operands, Operand::of(Scalar::Bool), lowering).into()
    }};
}

pub fn members() -> Vec<Builtin> {
    vec![
        comparison!("GT", >, Chain, "TRUE if each input is greater than the next. Also written `a > b`."),
        comparison!("GE", >=, Chain, "TRUE if no input is less than the next. Also written `a >= b`."),
        comparison!("EQ", ==, Chain, "TRUE if all inputs are equal. Also written `a = b`."),
        comparison!("LE", <=, Chain, "TRUE if no input is greater than the next. Also written `a <= b`."),
        comparison!("LT", <, Chain, "TRUE if each input is less than the next. Also written `a < b`."),
        comparison!("NE", !=, Call, "TRUE if the inputs differ. Also written `a <> b`."),
    ]
}
