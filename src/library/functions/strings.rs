//! Functions on strings. Positions count bytes from 1, and clamp to the string.

use std::io::Write;

use crate::engine::{Cpu, Kernel, Memory, Rule};
use crate::library::Builtin;
use crate::library::block::Behaviour;
use crate::library::function::{Class, Function, Lowering, Operand};
use crate::library::pin::Text;
use crate::value::{Reason, Scalar, Slot, Type, literal, text};

fn count(memory: &Memory, slot: Slot, most: usize) -> usize {
    memory.get::<i64>(slot).clamp(0, most as i64) as usize
}

/// The text before, within and after the `length` bytes from `position`.
fn cut(memory: &Memory, [text, length, position]: [Slot; 3]) -> [&[u8]; 3] {
    let text = memory.text(text);
    let (before, rest) = text.split_at(count(memory, position, text.len() + 1).saturating_sub(1));
    let (within, after) = rest.split_at(count(memory, length, rest.len()));
    [before, within, after]
}

fn join(out: &mut Vec<u8>, pieces: &[&[u8]]) {
    pieces.iter().for_each(|piece| out.extend_from_slice(piece));
}

const LEN: Kernel = |cpu, rows| cpu.compute(rows, Rule::AllInputs, |m, [text]| Ok(m.text(text).len() as i16));
const LEFT: Kernel = |cpu, rows| {
    cpu.compute_text(rows, |m, [text, l], out| join(out, &[&m.text(text)[..count(m, l, m.text(text).len())]]))
};
const RIGHT: Kernel = |cpu, rows| {
    cpu.compute_text(rows, |m, [text, l], out| {
        let text = m.text(text);
        join(out, &[&text[text.len() - count(m, l, text.len())..]]);
    });
};
const MID: Kernel = |cpu, rows| cpu.compute_text(rows, |m, slots, out| join(out, &[cut(m, slots)[1]]));
const CONCAT: Kernel = |cpu, rows| cpu.compute_text(rows, |m, [a, b], out| join(out, &[m.text(a), m.text(b)]));
const INSERT: Kernel = |cpu, rows| {
    cpu.compute_text(rows, |m, [text, new, p], out| {
        let (before, after) = m.text(text).split_at(count(m, p, m.text(text).len()));
        join(out, &[before, m.text(new), after]);
    });
};
const DELETE: Kernel = |cpu, rows| {
    cpu.compute_text(rows, |m, slots, out| {
        let [before, _, after] = cut(m, slots);
        join(out, &[before, after]);
    });
};
const REPLACE: Kernel = |cpu, rows| {
    cpu.compute_text(rows, |m, [text, new, l, p], out| {
        let [before, _, after] = cut(m, [text, l, p]);
        join(out, &[before, m.text(new), after]);
    });
};
const FIND: Kernel = |cpu, rows| {
    cpu.compute(rows, Rule::AllInputs, |m, [text, sought]| {
        let found = memchr::memmem::find(m.text(text), m.text(sought)).filter(|_| !m.text(sought).is_empty());
        Ok(found.map_or(0, |index| index as i16 + 1))
    });
};
const CHR: Kernel = |cpu, rows| cpu.compute_text(rows, |m, [code], out| out.push(m.get(code)));
const ASC: Kernel =
    |cpu, rows| cpu.compute(rows, Rule::AllInputs, |m, [text]| Ok(m.text(text).first().copied().unwrap_or(0)));
const STR: Kernel = |cpu, rows| {
    cpu.compute_text(rows, |m, [value], out| {
        let value: f32 = m.get(value);
        _ = write!(out, "{}{}", if value < 0.0 { '-' } else { ' ' }, value.abs());
    });
};
const VAL: Kernel = |cpu, rows| {
    cpu.compute(rows, Rule::AllInputs, |m, [text]| {
        std::str::from_utf8(m.text(text))
            .ok()
            .and_then(|text| literal::scalar(Scalar::Real, text))
            .ok_or(Reason::Unparsable.into())
    });
};

pub fn members() -> Vec<Builtin> {
    use Operand::Count;
    const TEXT: Operand = Operand::Is(Type::STRING);
    const INT: Operand = Operand::of(Scalar::Int);
    const REAL: Operand = Operand::of(Scalar::Real);
    let functions = [
        Function::new("LEN", &["IN"], "The length in bytes. A letter outside ASCII takes more than one.").fixed(
            &[TEXT],
            INT,
            |_| LEN,
        ),
        Function::new("LEFT", &["IN", "L"], "The first L bytes.").fixed(&[TEXT, Count], TEXT, |_| LEFT),
        Function::new("RIGHT", &["IN", "L"], "The last L bytes.").fixed(&[TEXT, Count], TEXT, |_| RIGHT),
        Function::new(
            "MID",
            &["IN", "L", "P"],
            "L bytes from position P. Positions count from 1, and clamp to the string.",
        )
        .fixed(&[TEXT, Count, Count], TEXT, |_| MID),
        Function::new(
            "CONCAT",
            &["IN1", "IN2"],
            "The inputs end to end. A result that is cut to fit its place is uncertain.",
        )
        .form(Class::Any, &[TEXT, TEXT], TEXT, Lowering::Fold(|_| CONCAT)),
        Function::new("INSERT", &["IN1", "IN2", "P"], "IN1 with IN2 put in after its first P bytes.").fixed(
            &[TEXT, TEXT, Count],
            TEXT,
            |_| INSERT,
        ),
        Function::new("DELETE", &["IN", "L", "P"], "IN without the L bytes from position P.").fixed(
            &[TEXT, Count, Count],
            TEXT,
            |_| DELETE,
        ),
        Function::new("REPLACE", &["IN1", "IN2", "L", "P"], "IN1 with IN2 in place of the L bytes from position P.")
            .fixed(&[TEXT, TEXT, Count, Count], TEXT, |_| REPLACE),
        Function::new(
            "FIND",
            &["IN1", "IN2"],
            "The position of the first IN2 in IN1; 0 if there is none, or IN2 is empty.",
        )
        .fixed(&[TEXT, TEXT], INT, |_| FIND),
        Function::new("CHR", &["CHRCODE"], "The string of one byte with this code.")
            .fixed(&[Count], TEXT, |_| CHR)
            .output("CHRSTR"),
        Function::new("ASC", &["CHRSTR"], "The code of the first byte; 0 for an empty string.")
            .fixed(&[TEXT], Operand::of(Scalar::Usint), |_| ASC)
            .output("CHRCODE"),
        Function::new(
            "STR",
            &["VALNUM"],
            "A number as text, with a space where it has no minus sign, and no trailing zeros.",
        )
        .fixed(&[REAL], TEXT, |_| STR)
        .output("VALSTR"),
        Function::new(
            "VAL",
            &["VALSTR"],
            "Text as a number. Anything but one number, with spaces around it or not, makes the result bad.",
        )
        .fixed(&[TEXT], REAL, |_| VAL)
        .output("VALNUM"),
    ];
    functions.into_iter().map(Builtin::from).chain([Measure::declare("GETSTRINFO")]).collect()
}

block! {
    /// How much of a string is used, and how much is free.
    Measure {
        inputs {
            /// The string
            ISTR: Text,
        }
        outputs {
            /// The most bytes that it can hold
            SIZE: i16,
            /// Its length
            USED: i16,
            /// SIZE − USED
            FREE: i16,
        }
    }
}

impl Behaviour for Measure {
    fn step(&mut self, cpu: &mut Cpu) {
        self.SIZE = text::capacity(cpu.memory.slice(self.ISTR.0, 1)) as i16;
        self.USED = cpu.memory.text(self.ISTR.0).len() as i16;
        self.FREE = self.SIZE - self.USED;
    }
}
