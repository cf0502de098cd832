//! Mangled frames for the Modbus parsers.

use proptest::prelude::*;

use super::pdu::Request;
use super::rtu::{Direction, Framing};
use super::{mbap, rtu};
use crate::testing::{fuzz_cases, runner};

#[test]
fn a_mangled_frame_is_refused_or_lies_within_its_bytes() {
    let byte = prop_oneof![0..4_u8, prop::sample::select(vec![5, 6, 14, 15, 16, 22, 23, 43, 0x83, 0xFF]), any::<u8>()];
    let check = |bytes: Vec<u8>| {
        prop_assert!(
            mbap::parse(&bytes)
                .ok()
                .flatten()
                .is_none_or(|frame| frame.wire_len() <= bytes.len() && !frame.pdu.is_empty())
        );
        if let Ok(Request::Write(area, values) | Request::WriteThenRead { write: area, values, .. }) =
            Request::parse(&bytes)
        {
            prop_assert_eq!(area.range.len(), values.len());
        }
        for (frame, direction) in [
            (rtu::frame(1, &bytes), Direction::Request),
            (rtu::frame(1, &bytes), Direction::Reply),
            (bytes, Direction::Reply),
        ] {
            if let Framing::Whole(len) = rtu::parse(&frame, direction) {
                prop_assert!(rtu::has_valid_crc(&frame[..len]));
            }
        }
        Ok(())
    };
    runner(50 * fuzz_cases()).run(&prop::collection::vec(byte, 1..24), check).unwrap();
}
