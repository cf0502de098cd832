use super::Address;

#[test]
fn modicon_numbers_are_one_based() {
    let cases = [
        ("40001", "hr:0"),
        ("400001", "hr:0"),
        ("00001", "co:0"),
        ("465536", "hr:65535"),
        ("40001.10", "hr:0.10"),
        ("IR:0x10", "ir:16"),
    ];
    for (text, wire) in cases {
        assert_eq!(text.parse::<Address>().unwrap().to_string(), wire);
    }
}

#[test]
fn doubtful_addresses_are_refused() {
    for text in
        ["1", "4001", "40000", "20001", "465537", "hr:65536", "hr:-1", "hr:0.16", "co:0.1", "xx:0", "hr:", "4000é"]
    {
        assert!(text.parse::<Address>().is_err(), "{text}");
    }
}
