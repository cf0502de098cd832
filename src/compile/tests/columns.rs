//! Blocks that run as columns do just what each would do alone, through bad values, forces and reloads.

use super::plants::Dice;
use crate::engine::batch::Part;
use crate::plant::{Forced, Plant};
use crate::scheduler::Swap;
use crate::sim::{Simulation, Stimulus};
use crate::testing::compile;
use crate::value::{Level, Reason, Word};

/// More than are done at a time, and no multiple of a vector's length.
const LOOPS: usize = 555;
const WATCHED: [usize; 9] = [0, 1, 7, 63, 64, 300, 511, 512, 554];

const VARIABLES: &str = "
  x@: {type: REAL}
  k@: {type: INT}
  on@: {type: BOOL}
  sum@: {type: REAL, from: 'LIMIT(-50.0, PREV(sum@) + x@ * x@ - 4.0, 50.0)'}
  old@: {type: INT, from: PREV(PREV(k@)) * 9000 / (k@ - 3) MOD 7}";

const BLOCKS: &str = "
  pid@: {type: PID, inputs: {AUTO: k@ > 0, PV: x@, SP: 1.0, X0: sum@, KP: x@ * 2.0, TR: 1.0, TD: 0.1, OUT_MIN: -40.0, OUT_MAX: 40.0}}
  free@: {type: PID, inputs: {AUTO: true, PV: x@, SP: pid@.XOUT, KP: 1e9, CYCLE: T#5ms}}
  area@: {type: INTEGRAL, inputs: {RUN: on@, R1: k@ = 8, XIN: x@ * 1e8}}
  ramp@: {type: RAMP, inputs: {RUN: on@, X0: x@, X1: 9.0, TR: T#40ms}}
  band@: {type: HYSTERESIS, inputs: {XIN1: x@, XIN2: 0.0, EPS: 1.5}}
  ton@: {type: TON, inputs: {IN: on@, PT: T#20ms}}
  tof@: {type: TOF, inputs: {IN: ton@.Q, PT: T#20ms}}
  tp@: {type: TP, inputs: {IN: band@.Q, PT: T#30ms}}
  up@: {type: R_TRIG, inputs: {CLK: on@}}
  down@: {type: F_TRIG, inputs: {CLK: tp@.Q}}
  latch@: {type: RS, inputs: {S: up@.Q, R1: down@.Q}}
  count@: {type: CTUD, inputs: {CU: up@.Q, CD: down@.Q, LD: k@ = 7, PV: old@}}
  pick@: {type: SEL, inputs: {G: latch@.Q1 OR k@ > 6, IN0: 1.0 / x@, IN1: INT_TO_REAL(count@.CV)}}";

fn plant(numbers: impl Iterator<Item = usize> + Clone) -> Plant {
    let all = |text: &str| String::from_iter(numbers.clone().map(|number| text.replace('@', &number.to_string())));
    compile(&format!("modbus: false\nvariables:{}\nblocks:{}", all(VARIABLES), all(BLOCKS)), "").unwrap()
}

fn has_columns(plant: &Plant) -> bool {
    let mut parts = plant.program.tasks[0].graph.batches.iter().flat_map(|batch| &batch.parts);
    parts.any(|part| matches!(part, Part::Even { .. }))
}

fn reload(simulation: &mut Simulation, plant: Plant) {
    let (mut swap, now) = (Swap::new(&simulation.logic.plant, plant), simulation.now());
    assert_eq!(simulation.logic.swap(&mut swap, now, 0).reset, [""; 0]);
}

/// Its value counts while it is bad, too: it must have held.
fn shown(simulation: &Simulation, name: &str) -> (u64, Level) {
    let (snapshot, part) = (simulation.snapshot(), simulation.logic.plant.variables.part(name).unwrap());
    let reading = snapshot.read(&part);
    (reading.words[0], reading.quality.level())
}

#[test]
fn blocks_in_columns_do_what_each_does_alone() {
    let mut plants = [plant(0..LOOPS), plant(WATCHED.into_iter())].map(|plant| Simulation::new(plant.into()));
    assert_eq!(plants.each_ref().map(|each| has_columns(&each.logic.plant)), [true, false]);
    let few = plants[1].logic.plant.clone();
    let names = Vec::from_iter(few.variables.names().filter(|name| !name.starts_with("system.")));
    let (dice, mut bad) = (&mut Dice::new(1), 0);
    for scan in 0..400 {
        for number in WATCHED {
            let x = if dice.one_in(40) { [1e19_f32, 1e30, 3e38][dice.below(3)] } else { dice.below(7) as f32 - 3.0 };
            let reason = [Reason::Injected, Reason::Doubted][dice.below(2)];
            let stimuli = [
                ("x", Stimulus::Value(vec![x.to_word()])),
                ("k", Stimulus::Value(vec![dice.below(9) as u64])),
                ("on", Stimulus::Value(vec![(!dice.one_in(4)).into()])),
                (["x", "k", "on"][dice.below(3)], Stimulus::Quality(dice.one_in(25).then_some(reason))),
            ];
            let forced = format!("{}{number}.{}", ["count", "ton"][number % 2], ["CV", "Q"][number % 2]);
            for simulation in &mut plants {
                let plant = simulation.logic.plant.clone();
                for (name, stimulus) in &stimuli {
                    simulation.apply(&plant.variables.part(&format!("{name}{number}")).unwrap(), stimulus);
                }
                let (name, part) = (forced.clone(), plant.variables.part(&forced).unwrap());
                match scan {
                    90 => simulation
                        .logic
                        .force(Forced { name, part, words: vec![1], by: String::new(), since: 0 })
                        .unwrap(),
                    120 => assert!(simulation.logic.release(&name)),
                    _ => {}
                }
            }
        }
        // To other columns, to none, and back.
        match scan {
            100 => reload(&mut plants[0], plant(0..LOOPS + 2)),
            200 => reload(&mut plants[0], plant(WATCHED.into_iter())),
            250 => reload(&mut plants[0], plant(WATCHED.into_iter().chain(1_000..1_020))),
            _ => {}
        }
        if [100, 200, 250].contains(&scan) {
            reload(&mut plants[1], plant(WATCHED.into_iter()));
        }
        plants.iter_mut().for_each(Simulation::scan);
        for name in &names {
            let [together, alone] = plants.each_ref().map(|simulation| shown(simulation, name));
            assert_eq!(together, alone, "{name} in scan {scan}");
            bad += usize::from(alone.1 == Level::Bad);
        }
    }
    assert!((1..200 * names.len()).contains(&bad), "{bad} bad values are no fair mix");
}
