//! Seeded property tests of expressions and of Structured Text.

use proptest::prelude::*;
use proptest::sample::select;

use crate::sim::Simulation;
use crate::testing::{compile, fuzz_cases, mangled, runner, survives};

/// An expression's text, how tightly it binds, and its value by plain Rust: `None` if it divides by zero.
type Worked<T> = (String, u8, Option<T>);

/// Brackets only where the standard's precedence needs them.
fn binary<A, R>(
    left: Worked<A>,
    (operator, strength): (&str, u8),
    right: Worked<A>,
    apply: impl Fn(A, A) -> Option<R>,
) -> Worked<R> {
    let side = |text: String, binds: bool| if binds { text } else { format!("({text})") };
    let text = format!("{} {operator} {}", side(left.0, left.1 >= strength), side(right.0, right.1 > strength));
    (text, strength, left.2.zip(right.2).and_then(|(a, b)| apply(a, b)))
}

fn integers() -> impl Strategy<Value = Worked<i16>> {
    let leaves =
        select(vec![("a", 7), ("b", -3), ("big", 32767), ("INT#2", 2), ("INT#-32768", i16::MIN), ("INT#100", 100)]);
    leaves.prop_map(|(text, value)| (text.to_owned(), 9, Some(value))).prop_recursive(4, 24, 3, |inner| {
        let operators = select(vec![("+", 6), ("-", 6), ("*", 7), ("/", 7), ("MOD", 7)]);
        let arithmetic = (inner.clone(), operators, inner.clone()).prop_map(|(left, operator, right)| {
            binary(left, operator, right, |a, b| match operator.0 {
                "+" => Some(a.wrapping_add(b)),
                "-" => Some(a.wrapping_sub(b)),
                "*" => Some(a.wrapping_mul(b)),
                "/" => (b != 0).then(|| a.wrapping_div(b)),
                _ => (b != 0).then(|| a.wrapping_rem(b)),
            })
        });
        let call = (inner.clone(), inner.clone(), inner).prop_map(|(a, b, c)| {
            let value = a.2.zip(b.2).zip(c.2).map(|((a, b), c)| b.wrapping_neg().max(a).min(c.wrapping_abs()));
            (format!("LIMIT({}, -({}), ABS({}))", a.0, b.0, c.0), 9, value)
        });
        prop_oneof![4 => arithmetic, 1 => call]
    })
}

fn conditions() -> impl Strategy<Value = Worked<bool>> {
    let comparison = (integers(), select(vec![("<", 5), (">=", 5), ("=", 4), ("<>", 4)]), integers()).prop_map(
        |(left, operator, right)| {
            binary(left, operator, right, |a, b| {
                Some([("<", a < b), (">=", a >= b), ("=", a == b), ("<>", a != b)].contains(&(operator.0, true)))
            })
        },
    );
    comparison.prop_recursive(2, 6, 2, |inner| {
        (inner.clone(), select(vec![("OR", 1), ("XOR", 2), ("AND", 3)]), inner).prop_map(|(left, operator, right)| {
            binary(left, operator, right, |a, b| {
                Some([("OR", a | b), ("XOR", a ^ b), ("AND", a & b)].contains(&(operator.0, true)))
            })
        })
    })
}

#[test]
fn an_expression_has_one_value_in_a_wire_in_code_and_in_plain_rust() {
    let cases = (integers(), conditions())
        .prop_filter("no division by zero", |(number, condition)| number.2.is_some() && condition.2.is_some());
    let property = |(number, condition): (Worked<i16>, Worked<bool>)| {
        let expression = format!("SEL({}, 0.25, 0.5) * ({})", condition.0, number.0);
        let inputs = "a: {type: INT, init: 7}, b: {type: INT, init: -3}, big: {type: INT, init: 32767}";
        let config = format!(
            "modbus: false\nvariables: {{{inputs}, y: {{type: REAL, from: '{expression}'}}}}\nblocks: {{p: {{type: main}}}}"
        );
        let code = format!(
            "PROGRAM main VAR_EXTERNAL a, b, big : INT; END_VAR VAR y : REAL; END_VAR y := {expression}; END_PROGRAM"
        );
        let mut simulation = Simulation::new(compile(&config, &code).unwrap().into());
        simulation.scan();
        let expected = if condition.2 == Some(true) { 0.5 } else { 0.25 } * f32::from(number.2.unwrap());
        for name in ["y", "p.y"] {
            let reading = simulation.snapshot().read_variable(simulation.logic.plant.variables.find(name).unwrap());
            prop_assert_eq!(
                (f32::from_bits(reading.words[0] as u32), reading.quality.is_good()),
                (expected, true),
                "{} := {}",
                name,
                &expression
            );
        }
        Ok(())
    };
    runner(300).run(&cases, property).unwrap();
}

#[test]
fn mangled_code_gives_errors_and_never_a_panic() {
    let config = "modbus: false\noptions: {watchdog: 1ms}\nvariables: {x: {type: INT}}\nblocks: {p: {type: main}}";
    let code = include_str!("../../../tests/fixtures/every_construct.st");
    assert!(compile(config, code).is_ok(), "{}", compile(config, code).err().unwrap());
    runner(fuzz_cases()).run(&mangled(code), |code| survives(config, &code)).unwrap();
}
