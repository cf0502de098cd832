//! Mangled input for the parsers of users' files.

use proptest::prelude::*;

use crate::register::Address;
use crate::testing::{compile, fuzz_cases, mangled, runner, survives};
use crate::value::{Scalar, literal};

#[test]
fn a_mangled_config_gives_errors_and_never_a_panic() {
    let configs = [
        include_str!("../../configs/plant.yaml"),
        include_str!("../../configs/field_gateway.yaml"),
        include_str!("../../configs/tcp_reporter.yaml"),
        include_str!("../../tests/fixtures/every_path.yaml"),
        include_str!("../../tests/fixtures/state-format-1/plant.yaml"),
    ];
    let code = include_str!("../../tests/fixtures/state-format-1/blocks/tally.st");
    for config in configs {
        runner(fuzz_cases() / 4).run(&mangled(config), |config| survives(&config, code)).unwrap();
    }
}

#[test]
fn a_mangled_tag_list_gives_errors_and_never_a_panic() {
    let list = "name,address,type,length,scale,order,scaling,raw low,raw high,scaled low,scaled high,access,poll\n\
        a,40001,Word,,0.1,,,,,,,R/W,100\nb,hr:5.3,BOOL,,,,,,,,,RO,1s\nc,300010.20H,String,,,,,,,,,,\n\
        d,ir:40,string,4,,BADC,,,,,,,\ne,40050 [4],Float Array,,,,Linear,0,100,4,20,,\n";
    let file = tempfile::NamedTempFile::new().unwrap();
    let config =
        format!("devices: {{d: {{protocol: modbus_tcp, host: localhost, tags_file: {}}}}}", file.path().display());
    std::fs::write(&file, list).unwrap();
    assert_eq!(compile(&config, "").map(|plant| plant.devices[0].tags.len()), Ok(5));
    let check = |list: String| std::fs::write(&file, list).map(|()| survives(&config, "")).unwrap();
    runner(fuzz_cases()).run(&mangled(list), check).unwrap();
}

#[test]
fn a_mangled_literal_or_address_is_refused_or_reads_back_the_same() {
    let texts = "(T#|D#|TOD#|DT#|16#|2#|0x|INT#|hr:|co:|4|-)?([0-9]{1,20}|[-+_.:eE#]|ms|d|h|s|é|F){0,7}";
    let check = |text: String| {
        for scalar in Scalar::ALL {
            if let Some(word) = literal::scalar(scalar, &text) {
                prop_assert_eq!(
                    literal::scalar(scalar, &crate::value::format::Literal(scalar, word).to_string()),
                    Some(word),
                    "{}",
                    scalar
                );
            }
        }
        if let Ok(address) = text.parse::<Address>() {
            prop_assert_eq!(address.to_string().parse::<Address>().ok(), Some(address));
        }
        Ok(())
    };
    runner(10 * fuzz_cases()).run(&texts, check).unwrap();
}

#[test]
fn timers_run_past_two_to_the_32_milliseconds_whatever_the_wall_clock_does() {
    use crate::value::{DAY, SECOND, Time};
    let plant = compile("cycle: 1s\nblocks: {t: {type: TON, inputs: {IN: true, PT: 60d}}}", "").unwrap();
    let [done, elapsed] = ["t.Q", "t.ET"].map(|name| plant.variables.part(name).unwrap().slot);
    let mut logic = crate::scheduler::Logic::new(plant.into(), Box::new(crate::engine::ports::Nowhere));
    // Every scan is an hour late, and the calendar jumps an hour to and fro.
    for hour in 0..=60 * 24 {
        let now = Time(hour * 3600 * SECOND);
        let scan = logic.step(now, now.0 + (hour % 3 - 1) * 3600 * SECOND).unwrap();
        assert_eq!(logic.finish(scan, now, now), if hour == 0 { 0 } else { 3599 });
        assert_eq!((logic.memory().get(done), logic.memory().get(elapsed)), (now == Time(60 * DAY), now));
    }
}
