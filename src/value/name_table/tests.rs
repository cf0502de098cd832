use super::*;

#[test]
fn a_name_is_found_in_any_letter_case_however_many_its_owner_has() {
    let names = Vec::from_iter((0..3_000).map(|n| match n % 3 {
        0 => format!("Top{n}"),
        1 => format!("Many.Tag{n}"),
        _ => format!("Area.Block{}.Pin{n}", n % 200),
    }));
    let mut table = NameTable::default();
    for (index, name) in names.iter().enumerate() {
        assert_eq!((table.find(name), table.insert(name, 0)), (None, index));
    }
    for (index, name) in names.iter().enumerate() {
        assert_eq!(table.insert(&name.to_uppercase(), index), index);
        assert_eq!((table.get(&name.to_lowercase()), &*table.name(index)), (Some(&index), name.as_str()));
    }
    assert_eq!(["Many", "Many.Tag0", "Area.Pin2", "Tag1", ".Top0"].map(|name| table.find(name)), [None; 5]);
}
