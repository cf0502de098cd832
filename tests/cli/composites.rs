//! Blocks written in YAML, and where they are found.

use crate::harness::{Project, assert_contains};

const DOUBLE: &str = "
inputs: {IN: {type: INT, init: 4}}
outputs: {OUT: {type: INT, from: sum.OUT}}
blocks: {sum: {type: ADD, inputs: {IN1: IN, IN2: IN}}}";

const QUADRUPLE: &str = "
name: QUADRUPLE
inputs: {IN: {type: INT}}
outputs: {OUT: {type: INT, from: second.OUT}}
blocks:
  second: {type: double, inputs: {IN: first.OUT}}
  first: {type: double, inputs: {IN: IN}}";

fn with_library(config: &str) -> Project {
    Project::new(config).with("blocks/double.yaml", DOUBLE).with("blocks/more/quadruple.yml", QUADRUPLE)
}

#[test]
fn composites_nest_and_show_their_insides() {
    let config = "variables: {x: {type: INT}}\nblocks: {q: {type: Quadruple, inputs: {IN: x}}, d: {type: DOUBLE}}";
    assert_eq!(with_library(config).trace("x 1 bad 2", "q.OUT"), "4 4! 8");
    assert_eq!(with_library(config).trace("x 1 2", "q.first.sum.OUT"), "2 4");
    assert_eq!(with_library(config).trace("x 1", "d.OUT"), "8");
}

#[test]
fn en_stops_all_that_is_inside() {
    let config = "variables: {x: {type: INT}}\nblocks: {q: {type: QUADRUPLE, inputs: {EN: x <> 2, IN: x}}}";
    assert_eq!(with_library(config).trace("x 1 2 3", "q.OUT"), "4 4 12");
    assert_eq!(with_library(config).trace("x 1 2 3", "q.second.sum.OUT"), "4 4 12");
}

#[test]
fn a_composite_cannot_see_out_or_contain_itself() {
    let project = Project::new("variables: {x: {type: INT}}\nblocks: {a: {type: A}}")
        .with("blocks/a.yaml", "outputs: {Q: {type: INT, from: x}}\nblocks: {b: {type: B}}")
        .with("blocks/b.yaml", "blocks: {a: {type: A}}");
    project.assert_refused(&["unknown name `x`", "blocks/a.yaml:1:32", "a → b → a"]);
}

#[test]
fn a_users_block_wins_but_not_inside_the_standard_library() {
    let config = "library: [elsewhere]\nvariables: {x: {type: BOOL}}\nblocks: {mine: {type: TON}, theirs: {type: DEBOUNCE, inputs: {IN: x, PT: 10ms}}}";
    let project = || Project::new(config).with("elsewhere/ton.yaml", "outputs: {Q: {type: INT, from: 7}}");
    assert_contains(&project().run("validate -c plant.yaml").stderr, &["warning: this `ton` hides the standard one"]);
    assert_eq!(project().trace("x 1", "mine.Q"), "7");
    assert_eq!(project().trace("x 1 1", "theirs.Q"), "0 1");
}

#[test]
fn a_library_path_that_is_missing_or_defines_a_name_twice_is_an_error() {
    Project::new("library: nowhere").assert_refused(&["cannot read nowhere"]);
    with_library("name: x").with("blocks/other.yaml", "name: double").assert_refused(&["defined twice"]);
}
