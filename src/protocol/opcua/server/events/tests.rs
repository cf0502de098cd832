use ::opcua::types::{FilterOperator::*, LocalizedText, NodeId, Variant};

use super::operators::{apply, is_like};

#[test]
fn like_has_the_standards_wildcards() {
    for (text, pattern, fits) in [
        ("main pump", "main%", true),
        ("green", "%en%", true),
        ("would", "_ould", true),
        ("ould", "_ould", false),
        ("5%", "5[%]", true),
        ("5%", "5\\%", true),
        ("55", "5\\%", false),
        ("abc4", "abc[13-68]", true),
        ("abc7", "abc[13-68]", false),
        ("abc-", "abc[13-68]", false),
        ("ABC2", "ABC[^13-5]", true),
        ("ABC4", "ABC[^13-5]", false),
        ("aXbXc", "%X%Xc", true),
        ("aXbXc", "%Xb", false),
        ("", "%%", true),
        ("Ä[", "_[", true),
        ("Pump", "pump", false),
    ] {
        assert_eq!(is_like(text, pattern), fits, "{text} LIKE {pattern}");
    }
}

#[test]
fn operands_are_converted_and_null_decides_nothing() {
    let [yes, no, null] = [true.into(), false.into(), Variant::Empty];
    for (operator, operands, result) in [
        (Equals, vec![800_u16.into(), 800.0.into()], &yes),
        (GreaterThan, vec![800_u16.into(), "90".into()], &yes),
        (LessThan, vec![(-1_i8).into(), u64::MAX.into()], &yes),
        (Equals, vec![LocalizedText::from("Active").into(), "Active".into()], &yes),
        (Equals, vec![NodeId::new(2, "a").into(), "ns=2;s=a".into()], &yes),
        (Equals, vec![NodeId::new(0, 5).into(), 5.into()], &no),
        (Between, vec![5.into(), 5_u8.into(), 6.5.into()], &yes),
        (InList, vec![3.into(), 1.into(), 2.into()], &no),
        (Equals, vec![null.clone(), null.clone()], &null),
        (Not, vec![null.clone()], &null),
        (And, vec![null.clone(), no.clone()], &no),
        (And, vec![null.clone(), yes.clone()], &null),
        (Or, vec![null.clone(), yes.clone()], &yes),
        (Or, vec![no.clone(), null.clone()], &null),
        (BitwiseAnd, vec![6_u16.into(), 3.into()], &2_i64.into()),
        (Cast, vec![2.5.into(), NodeId::new(0, 6).into()], &3_i64.into()),
        (Cast, vec![300.into(), NodeId::new(0, 3).into()], &null),
    ] {
        assert_eq!(apply(operator, &operands), *result, "{operator:?} {operands:?}");
    }
}
