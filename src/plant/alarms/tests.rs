use proptest::prelude::*;

use super::{Action, Change, Level, Refusal, State, Value};
use crate::value::{SECOND, Time};

#[derive(Clone, Copy, Debug)]
enum Step {
    Level(Option<Level>),
    Suppress(bool),
    Act(Action),
    Wait(i64),
}

fn step() -> impl Strategy<Value = Step> {
    let shelve = (1..5_i64, any::<bool>())
        .prop_map(|(length, is_one_shot)| Action::Shelve { length: Time(length * SECOND), is_one_shot });
    prop_oneof![
        4 => proptest::option::of(proptest::sample::select(&Level::ALL[..])).prop_map(Step::Level),
        1 => any::<bool>().prop_map(Step::Suppress),
        1 => shelve.prop_map(Step::Act),
        1 => Just(Step::Act(Action::Unshelve)),
        2 => Just(Step::Act(Action::Acknowledge { seen: None })),
        2 => (-2..4_i64).prop_map(Step::Wait),
    ]
}

/// Only an operator or a suppression takes away the need for an acknowledgement, and nothing active is ever silent
/// without one of them.
#[test]
fn no_alarm_goes_quiet_by_itself() {
    let check = |steps: Vec<Step>| {
        let (mut state, mut now, mut is_dealt_with) = (State::default(), 1_000 * SECOND, true);
        for step in steps {
            let before = state.clone();
            let change = match step {
                Step::Level(level) => state.set_level(level.filter(|_| !before.is_suppressed), now),
                Step::Suppress(is_suppressed) => state.set_suppressed(is_suppressed, now),
                Step::Act(action) => state.act(action, now).ok(),
                Step::Wait(seconds) => {
                    now += seconds * SECOND;
                    state.pass_time(now)
                }
            };
            if let Some(change) = change {
                state.stamp(change, Value::Unknown, None, now);
                prop_assert!(state.revision > before.revision);
            }
            is_dealt_with = match change {
                Some(Change::Acknowledged | Change::Suppressed | Change::Shelved) => true,
                Some(Change::Raised) => state.shelf.is_some(),
                Some(Change::Unshelved) => !state.is_active(),
                _ => is_dealt_with,
            };
            prop_assert_eq!(state.is_unacked, !is_dealt_with);
            prop_assert!(change.is_some() || (state.level, state.name()) == (before.level, before.name()));
            prop_assert!(state.shelf.is_none_or(|shelf| shelf.until - now <= shelf.length.0));
            if state.is_unacked && !before.is_unacked {
                let seen = Some(before.revision);
                prop_assert_eq!(state.clone().act(Action::Acknowledge { seen }, now), Err(Refusal::Outdated));
            }
        }
        Ok(())
    };
    crate::testing::runner(256).run(&proptest::collection::vec(step(), 1..60), check).unwrap();
}
