//! What the seeded property tests share.

use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config as Cases, RngAlgorithm, TestRng, TestRunner};

use crate::config::{Config, yaml};
use crate::plant::Plant;
use crate::sim::Simulation;
use crate::source::diagnostic::Report;

pub fn runner(cases: u32) -> TestRunner {
    TestRunner::new_with_rng(
        Cases { cases, failure_persistence: None, ..Cases::default() },
        TestRng::deterministic_rng(RngAlgorithm::ChaCha),
    )
}

pub fn compile(config: &str, code: &str) -> Result<Plant, String> {
    compile_with_files(config, &[("code.st", code)])
}

/// `files` are the name and text of each file of blocks.
pub fn compile_with_files(config: &str, files: &[(&str, &str)]) -> Result<Plant, String> {
    let mut report = Report::default();
    let plant = yaml::parse("plant.yaml", config, &mut report).and_then(|root| {
        let mut config = Config::read(root, "no such folder".as_ref(), &mut report)?;
        files.iter().for_each(|(name, text)| config.definitions.add_text(name, text, &mut report));
        crate::compile::compile(config, &[], &mut report)
    });
    plant.ok_or(report.render())
}

/// `text` with a few words dropped, doubled, or replaced by others of its own or by awkward ones.
pub fn mangled(text: &'static str) -> impl Strategy<Value = String> {
    let words: Vec<&str> = text.split_inclusive([' ', '\n', '(', ')', '[', ']', ';', ',', '.']).collect();
    let awkward = [
        "",
        "",
        "0 ",
        "-1 ",
        "99999999999999999999 ",
        "1e999 ",
        "'é$",
        "(* ",
        "&",
        "[",
        ")",
        "#",
        ".",
        ":",
        "T#",
        "\t",
        "ARRAY[0..1] OF ",
        "STRING ",
        "POINTER ",
        "PREV(",
    ];
    let edit = (0..words.len(), prop_oneof![select(words.clone()), select(awkward.to_vec())], any::<bool>());
    prop::collection::vec(edit, 1..4).prop_map(move |edits| {
        let mut words: Vec<String> = words.iter().map(|word| word.to_string()).collect();
        edits.into_iter().for_each(|(at, word, keeps)| {
            words[at] = if keeps { format!("{}{word}", words[at]) } else { word.to_owned() }
        });
        words.concat()
    })
}

/// `GATEWAY_FUZZ_CASES=1000000 cargo test --release mangled` looks harder.
pub fn fuzz_cases() -> u32 {
    std::env::var("GATEWAY_FUZZ_CASES").ok().and_then(|cases| cases.parse().ok()).unwrap_or(400)
}

/// What compiles must also run.
pub fn survives(config: &str, code: &str) -> Result<(), TestCaseError> {
    match compile(config, code) {
        Ok(plant) => {
            let mut simulation = Simulation::new(plant.into());
            (0..3).for_each(|_| simulation.scan());
        }
        Err(errors) => prop_assert!(errors.starts_with("error"), "{}", errors),
    }
    Ok(())
}
