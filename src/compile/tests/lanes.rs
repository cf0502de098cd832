//! Instances that run side by side or woven, with what they call inlined, do just what each would do alone.

use super::plants::Dice;
use crate::engine::routine::Way;
use crate::sim::{Simulation, Stimulus};
use crate::testing::compile;
use crate::value::{Reason, Word};

const INSTANCES: usize = 70;

const STRAIGHT: &str = "VAR t : TON; s : STRING; END_VAR t(IN := k > 3, PT := T#20ms); s := TO_STRING(k);
    y := SEL(t.Q, x * x * x, x); n := (n + LEN(s)) MOD 50; y := LIMIT(-9.0, y + y, 9.0);";

/// A large `x` overflows at one place or another, with some instances in each branch.
const UNITS: [&str; 5] = [
    STRAIGHT,
    "VAR a, b : latch; END_VAR a(k := k, x := x);
    IF a.count > 3 OR k = 1 THEN b(k := k - 2, x := a.y); ELSIF k = 5 THEN a(k := 8); END_IF;
    IF k > 2 THEN y := b.y; n := a.count + b.count; END_IF;",
    "IF pick(k, x) > 0.0 THEN n := n + 1; y := pick(k + 1, pick(3, x)); ELSIF k > 4 THEN y := pick(k - 5, y); END_IF;
    IF k = 8 THEN n := 0; y := 1.0; END_IF;",
    "VAR t : TON; s : INT; END_VAR VAR_TEMP square : REAL; END_VAR
    square := x * x;
    IF k > 6 THEN y := square * x; ELSIF square * 1e9 > 4e9 THEN y := -x; n := n + 1; ELSIF k = 0 THEN RETURN; ELSE y := 1.0; END_IF;
    CASE k OF 1, 2: s := 0; 3..5: IF y * 1e25 > 0.0 THEN s := s + 1; ELSE n := 0; END_IF; ELSE t(IN := y > 0.0, PT := T#20ms); END_CASE;
    IF t.Q OR s > 2 THEN n := n + 100; END_IF;
    y := LIMIT(-9.0, y, 9.0);",
    "INITIAL_STEP idle: END_STEP STEP busy: work(N); END_STEP STEP done: count(P); END_STEP
    TRANSITION FROM idle TO busy := k > 4; END_TRANSITION
    TRANSITION FROM busy TO done := x * x > 4.0 AND busy.T > T#10ms; END_TRANSITION
    TRANSITION FROM done TO idle := k < 7; END_TRANSITION
    ACTION work: y := x * 1e25; END_ACTION ACTION count: n := n + 1; END_ACTION",
];

/// They are inlined unless `@` is long.
const CALLED: &str =
    "FUNCTION pick : REAL VAR_INPUT k : INT; x : REAL; END_VAR VAR_TEMP spare : ARRAY[1..@] OF INT; END_VAR
    IF k = 0 THEN RETURN; ELSIF x * x > 4.0 THEN pick := 2.0; ELSIF k > 7 THEN pick := x; ELSE x := -x; END_IF;
    CASE k OF 3: pick := pick + x * 1e25; 4, 5: pick := x; END_CASE; END_FUNCTION
    FUNCTION_BLOCK latch VAR_INPUT k : INT; x : REAL; END_VAR VAR_OUTPUT y : REAL; count : INT; END_VAR
    VAR_TEMP spare : ARRAY[1..@] OF INT; END_VAR
    IF k = 8 THEN count := 0; y := 0.0; RETURN; ELSIF x * x * x > 1.0 THEN count := count + 1; ELSE y := x; END_IF;
    IF count > 5 THEN count := 1; END_IF; END_FUNCTION_BLOCK";

/// Each instance is of the type that `type_of` numbers.
fn plant(body: &str, quality: &str, type_of: fn(usize) -> usize) -> Simulation {
    let all = |line: &dyn Fn(usize) -> String| String::from_iter((0..INSTANCES).map(line));
    let config = format!(
        "modbus: false\noptions: {{code_quality: {quality}}}\nvariables:\n{}blocks:\n{}",
        all(&|i| format!("  x{i}: {{type: REAL}}\n  k{i}: {{type: INT}}\n")),
        all(&|i| format!("  b{i}: {{type: unit{}, inputs: {{x: x{i}, k: k{i}}}}}\n", type_of(i))),
    );
    let pins = "VAR_INPUT x : REAL; k : INT; END_VAR VAR_OUTPUT y : REAL; n : INT; END_VAR";
    let code = all(&|i| format!("FUNCTION_BLOCK unit{i} {pins} {body} END_FUNCTION_BLOCK\n"));
    let code = code + &CALLED.replace('@', if type_of(1) == 0 { "1" } else { "100" });
    Simulation::new(compile(&config, &code).unwrap_or_else(|errors| panic!("{errors}")).into())
}

fn shown(simulation: &Simulation, name: &str) -> Option<u64> {
    let (snapshot, part) = (simulation.snapshot(), simulation.logic.plant.variables.part(name).unwrap());
    let reading = snapshot.read(&part);
    (!reading.quality.is_bad()).then(|| reading.words[0])
}

#[test]
fn instances_side_by_side_do_what_each_does_alone() {
    for (body, quality) in UNITS.into_iter().flat_map(|body| [(body, "statement"), (body, "block")]) {
        let too_large = format!("VAR_TEMP spare : ARRAY[1..300] OF INT; END_VAR {body}");
        let mut plants =
            [plant(body, quality, |_| 0), plant(body, quality, |i| i % 30), plant(&too_large, quality, |i| i)];
        let way = |simulation: &Simulation| {
            let program = &simulation.logic.plant.program;
            program.routines[program.blocks[0].routine as usize].way
        };
        let (dice, of_few) = (&mut Dice::new(1), if body == STRAIGHT { Way::Woven } else { Way::Alone });
        assert_eq!(plants.each_ref().map(way), [Way::SideBySide, of_few, Way::Alone]);
        let mut bad = 0;
        for scan in 0..300 {
            for i in 0..INSTANCES {
                let x =
                    if dice.one_in(100) { [1e13_f32, 1e15, 1e30][dice.below(3)] } else { dice.below(7) as f32 - 3.0 };
                let stimuli = [
                    ("x", Stimulus::Value(vec![x.to_word()])),
                    ("k", Stimulus::Value(vec![dice.below(9) as u64])),
                    ("k", Stimulus::Quality(dice.one_in(200).then_some(Reason::Injected))),
                ];
                for simulation in &mut plants {
                    for (name, stimulus) in &stimuli {
                        simulation
                            .apply(&simulation.logic.plant.variables.part(&format!("{name}{i}")).unwrap(), stimulus);
                    }
                }
            }
            plants.iter_mut().for_each(Simulation::scan);
            for name in (0..INSTANCES).flat_map(|i| [format!("b{i}.y"), format!("b{i}.n")]) {
                let [together, few, alone] = plants.each_ref().map(|simulation| shown(simulation, &name));
                assert_eq!([together, few], [alone; 2], "{name} in scan {scan}, by {quality}, of {body}");
                bad += usize::from(alone.is_none());
            }
        }
        assert!((1..300 * INSTANCES).contains(&bad), "{bad} bad values are no fair mix");
    }
}

#[test]
fn a_fault_leaves_no_other_instance_half_run() {
    let mut simulation =
        plant("n := n + 1; IF x = 0.0 THEN y := 100 / k * 1.0; END_IF; n := n + 1;", "statement", |_| 0);
    let set = |simulation: &mut Simulation, name: &str, word| {
        simulation.apply(&simulation.logic.plant.variables.part(name).unwrap(), &Stimulus::Value(vec![word]));
    };
    (0..INSTANCES).for_each(|i| set(&mut simulation, &format!("k{i}"), 1));
    set(&mut simulation, "x2", 1.0_f32.to_word());
    simulation.scan();
    set(&mut simulation, "k0", 0);
    simulation.scan();
    assert!(simulation.logic.fault().is_some());
    let count = |i| {
        simulation.logic.memory().get::<i16>(simulation.logic.plant.variables.part(&format!("b{i}.n")).unwrap().slot)
    };
    assert_eq!([0, 1, 2, 3].map(count), [3, 4, 4, 4]);
    assert!((4..INSTANCES).all(|i| count(i) != 3));
}

#[test]
fn a_fault_among_woven_blocks_is_placed_and_leaves_no_other_half_run() {
    let mut simulation = plant("n := n + 1; y := 100 / k * 1.0; n := n + 1;", "statement", |i| i);
    let part = |simulation: &Simulation, name: String| simulation.logic.plant.variables.part(&name).unwrap();
    for zero_at in [INSTANCES, INSTANCES, 40] {
        for i in 0..INSTANCES {
            simulation.apply(&part(&simulation, format!("k{i}")), &Stimulus::Value(vec![(i != zero_at).into()]));
        }
        simulation.scan();
    }
    assert!(simulation.logic.fault().unwrap().place.ends_with("code.st:41"), "{:?}", simulation.logic.fault());
    for i in 0..INSTANCES {
        let count: i16 = simulation.logic.memory().get(part(&simulation, format!("b{i}.n")).slot);
        assert_eq!(count == 5, i == 40, "b{i}.n is {count}");
    }
}
