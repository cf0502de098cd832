//! Code computes with primitives and wires with kernels, and the two must agree to the bit.

use crate::sim::{Simulation, Stimulus};
use crate::testing::compile;
use crate::value::{Scalar, Word};

const WHOLE: [&str; 12] =
    ["SINT", "INT", "DINT", "LINT", "USINT", "UINT", "UDINT", "ULINT", "BYTE", "WORD", "DWORD", "LWORD"];

fn edges(ty: Scalar) -> Vec<u64> {
    let floats = [0.0, -0.0, 1.0, -2.5, 1e-40, 3e38, -3e38, 16_777_217.0];
    match ty {
        Scalar::Bool => vec![0, 1],
        Scalar::Real => floats.map(|x: f64| (x as f32).to_word()).into(),
        Scalar::Lreal => floats.into_iter().chain([f64::MAX]).map(f64::to_word).collect(),
        _ => {
            let range = if ty == Scalar::Time { Scalar::Lint.range() } else { ty.range() };
            let values = [*range.start(), range.start() + 1, -7, -1, 0, 1, 7, 8, 63, 64, range.end() - 1, *range.end()];
            values.into_iter().filter(|value| range.contains(value)).map(|value| value as u64).collect()
        }
    }
}

/// Each with the type of its result. `d` is `b`, but never 0.
fn expressions(name: &'static str, ty: Scalar) -> Vec<(String, &'static str)> {
    let mut all = Vec::from_iter(["<", "<=", "=", "<>", ">=", ">"].map(|operator| (format!("a {operator} b"), "BOOL")));
    let mut add = |applies: bool, texts: &[&str]| {
        all.extend(texts.iter().filter(|_| applies).map(|text| (text.to_string(), name)));
    };
    add(ty != Scalar::Bool, &["a + b", "a - b"]);
    add(ty.is_signed() || ty.is_float() || ty == Scalar::Time, &["-a"]);
    add(ty.is_whole() || ty.is_float(), &["a * b"]);
    add(ty.is_float(), &["a / b", "LIMIT(a, b, d)", "LIMIT(b, a, -b)", "LIMIT(-1.0, a, b)"]);
    add(ty.is_whole(), &["a / d", "a MOD b", "SHL(a, TO_LINT(b))", "SHR(a, TO_LINT(b))"]);
    add(ty.is_whole() || ty == Scalar::Bool, &["a AND b", "a OR b", "a XOR b", "NOT a"]);
    add(true, &["SEL(a < b, a, b)"]);
    all.extend(ty.is_whole().then(|| ("a.7".to_owned(), "BOOL")));
    all.extend(WHOLE.into_iter().chain(["REAL", "LREAL"]).map(|to| (format!("TO_{to}(a)"), to)));
    all
}

#[test]
fn code_and_wires_agree_at_the_edges_of_every_type() {
    for name in WHOLE.into_iter().chain(["BOOL", "REAL", "LREAL", "TIME"]) {
        let ty = Scalar::from_name(name).unwrap();
        for (text, result) in expressions(name, ty) {
            let config = format!(
                "modbus: false\nblocks: {{p: {{type: main}}, q: {{type: twin}}, r: {{type: twin}}, s: {{type: twin}},
                 t: {{type: twin}}}}\nvariables: {{a: {{type: {name}}}, b: {{type: {name}}},
                 d: {{type: {name}}}, y: {{type: {result}, from: '{text}'}}}}"
            );
            let code = format!(
                "PROGRAM main VAR_EXTERNAL a, b, d : {name}; END_VAR VAR y : {result}; END_VAR y := {text}; END_PROGRAM"
            );
            // These instances run side by side.
            let code = code.replace("PROGRAM", "FUNCTION_BLOCK").replace("main", "twin") + " " + &code;
            let plant = compile(&config, &code).unwrap_or_else(|errors| panic!("{errors}"));
            let mut simulation = Simulation::new(plant.into());
            let part = |simulation: &Simulation, name| simulation.logic.plant.variables.part(name).unwrap();
            for (a, b) in edges(ty).into_iter().flat_map(|a| edges(ty).into_iter().map(move |b| (a, b))) {
                for (name, word) in [("a", a), ("b", b), ("d", b.max(1))] {
                    simulation.apply(&part(&simulation, name), &Stimulus::Value(vec![word]));
                }
                simulation.scan();
                let [wired, alone, in_lanes] = ["y", "p.y", "r.y"].map(|name| {
                    let (snapshot, part) = (simulation.snapshot(), part(&simulation, name));
                    let reading = snapshot.read(&part);
                    reading.quality.is_good().then(|| reading.words[0])
                });
                assert_eq!([alone, in_lanes], [wired; 2], "{text} as {name}, with {a:#x} and {b:#x}");
            }
        }
    }
}
