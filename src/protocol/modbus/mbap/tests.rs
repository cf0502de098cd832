use super::*;

#[test]
fn a_frame_appears_only_with_its_last_byte() {
    let bytes = [0, 9, 0, 0, 0, 6, 17, 3, 0, 0, 0, 1, 0xFF];
    assert!((0..12).all(|len| parse(&bytes[..len]) == Ok(None)));
    assert_eq!(parse(&bytes), Ok(Some(Frame { header: Header { transaction: 9, unit: 17 }, pdu: &bytes[7..12] })));
}

#[test]
fn a_header_that_is_not_modbus_is_an_error() {
    assert_eq!(parse(b"GET / "), Err(FramingError::Protocol(0x5420)));
    assert_eq!(parse(&[0, 0, 0, 0, 0, 1]), Err(FramingError::Length(1)));
    assert_eq!(parse(&[0, 0, 0, 0, 0, 255]), Err(FramingError::Length(255)));
}
