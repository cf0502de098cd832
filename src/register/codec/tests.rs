use super::*;
use crate::value::Word;

fn codec(value: Type, raw: Option<Scalar>, order: &str, scale: Option<f64>) -> Codec {
    let scaling = scale.map(|scale| Scaling::linear(scale, 0.0));
    Codec::new(&value, raw.map(Type::from).as_ref(), "hr:0".parse().unwrap(), Order::from_name(order).unwrap(), scaling)
        .unwrap()
}

fn assert_round_trip(codec: &Codec, words: &[u64], expected: &[u16]) {
    let (mut registers, mut back) = (vec![0; expected.len()], Vec::new());
    assert!(codec.encode_element(words, &mut registers));
    assert_eq!(registers, expected);
    codec.decode(&registers, &mut back).unwrap();
    assert_eq!(back, words);
}

#[test]
fn each_order_extends_to_64_bits() {
    let orders = [
        ("ABCD", [0x0102, 0x0304, 0x0506, 0x0708]),
        ("CDAB", [0x0708, 0x0506, 0x0304, 0x0102]),
        ("BADC", [0x0201, 0x0403, 0x0605, 0x0807]),
        ("DCBA", [0x0807, 0x0605, 0x0403, 0x0201]),
    ];
    for (order, registers) in orders {
        assert_round_trip(&codec(Scalar::Ulint.into(), None, order, None), &[0x0102_0304_0506_0708], &registers);
    }
}

#[test]
fn scaling_rounds_to_nearest_and_keeps_the_sign() {
    assert_round_trip(
        &codec(Scalar::Real.into(), Some(Scalar::Int), "ABCD", Some(0.1)),
        &[(-2.3_f32).to_word()],
        &[0xFFE9],
    );
}

#[test]
fn a_value_too_large_saturates_and_says_so() {
    let mut register = [0];
    assert!(!codec(Scalar::Dint.into(), Some(Scalar::Int), "ABCD", None).encode_element(&[70_000], &mut register));
    assert_eq!(register, [0x7FFF]);
}

#[test]
fn time_is_milliseconds_and_text_two_bytes_a_register() {
    assert_round_trip(&codec(Scalar::Time.into(), None, "ABCD", None), &[2 * SECOND as u64], &[0, 2000]);
    assert_round_trip(
        &codec(Type::String(5), None, "BADC", None),
        &text::new(5, b"abc").unwrap(),
        &[0x6261, 0x0063, 0],
    );
}

#[test]
fn nan_does_not_decode() {
    assert_eq!(codec(Scalar::Real.into(), None, "ABCD", None).decode(&[0x7FC0, 0], &mut Vec::new()), None);
}
