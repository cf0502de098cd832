use super::decode;

#[test]
fn every_usual_encoding_gives_the_same_text() {
    let utf16: Vec<u8> = "a: °C".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let marked = [&[0xFF, 0xFE], utf16.as_slice()].concat();
    for bytes in ["a: °C".as_bytes(), "\u{feff}a: °C".as_bytes(), b"a: \xB0C", &utf16, &marked] {
        assert_eq!(decode(bytes).as_deref(), Some("a: °C"));
    }
}

#[test]
fn binary_data_is_refused() {
    assert_eq!(decode(b"PK\x03\x04\0\0"), None);
}
