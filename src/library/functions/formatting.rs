//! BIN_TO_STR and STR_TO_BIN: numbers to and from text, through a POINTER.

use std::io::Write;

use crate::engine::Cpu;
use crate::library::Builtin;
use crate::library::function::{Function, Operand};
use crate::value::{Number, Scalar, Type, Word, literal};

const UNSUPPORTED_TYPE: u8 = 1;
const BAD_FORMAT: u8 = 2;
const BAD_TEXT: u8 = 4;

const PRINT_DOC: &str = "Formats the variable that PTR_DATA_IN points at.

FORMAT is a letter and an optional width, where a leading 0 pads with zeros: `d`, `x4`, `X04`. A BOOL takes `d` (1), `b` \
(true) or `B` (TRUE); an integer `d`, `x` or `X`; a REAL `d` or `f`, and decimal places (6 by default), as in `f09.4`. \
Anything else gives a text that begins with `ERROR:`.";

const PARSE_DOC: &str = "Reads text into the variable that PTR_DATA_OUT points at, which is left alone on an error.

FORMAT is `d`; `b` or `B` for a BOOL as a word; `x` or `X` for an integer in hexadecimal; `f` for a REAL. The result is 0, \
or 1 for a type that it cannot read, 2 for a bad format, 4 for bad text.";

pub fn members() -> Vec<Builtin> {
    const TEXT: Operand = Operand::Is(Type::STRING);
    const POINTER: Operand = Operand::Is(Type::Pointer);
    let print =
        Function::new("BIN_TO_STR", &["PTR_DATA_IN", "FORMAT"], PRINT_DOC).fixed(&[POINTER, TEXT], TEXT, |_| print);
    let parse = Function::new("STR_TO_BIN", &["DATA_IN", "PTR_DATA_OUT", "FORMAT"], PARSE_DOC);
    let parse = parse.fixed(&[TEXT, POINTER, TEXT], Operand::of(Scalar::Usint), |_| parse_into);
    vec![print.output("DATA_OUT").into(), Function { writes_through: Some(1), ..parse.output("RES") }.into()]
}

struct Format {
    letter: u8,
    zeros: bool,
    width: usize,
    decimals: Option<usize>,
}

impl Format {
    fn parse(text: &[u8]) -> Option<Format> {
        let (letter, rest) = text.split_first()?;
        let rest = std::str::from_utf8(rest).ok()?;
        let number = |digits: &str| digits.parse::<u8>().ok().map(usize::from);
        let (width, decimals) = match rest.split_once('.') {
            Some((width, decimals)) => (width, Some(number(decimals)?)),
            None => (rest, None),
        };
        Some(Format {
            letter: *letter,
            zeros: width.starts_with('0'),
            width: if width.is_empty() { 0 } else { number(width)? },
            decimals,
        })
    }

    fn write(&self, scalar: Scalar, word: u64, out: &mut Vec<u8>) -> Option<()> {
        let (width, decimals) = (self.width, self.decimals.unwrap_or(6));
        let bits = word & u64::MAX >> (64 - scalar.bits());
        let written = match (Number::of(scalar, word), self.letter, self.zeros) {
            (_, b'b', _) if scalar == Scalar::Bool => write!(out, "{}", word != 0),
            (_, b'B', _) if scalar == Scalar::Bool => write!(out, "{}", if word == 0 { "FALSE" } else { "TRUE" }),
            (Number::Float(value), b'd' | b'f', true) => write!(out, "{value:0width$.decimals$}"),
            (Number::Float(value), b'd' | b'f', false) => write!(out, "{value:width$.decimals$}"),
            _ if self.decimals.is_some() || scalar.is_float() => return None,
            (Number::Whole(value), b'd', true) => write!(out, "{value:0width$}"),
            (Number::Whole(value), b'd', false) => write!(out, "{value:width$}"),
            _ if scalar == Scalar::Bool => return None,
            (_, b'x', true) => write!(out, "{bits:0width$x}"),
            (_, b'x', false) => write!(out, "{bits:width$x}"),
            (_, b'X', true) => write!(out, "{bits:0width$X}"),
            (_, b'X', false) => write!(out, "{bits:width$X}"),
            _ => return None,
        };
        written.ok()
    }
}

fn supported(ty: &Type) -> Option<Scalar> {
    ty.scalar().filter(|scalar| !scalar.is_temporal())
}

fn print(cpu: &mut Cpu, rows: &[u32]) {
    for &[pointer, format, output] in rows.as_chunks().0 {
        let source =
            cpu.program.pointee(cpu.memory.get(pointer)).and_then(|(slot, to)| Some((slot, supported(&to.ty)?)));
        let quality = [pointer, format]
            .into_iter()
            .chain(source.map(|(slot, _)| slot))
            .map(|slot| cpu.memory.quality(slot))
            .max();
        cpu.put_text(output, quality.unwrap_or_default(), |memory, out| match source {
            None => out.extend(b"ERROR: data type not supported"),
            Some((slot, scalar)) => {
                if Format::parse(memory.text(format))
                    .and_then(|format| format.write(scalar, memory.get(slot), out))
                    .is_none()
                {
                    out.extend(b"ERROR: format type not supported");
                }
            }
        });
    }
}

fn read(scalar: Scalar, text: &[u8], format: &[u8]) -> Result<u64, u8> {
    let text = std::str::from_utf8(text).unwrap_or_default().trim();
    let word = match (scalar, format) {
        (Scalar::Bool, b"d" | b"b" | b"B") => {
            literal::boolean(text).filter(|_| (text.len() == 1) == (format == b"d")).map(Word::to_word)
        }
        (_, b"d" | b"f") if scalar.is_float() => text.parse().ok().and_then(|float| Number::Float(float).fit(scalar)),
        (_, b"d") => text.parse().ok().and_then(|whole| Number::Whole(whole).fit(scalar)),
        (_, b"x" | b"X") if scalar.is_whole() => {
            let unused = 64 - scalar.bits();
            let bits = u64::from_str_radix(text, 16).ok().filter(|bits| bits.leading_zeros() >= unused);
            bits.map(|bits| if scalar.is_signed() { ((bits << unused) as i64 >> unused) as u64 } else { bits })
        }
        _ => return Err(BAD_FORMAT),
    };
    word.ok_or(BAD_TEXT)
}

fn parse_into(cpu: &mut Cpu, rows: &[u32]) {
    for &[text, pointer, format, output] in rows.as_chunks().0 {
        let quality =
            [text, pointer, format].map(|slot| cpu.memory.quality(slot)).into_iter().max().unwrap_or_default();
        let target = cpu.program.pointee(cpu.memory.get(pointer)).filter(|(_, to)| to.writable);
        let target = target.and_then(|(slot, to)| Some((slot, supported(&to.ty)?))).ok_or(UNSUPPORTED_TYPE);
        let parsed =
            target.and_then(|(slot, scalar)| Ok((slot, read(scalar, cpu.memory.text(text), cpu.memory.text(format))?)));
        match (parsed, target) {
            (Ok((slot, word)), _) => cpu.put(slot, word, quality),
            (_, Ok((slot, _))) if quality.is_bad() => cpu.memory.set_quality(slot, 1, quality),
            _ => {}
        }
        cpu.put(output, parsed.err().unwrap_or(0).into(), quality);
    }
}
