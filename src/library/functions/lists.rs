//! Functions of a list or an array of any length.

use crate::engine::{Cpu, Memory, Outcome, finite};
use crate::library::Builtin;
use crate::library::function::Lowering::Lists;
use crate::library::function::{Class, Function, Operand};
use crate::value::{Reason, Scalar, Time, Word};

#[derive(Clone, Copy)]
struct List<'m> {
    words: &'m [u64],
    element: Scalar,
}

impl<'m> List<'m> {
    fn at(memory: &'m Memory, [slot, len, element]: [u32; 3]) -> Self {
        Self { words: memory.slice(slot, len), element: Scalar::ALL[element as usize] }
    }

    fn whole(self, index: usize) -> i128 {
        self.element.whole(self.words[index])
    }

    fn float(self, index: usize) -> f64 {
        match self.element {
            Scalar::Real => f32::from_word(self.words[index]).into(),
            Scalar::Lreal => f64::from_word(self.words[index]),
            _ => self.whole(index) as f64,
        }
    }

    fn whole_sum(self) -> i128 {
        (0..self.words.len()).map(|index| self.whole(index)).sum()
    }

    fn float_sum(self) -> f64 {
        (0..self.words.len()).fold(0.0, |sum, index| sum + self.float(index))
    }
}

fn float<T: Word>(value: f64) -> Outcome<T> {
    finite(
        T::from_word(if T::SCALAR == Scalar::Real { (value as f32).to_word() } else { value.to_word() }),
        Reason::NotFinite,
    )
}

/// Rows of a list and the result.
fn reduce<T: Word>(cpu: &mut Cpu, rows: &[u32], function: impl Fn(List) -> Outcome<T>) {
    for &[slot, len, element, output] in rows.as_chunks().0 {
        let outcome = function(List::at(&cpu.memory, [slot, len, element]));
        cpu.put_outcome(output, cpu.memory.worst(slot, len), outcome);
    }
}

fn whole_sum<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    reduce(cpu, rows, |list| {
        let sum = Some(list.whole_sum()).filter(|sum| T::SCALAR.range().contains(sum));
        sum.map(|sum| T::from_word(sum as u64)).ok_or(Reason::Rejected.into())
    });
}

fn float_sum<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    reduce(cpu, rows, |list| float::<T>(list.float_sum()));
}

fn average<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    reduce(cpu, rows, |list| float::<T>(list.float_sum() / list.words.len() as f64));
}

fn average_time(cpu: &mut Cpu, rows: &[u32]) {
    reduce(cpu, rows, |list| Ok(Time(list.whole_sum().checked_div(list.words.len() as i128).unwrap_or(0) as i64)));
}

/// Whether they all rise or all fall. Two in a row may be equal.
pub fn is_in_order(words: &[u64], element: Scalar) -> bool {
    let values = || (0..words.len()).map(|index| List { words, element }.float(index));
    values().is_sorted() || values().rev().is_sorted()
}

fn look_up(input: f64, x: List, y: List) -> Option<f64> {
    let last = x.words.len().checked_sub(1).filter(|last| *last < y.words.len() && is_in_order(x.words, x.element))?;
    let sign = if x.float(last) < x.float(0) { -1.0 } else { 1.0 };
    Some(match (0..=last).find(|index| sign * input < sign * x.float(*index)) {
        _ if input.is_nan() => input,
        None => y.float(last),
        Some(0) => y.float(0),
        Some(end) => {
            let share = (input - x.float(end - 1)) / (x.float(end) - x.float(end - 1));
            y.float(end - 1) + share * (y.float(end) - y.float(end - 1))
        }
    })
}

fn interpolate<T: Word>(cpu: &mut Cpu, rows: &[u32]) {
    for &[input, x, x_len, x_element, y, y_len, y_element, output] in rows.as_chunks().0 {
        let memory = &cpu.memory;
        let [xs, ys] = [[x, x_len, x_element], [y, y_len, y_element]].map(|list| List::at(memory, list));
        let outcome = look_up(memory.get(input), xs, ys).map_or(Err(Reason::Rejected.into()), float::<T>);
        let quality = memory.quality(input).max(memory.worst(x, x_len)).max(memory.worst(y, y_len));
        cpu.put_outcome(output, quality, outcome);
    }
}

const SUM: &str = "The sum of a list or an array: `SUM(a, b, c)`, `SUM([a, b, c])` or `SUM(flows)`.

It is bad if any value is. A sum of integers has the integer type that its place needs, and is bad if it does not fit. A
TRUE counts 1.

```yaml
variables:
  flows: {type: 'ARRAY[1..3] OF REAL', init: [10, 20, 30], writable: true}
  inflow: {type: REAL, from: SUM(flows)}
  busy: {type: INT, from: 'SUM(flows[1] > 0, flows[2] > 0, flows[3] > 0)'}
```";

const AVERAGE: &str = "The mean of a list or an array, written as for SUM. It is bad if any value is.

```yaml
variables:
  north: {type: REAL, writable: true}
  south: {type: REAL, writable: true}
blocks:
  room: {type: AVERAGE, inputs: {IN: [north, south]}}
```";

const INTERPOLATE: &str = "Looks IN up in a table of any length, along straight lines between its points.

X and Y are lists or arrays of the same length. X must not both rise and fall, or the result is bad; the same X twice
makes a step. Beyond the table's ends the result is that of the nearest end. Here a level of 1.5 m gives 2,900 litres.

```yaml
variables:
  level: {type: REAL, init: 1.5, writable: true, unit: m}
blocks:
  litres: {type: INTERPOLATE, inputs: {IN: level, X: [0, 0.5, 1, 2], Y: [0, 600, 1700, 4100]}}
```";

pub fn members() -> Vec<Builtin> {
    let [wholes, reals, lreals, times] =
        [Scalar::Lint, Scalar::Real, Scalar::Lreal, Scalar::Time].map(|of| [Operand::List(of)]);
    let (real, lreal, time) =
        (|| Operand::of(Scalar::Real), || Operand::of(Scalar::Lreal), || Operand::of(Scalar::Time));
    let table = |y| [lreal(), Operand::List(Scalar::Lreal), Operand::List(y)];
    let functions = [
        Function::new("SUM", &["IN"], SUM)
            .form(Class::Whole, &wholes, Operand::Generic, Lists(|ty| for_whole!(ty, whole_sum)))
            .form(Class::Any, &reals, real(), Lists(|_| float_sum::<f32>))
            .form(Class::Any, &lreals, lreal(), Lists(|_| float_sum::<f64>))
            .form(Class::Any, &times, time(), Lists(|_| whole_sum::<Time>)),
        Function::new("AVERAGE", &["IN"], AVERAGE)
            .form(Class::Any, &reals, real(), Lists(|_| average::<f32>))
            .form(Class::Any, &lreals, lreal(), Lists(|_| average::<f64>))
            .form(Class::Any, &times, time(), Lists(|_| average_time)),
        Function::new("INTERPOLATE", &["IN", "X", "Y"], INTERPOLATE)
            .form(Class::Any, &table(Scalar::Real), real(), Lists(|_| interpolate::<f32>))
            .form(Class::Any, &table(Scalar::Lreal), lreal(), Lists(|_| interpolate::<f64>)),
    ];
    functions.map(Builtin::from).into()
}
