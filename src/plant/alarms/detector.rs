//! Says from an alarm's input whether it is active: the limits, the deadband and the delay.

use super::state::Level;
use crate::value::Time;

#[derive(Clone, Copy, Debug, Default)]
pub struct Rule {
    pub has_limits: bool,
    /// The value is a REAL, so a limit such as 90.1 means the REAL that is nearest to it.
    pub is_real: bool,
    pub deadband: f64,
    pub delay: Time,
    pub raises_on_bad: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Reading {
    Bad,
    Switch(bool),
    /// With the limits, in the order of [`Level::LIMITS`].
    Number(f64, [Option<f64>; 4]),
}

#[derive(Clone, Copy, Default)]
pub struct Detector {
    /// By level: for how long its cause has been there.
    lasted: [Option<Time>; Level::ALL.len()],
    /// On the logic's clock. `None` after a look that saw nothing, since such time does not count towards the delay.
    looked_at: Option<Time>,
}

impl Rule {
    fn is_beyond(&self, level: Level, value: f64, limit: f64, current: Option<Level>) -> bool {
        let margin = if current.is_some_and(|current| current.includes(level)) { self.deadband } else { 0.0 };
        let rounded = |limit: f64| if self.is_real { f64::from(limit as f32) } else { limit };
        match level {
            Level::High | Level::HighHigh => value > rounded(limit - margin),
            _ => value < rounded(limit + margin),
        }
    }
}

impl Detector {
    /// The level that follows `current`.
    #[inline]
    pub fn look(&mut self, rule: &Rule, reading: Reading, current: Option<Level>, now: Time) -> Option<Level> {
        let step = self.looked_at.replace(now).map_or(Time::ZERO, |then| now.since(then));
        let mut has_lasted = |level: Level, is_there: bool| {
            let lasted = &mut self.lasted[level as usize];
            *lasted = is_there.then(|| lasted.map_or(Time::ZERO, |lasted| lasted.plus(step)));
            lasted.is_some_and(|lasted| lasted >= rule.delay)
        };
        match reading {
            Reading::Bad if !rule.raises_on_bad => {
                self.looked_at = None;
                current
            }
            Reading::Bad => {
                let level = if rule.has_limits { Level::Bad } else { Level::On };
                has_lasted(level, true).then_some(level).or(current)
            }
            Reading::Switch(is_on) => {
                (has_lasted(Level::On, is_on) || (is_on && current.is_some())).then_some(Level::On)
            }
            Reading::Number(value, limits) => {
                has_lasted(Level::Bad, false);
                let is_held = |level| current.is_some_and(|now| now.includes(level));
                let mut reached = None;
                for level in [Level::Low, Level::High, Level::LowLow, Level::HighHigh] {
                    let is_beyond =
                        limits[level as usize].is_some_and(|limit| rule.is_beyond(level, value, limit, current));
                    if has_lasted(level, is_beyond) || (is_beyond && is_held(level)) {
                        reached = Some(level);
                    } else if is_beyond {
                        // One that is active for another reason does not clear just to wait for the delay.
                        reached = reached.or(current.filter(|now| !Level::LIMITS.contains(now)));
                    }
                }
                reached
            }
        }
    }
}
