use super::*;

#[test]
fn a_frame_appears_only_with_its_last_byte() {
    let request = frame(1, &[3, 0, 0, 0, 10]);
    assert_eq!(request, [1, 3, 0, 0, 0, 10, 0xC5, 0xCD]);
    for (frame, direction) in [
        (request, Direction::Request),
        (frame(1, &[3, 2, 7, 7]), Direction::Reply),
        (frame(1, &[0x83, 2]), Direction::Reply),
    ] {
        assert!((0..frame.len()).all(|len| parse(&frame[..len], direction) == Framing::NeedMore));
        assert_eq!(parse(&frame, direction), Framing::Whole(frame.len()));
    }
}

#[test]
fn a_wrong_crc_is_invalid() {
    assert_eq!(parse(&[1, 3, 0, 0, 0, 10, 0xC5, 0xCE], Direction::Request), Framing::Invalid);
}
