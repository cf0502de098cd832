//! Random code with loops gives the same, bit for bit and fault for fault, as native code, as calm code and as ops.

use std::sync::Arc;

use super::plants::Dice;
use crate::engine::native::{self, Backend};
use crate::sim::{Simulation, Stimulus};
use crate::testing::compile;
use crate::value::{Reason, Word};

/// `near` and `same` are other names for what the block has itself.
const DECLARATIONS: &str = "TYPE cell : STRUCT n : DINT; x : REAL; END_STRUCT END_TYPE
FUNCTION twice : DINT VAR_INPUT n : DINT; END_VAR twice := n + n; END_FUNCTION
FUNCTION_BLOCK unit VAR_INPUT k : DINT; gain : REAL; END_VAR
VAR_OUTPUT p, q, i0, i1, i2 : DINT; s : SINT; w : WORD; x, y : REAL; a : ARRAY[-2..5] OF DINT; grid : ARRAY[0..3, 0..3] OF DINT;
cells : ARRAY[0..3] OF cell; END_VAR VAR_TEMP t : DINT; END_VAR VAR timer : TON; control : PID; END_VAR";
const OUTSIDE: &str =
    "VAR_IN_OUT near : ARRAY[0..3] OF DINT; same : DINT; END_VAR VAR_EXTERNAL shared : ARRAY[0..3] OF DINT; END_VAR";

struct Writer {
    dice: Dice,
    has_loops: bool,
}

impl Writer {
    fn pick(&mut self, options: &[&str]) -> String {
        options[self.dice.below(options.len())].to_owned()
    }

    /// Now and then it is out of range.
    fn index(&mut self) -> String {
        let name = self.pick(&["p", "q", "k", "i0", "i1", "t"]);
        if self.dice.one_in(150) { name } else { format!("({name} MOD 4 + 4) MOD 4") }
    }

    fn place(&mut self) -> String {
        match self.dice.below(if self.has_loops { 12 } else { 4 }) {
            0..4 => self.pick(&["p", "q", "a[1]", "cells[2].n", "grid[1, 2]"]),
            4 => self.pick(&["t", "same", "shared[1]", "near[1]"]),
            5 | 6 => format!("{}[{}]", self.pick(&["a", "near", "shared"]), self.index()),
            7 => format!("grid[{}, {}]", self.index(), self.index()),
            8 => format!("cells[{}].n", self.index()),
            _ => self.pick(&["p", "q"]),
        }
    }

    fn whole(&mut self, depth: usize) -> String {
        match self.dice.below(if depth == 0 { 3 } else { 8 }) {
            0 => self.pick(&["1", "7", "2000000000", "k", "i0", "i1", "SINT_TO_DINT(s)", "WORD_TO_DINT(w)"]),
            1 | 2 => self.place(),
            3 if self.dice.one_in(30) => format!("({} / {})", self.whole(0), self.place()),
            3 if self.has_loops => format!("{}({})", self.pick(&["twice", "ABS"]), self.place()),
            _ => format!("({} {} {})", self.place(), self.pick(&["+", "-", "*"]), self.whole(depth - 1)),
        }
    }

    fn condition(&mut self) -> String {
        match self.dice.below(5) {
            0 => self.pick(&["(w AND 1) <> 0", "timer.Q", "x > y", "w.3"]),
            _ => format!("{} {} {}", self.place(), self.pick(&["<", "<=", "=", "<>", ">", ">="]), self.whole(1)),
        }
    }

    fn statements(&mut self, depth: usize, loops: usize) -> String {
        String::from_iter((0..1 + self.dice.below(3)).map(|_| self.statement(depth, loops) + "\n"))
    }

    fn statement(&mut self, depth: usize, loops: usize) -> String {
        let (inner, counter) = (depth.saturating_sub(1), format!("i{loops}"));
        match self.dice.below(if depth == 0 { 5 } else if self.has_loops { 13 } else { 9 }) {
            0..3 => format!("{} := {};", self.place(), self.whole(2)),
            3 => self.pick(&["w := SHR(w, 1) XOR 16#A001;", "w := SHL(w, 3) OR 5;", "s := s + 77;", "p := q; q := p + 1;"]),
            4 => self.pick(&[
                "x := (x + gain) * gain - 1.0; x := LIMIT(-9.0, x, 9.0);",
                "y := LIMIT(-9.0, gain * gain * 0.5 + x, 9.0);",
                "timer(IN := p > q, PT := T#20ms);",
                "control(AUTO := TRUE, PV := x, SP := gain, KP := gain, TR := 1.0, OUT_MIN := -5.0, OUT_MAX := y); x := control.XOUT;",
            ]),
            5 if loops > 0 => format!("IF {} THEN {}; END_IF;", self.condition(), self.pick(&["EXIT", "CONTINUE"])),
            5 | 6 => format!("IF {} THEN {} END_IF;", self.condition(), self.statements(inner, loops)),
            7 => format!("IF {} THEN {} ELSE {} END_IF;", self.condition(), self.statement(inner, loops), self.statement(inner, loops)),
            8 => format!("CASE {} MOD 5 OF 0: {} 2..3: {} END_CASE;", self.place(), self.statements(inner, loops), self.statement(inner, loops)),
            9 => format!("{counter} := 0; WHILE {counter} < 5 DO {counter} := {counter} + 1; {} END_WHILE;", self.statements(inner, loops + 1)),
            _ => {
                let ranges = ["0 TO 3", "k TO -3 BY -2", "1 TO k + 2", "0 TO 70", "0 TO 70 BY k + 1"];
                let range = self.pick(if loops == 0 { &ranges[2..] } else { &ranges[..3] });
                format!("FOR {counter} := {range} DO {} END_FOR;", self.statements(inner, loops + 1))
            }
        }
    }
}

/// With loops there is one instance, and without, enough to run side by side.
fn plant(seed: u64) -> (String, String, usize) {
    let mut writer = Writer { dice: Dice::new(seed), has_loops: !seed.is_multiple_of(3) };
    let depth = [(seed % 2) as usize * 2, 3][usize::from(writer.has_loops)];
    let body = String::from_iter((0..4).map(|_| writer.statements(depth, 0)));
    let (outside, wires, count) =
        if writer.has_loops { (OUTSIDE, ", near: shared, same: 'shared[1]'", 1) } else { ("", "", 70) };
    let config = format!(
        "modbus: false\noptions: {{code_quality: statement}}\nvariables:\n  shared: {{type: 'ARRAY[0..3] OF DINT'}}
  doubt: {{type: INT}}\n  k${{n}}: {{for: {{n: 1..{count}}}, type: DINT}}\n  gain${{n}}: {{for: {{n: 1..{count}}}, type: REAL}}
blocks:\n  b${{n}}: {{for: {{n: 1..{count}}}, type: unit, inputs: {{k: 'k${{n}}', gain: 'gain${{n}}', doubt: doubt{wires}}}}}"
    );
    let code = format!("{DECLARATIONS} {outside} VAR_INPUT doubt : INT; END_VAR VAR_TEMP aside : INT; END_VAR\n{body}");
    (config, code + if count == 1 { "aside := doubt; END_FUNCTION_BLOCK" } else { "END_FUNCTION_BLOCK" }, count)
}

#[test]
fn every_backend_does_the_same() {
    let cases = std::env::var("GATEWAY_LAW_CASES").ok().and_then(|cases| cases.parse().ok()).unwrap_or(36);
    let (mut scans, mut faults) = (0, 0);
    for seed in 0..cases {
        let (config, code, count) = plant(seed);
        let mut plants = [Backend::Interpreter, Backend::Native, Backend::Interpreter].map(|backend| {
            let plant = Arc::new(compile(&config, &code).unwrap_or_else(|errors| panic!("{errors}")));
            native::provide(&plant.program, backend);
            Simulation::new(plant)
        });
        let (plant, dice) = (plants[0].logic.plant.clone(), &mut Dice::new(seed));
        let part = |name: &str| plant.variables.part(name).unwrap();
        // One value that is not good has the ops run instead of the calm code.
        plants[2].apply(&part("doubt"), &Stimulus::Quality((count == 1).then_some(Reason::Doubted)));
        for scan in 0..8 {
            for number in 1..=count {
                let gain = if dice.one_in(10 + 5 * count) { 1e25_f32 } else { dice.below(5) as f32 - 2.0 };
                for (name, word) in [("k", dice.below(4) as u64), ("gain", gain.to_word())] {
                    plants
                        .iter_mut()
                        .for_each(|each| each.apply(&part(&format!("{name}{number}")), &Stimulus::Value(vec![word])));
                }
            }
            plants.iter_mut().for_each(Simulation::scan);
            let places = plants.each_ref().map(|each| each.logic.fault().map(ToString::to_string));
            assert_eq!([&places[1], &places[2]], [&places[0]; 2], "in scan {scan} of {code}");
            for (id, variable) in
                plant.variables.leaves().filter(|(id, _)| !plant.variables.name(*id).ends_with("doubt"))
            {
                let (slot, len) = (variable.slot, variable.ty.slots());
                let [calm, native, ops] = plants.each_ref().map(|each| each.logic.memory());
                let [calm, native, ops] =
                    [calm, native, ops].map(|memory| (memory.slice(slot, len), memory.worst(slot, len).is_bad()));
                assert_eq!([native, ops], [calm; 2], "{} in scan {scan} of {code}", plant.variables.name(id));
            }
            if places[0].is_some() {
                faults += 1;
                break;
            }
            scans += 1;
        }
    }
    assert!(faults > 0 && scans > 3 * cases, "{faults} faults in {scans} scans are no fair mix");
}
