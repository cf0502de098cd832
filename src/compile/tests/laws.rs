//! The four laws of quality, over seeded random plants. `GATEWAY_LAW_CASES=5000 cargo test laws` looks harder, and
//! `GATEWAY_LAW_SEED` runs one plant.

use super::model::{Model, Reading};
use super::plants::{Dice, INPUTS, Plant, Work};
use crate::sim::{Simulation, Stimulus};
use crate::testing::compile_with_files;
use crate::value::Reason;

const SCANS: usize = 40;

/// Each input's number, and whether it is bad.
type Inputs = [(i16, bool); INPUTS];

struct Run {
    simulation: Simulation,
    /// What the names of the random plant begin with.
    prefix: &'static str,
    text: String,
}

fn seeds() -> std::ops::Range<u64> {
    if let Some(seed) = std::env::var("GATEWAY_LAW_SEED").ok().and_then(|seed| seed.parse().ok()) {
        return seed..seed + 1;
    }
    0..std::env::var("GATEWAY_LAW_CASES").ok().and_then(|cases| cases.parse().ok()).unwrap_or(40)
}

/// Outages come and go, each a few scans long.
fn flickering(dice: &mut Dice) -> Vec<Inputs> {
    let mut inputs = [(); INPUTS].map(|()| (0, dice.one_in(3)));
    let next = |_| {
        inputs = inputs.map(|(_, is_bad)| (dice.below(10) as i16, is_bad != dice.one_in(if is_bad { 3 } else { 8 })));
        inputs
    };
    (0..SCANS).map(next).collect()
}

fn config(plant: &Plant, quality: &str, [variables, blocks]: [String; 2], output: &str) -> String {
    let inputs: String = (0..INPUTS).map(|index| format!("  i{index}: {{type: INT}}\n")).collect();
    format!(
        "modbus: false\noptions: {{code_quality: {quality}}}\ntasks: {{slow: {{cycle: 30ms, priority: {}}}}}
devices: {{d: {{protocol: modbus_tcp, host: 127.0.0.1, tags: {{valve: {{at: 'hr:0', type: INT, from: {output}, safe: -1}}}}}}}}
variables:\n  flush: {{type: BOOL}}\n{inputs}{variables}blocks:\n  spare: {{type: TON}}\n{blocks}",
        if plant.slow_goes_first { 1 } else { 20 }
    )
}

fn in_order(plant: &Plant) -> Vec<usize> {
    (0..plant.nodes.len()).collect()
}

impl Run {
    fn new(plant: &Plant, quality: &str) -> Self {
        Self::of(
            config(plant, quality, plant.entries(&in_order(plant), true), "back"),
            &[("code.st", &plant.code())],
            "",
        )
    }

    fn of(config: String, files: &[(&str, &str)], prefix: &'static str) -> Self {
        let text = files.iter().fold(config.clone(), |text, (_, file)| text + file);
        let plant = compile_with_files(&config, files).unwrap_or_else(|errors| panic!("{errors}\n{text}"));
        Self { simulation: Simulation::new(plant.into()), prefix, text }
    }

    fn set(&mut self, name: &str, stimulus: Stimulus) {
        self.simulation.apply(&self.simulation.logic.plant.variables.part(name).unwrap(), &stimulus);
    }

    fn scan(&mut self, inputs: &Inputs) {
        for (index, (number, is_bad)) in inputs.iter().enumerate() {
            self.set(&format!("i{index}"), Stimulus::Value(vec![*number as u64]));
            self.set(&format!("i{index}"), Stimulus::Quality(is_bad.then_some(Reason::Injected)));
        }
        self.simulation.scan();
        assert_eq!(self.simulation.logic.fault(), None, "{}", self.text);
    }

    /// Its number, and whether it is bad.
    fn shown(&self, name: &str) -> (i16, bool) {
        let part = self.simulation.logic.plant.variables.part(name).unwrap();
        let reading = self.simulation.snapshot().read(&part);
        (reading.words[0] as i16, reading.quality.is_bad())
    }

    fn read(&self, name: &str) -> Reading {
        let (number, is_bad) = self.shown(&format!("{}{name}", self.prefix));
        (!is_bad).then_some(number)
    }

    /// What is good, and what the device is sent.
    fn all<'p>(&self, plant: &'p Plant) -> Vec<(&'p str, Reading)> {
        plant
            .names
            .iter()
            .map(|name| (name.as_str(), self.read(name)))
            .chain([("d.valve", Some(self.shown("d.valve").0))])
            .collect()
    }
}

/// `agrees` is given what the gateway shows and what the model does. The two part ways at their first difference.
fn compare_with_model(agrees: fn(Reading, Reading) -> bool) {
    let (mut good, mut bad) = (0, 0);
    'seeds: for seed in seeds() {
        let dice = &mut Dice::new(seed);
        let plant = Plant::new(dice, false);
        let (mut run, mut model) = (Run::new(&plant, "statement"), Model::new(&plant));
        for (scan, inputs) in flickering(dice).iter().enumerate() {
            run.scan(inputs);
            model.scan(&inputs.map(|(number, is_bad)| (!is_bad).then_some(number)));
            println!("scan {scan}: {:?}", run.all(&plant));
            for (name, shown, right) in plant.names.iter().map(|name| (name, run.read(name), model.read(name))) {
                assert!(
                    agrees(shown, right),
                    "seed {seed}, scan {scan}: {name} is {shown:?}, not {right:?}\n{}",
                    run.text
                );
                if shown != right {
                    continue 'seeds;
                }
                (good, bad) = (good + usize::from(right.is_some()), bad + usize::from(right.is_none()));
            }
        }
    }
    assert!(good > bad / 4 && bad > good / 4, "{good} good and {bad} bad values are no fair mix");
}

#[test]
fn nothing_is_decided_on_a_bad_number() {
    compare_with_model(|shown, right| shown.zip(right).is_none_or(|(shown, right)| shown == right));
    for seed in seeds() {
        let dice = &mut Dice::new(seed);
        let plant = Plant::new(dice, true);
        // With `block`, what the code tests is its own responsibility.
        let code = plant.code().replace("IS_GOOD(", if seed % 2 == 0 { "IS_GOOD(" } else { "3 < (" });
        let config =
            config(&plant, ["statement", "block"][seed as usize % 2], plant.entries(&in_order(&plant), true), "back");
        let [mut one, mut other] = [0, 1].map(|_| Run::of(config.clone(), &[("code.st", &code)], ""));
        for (scan, inputs) in flickering(dice).iter().enumerate() {
            one.scan(inputs);
            other.scan(
                &inputs.map(|(number, is_bad)| (if is_bad { dice.below(20) as i16 - 5 } else { number }, is_bad)),
            );
            assert_eq!(one.all(&plant), other.all(&plant), "seed {seed}, scan {scan}\n{}", one.text);
        }
    }
}

#[test]
fn nothing_stale_is_good() {
    compare_with_model(|shown, right| shown.is_none() || right.is_some());
}

#[test]
fn nothing_latches() {
    compare_with_model(|shown, right| shown.is_some() || right.is_none());
    for seed in seeds() {
        let dice = &mut Dice::new(seed);
        let plant = Plant::new(dice, true);
        let mut run = Run::new(&plant, ["statement", "block"][seed as usize % 2]);
        flickering(dice).iter().for_each(|inputs| run.scan(inputs));
        run.set("flush", Stimulus::Value(vec![1]));
        let has_recovered = (0..2000).any(|_| {
            run.scan(&[(); INPUTS].map(|()| (dice.below(10) as i16, false)));
            run.all(&plant).iter().all(|(_, reading)| reading.is_some())
        });
        assert!(has_recovered, "seed {seed}: {:?}\n{}", run.all(&plant), run.text);
        wired_loops_let_go(dice, &plant);
    }
}

/// A cause may go by no longer being chosen, though it stays bad; and in an array, its quality may be in any element.
fn wired_loops_let_go(dice: &mut Dice, plant: &Plant) {
    let (len, input) = (1 + dice.below(5), dice.below(INPUTS));
    let shifted = String::from_iter((1..len).map(|i| format!(", 'PREV(ring[{i}])'")));
    let variables = format!(
        "  back: {{type: INT, from: 'PREV(back) + SEL(flush, i{input}, 1)'}}
  ring: {{type: 'ARRAY[1..{len}] OF INT', from: ['PREV(ring[{len}]) + SEL(flush, i{input}, 1)'{shifted}]}}\n"
    );
    let mut run = Run::of(config(plant, "statement", [variables, String::new()], "back"), &[], "");
    flickering(dice).iter().for_each(|inputs| run.scan(inputs));
    let is_good = |run: &mut Run| {
        run.scan(&[(0, true); INPUTS]);
        ["back", "ring"].map(|name| run.read(name).is_some())
    };
    assert_eq!(is_good(&mut run), [false; 2], "{}", run.text);
    run.set("flush", Stimulus::Value(vec![1]));
    assert!((0..100).any(|_| is_good(&mut run) == [true; 2]), "{}", run.text);
}

/// Any order in which the writers of each shared variable keep theirs.
fn shuffled(plant: &Plant, dice: &mut Dice) -> Vec<usize> {
    let written = |index: usize| match &plant.nodes[index].work {
        Work::Code { externals, .. } => externals.last(),
        _ => None,
    };
    let mut order = in_order(plant);
    for _ in 0..100 {
        let at = dice.below(order.len() - 1);
        if written(order[at]).is_none() || written(order[at]) != written(order[at + 1]) {
            order.swap(at, at + 1);
        }
    }
    order
}

/// The same plant as the one instance of a composite. Code reaches its shared variables through in-outs.
fn wrapped(plant: &Plant, quality: &str) -> Run {
    let ([variables, mut blocks], mut code) = (plant.entries(&in_order(plant), false), plant.code());
    for node in &plant.nodes {
        let Work::Code { externals, .. } = &node.work else { continue };
        let (start, wires) = (
            format!("unit_{}, inputs: {{", node.name),
            String::from_iter(externals.iter().map(|name| format!("{name}: {name}, "))),
        );
        (blocks, code) =
            (blocks.replace(&start, &format!("{start}{wires}")), code.replace("VAR_EXTERNAL", "VAR_IN_OUT"));
    }
    let (pins, wires): (String, String) =
        (0..INPUTS).map(|i| (format!(", i{i}: {{type: INT}}"), format!(", i{i}: i{i}"))).unzip();
    let composite = format!(
        "inputs: {{flush: {{type: BOOL}}{pins}}}\nvariables:\n{variables}blocks:\n  spare: {{type: TON}}\n{blocks}"
    );
    let instance = format!("  inner: {{type: whole, inputs: {{flush: flush{wires}}}}}\n");
    Run::of(
        config(plant, quality, [String::new(), instance], "inner.back"),
        &[("code.st", &code), ("whole.yaml", &composite)],
        "inner.",
    )
}

/// With a plant beside it whose loops and shared variables are bad throughout.
fn with_neighbour(plant: &Plant, quality: &str) -> Run {
    let [variables, blocks] = plant.entries(&in_order(plant), true);
    let variables =
        variables + "  lost: {type: INT, from: 'VALID_IF(FALSE, PREV(lost) + common)'}\n  common: {type: INT}\n";
    let blocks = "  first: {type: other}\n".to_owned() + &blocks + "  second: {type: other}\n";
    let other = "PROGRAM other VAR_EXTERNAL lost, common : INT; END_VAR IF common < lost THEN common := common + lost; END_IF END_PROGRAM";
    Run::of(config(plant, quality, [variables, blocks], "back"), &[("code.st", &plant.code()), ("other.st", other)], "")
}

#[test]
fn nothing_else_matters() {
    for seed in seeds() {
        let (dice, tangled, quality) = (&mut Dice::new(seed), seed % 4 < 2, ["statement", "block"][seed as usize % 2]);
        let mut plant = Plant::new(dice, tangled);
        // A composite has one task.
        let is_wrapped = dice.one_in(2);
        plant.nodes.iter_mut().for_each(|node| node.is_slow &= !is_wrapped);
        let mut others = vec![with_neighbour(&plant, quality)];
        others.extend(is_wrapped.then(|| wrapped(&plant, quality)));
        // Code in a loop that no PREV closes has only the file to go by.
        if !tangled {
            let entries = plant.entries(&shuffled(&plant, dice), true);
            others.push(Run::of(config(&plant, quality, entries, "back"), &[("code.st", &plant.code())], ""));
        }
        let mut run = Run::new(&plant, quality);
        for (scan, inputs) in flickering(dice).iter().enumerate() {
            run.scan(inputs);
            for other in &mut others {
                other.scan(inputs);
                assert_eq!(run.all(&plant), other.all(&plant), "seed {seed}, scan {scan}\n{}", other.text);
            }
        }
    }
}
