//! `channels:`.

use std::collections::BTreeMap;

use super::section::{Key, Section, Shape};
use crate::engine::hardware::{Channel, GpioLines};
use crate::source::diagnostic::Report;

pub const CHANNELS: Key =
    Key("channels", Shape::Named(&Shape::Section(KEYS)), "Counter inputs and pulse outputs, by their CHANNEL number.");
const KEYS: &[Key] = &[
    Key("chip", Shape::Text, "The GPIO device, such as /dev/gpiochip0."),
    Key("input", Shape::Whole(0, 0xFFFF_FFFF), "The line that CNT_FUD counts."),
    Key("direction", Shape::Whole(0, 0xFFFF_FFFF), "The line that gives CNT_FUD its direction in modes 7 to 12."),
    Key("output", Shape::Whole(0, 0xFFFF_FFFF), "The line that PTO_PWM and PTO_TAB drive."),
    Key("simulated", Shape::Bool, "It has no hardware."),
    Key("from", Shape::Whole(0, 255), "If it is simulated: the channel whose pulses it counts."),
    Key("direction_from", Shape::Whole(0, 255), "If it is simulated: the channel whose output is its direction input."),
];

pub fn read(root: &Section, report: &mut Report) -> BTreeMap<u8, Channel> {
    let (mut channels, mut wires) = (BTreeMap::new(), Vec::new());
    for entry in root.entries("channels", report) {
        let section = Section::read(&entry.value, KEYS, report);
        let channel = if section.flag("simulated", report).is_some() {
            section.forbid(&["chip", "input", "direction", "output"], "a simulated channel", report);
            let [from, direction_from] = ["from", "direction_from"].map(|key| {
                let number = section.whole(key, report);
                wires.extend(number.zip(section.get(key)));
                number
            });
            Channel::Simulated { from, direction_from }
        } else {
            section.forbid(&["from", "direction_from"], "a channel without `simulated: true`", report);
            let [input, direction, output] = ["input", "direction", "output"].map(|key| section.whole(key, report));
            let chip = section.require("chip", entry.key.span, report).and_then(|chip| chip.text(report));
            if chip.is_some() && output.is_none() {
                section.require("input", entry.key.span, report);
            }
            Channel::Gpio(GpioLines { chip: chip.unwrap_or_default().into(), input, direction, output })
        };
        match entry.key.value.parse().map(|number| channels.insert(number, channel)) {
            Ok(None) => {}
            _ => _ = report.error(entry.key.span, "each channel has a number of its own, from 0 to 255"),
        }
    }
    for (number, node) in
        wires.into_iter().filter(|(number, _)| !matches!(channels.get(number), Some(Channel::Simulated { .. })))
    {
        report.error(node.span, format!("there is no simulated channel {number}"));
    }
    channels
}
