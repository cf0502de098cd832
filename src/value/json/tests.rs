use serde_json::json;

use super::*;
use crate::value::Word;

#[test]
fn values_come_back_as_they_went_in() {
    let cases = [
        (Scalar::Real, json!(0.1)),
        (Scalar::Ulint, json!(u64::MAX)),
        (Scalar::Lint, json!(9_007_199_254_740_993_i64)),
        (Scalar::Time, json!(1500)),
        (Scalar::Time, json!(0.25)),
        (Scalar::Dt, json!("2003-07-23T15:10:20Z")),
    ];
    for (scalar, json) in cases {
        let words = decode(&scalar.into(), &json, Spelling::Native).unwrap();
        assert_eq!(encode(&scalar.into(), &words), json);
    }
}

#[test]
fn nan_and_infinity_are_null() {
    for value in [f32::NAN, f32::INFINITY] {
        assert_eq!(encode(&Scalar::Real.into(), &[value.to_word()]), Json::Null);
    }
}

#[test]
fn a_client_gets_no_conversions() {
    for (scalar, json) in
        [(Scalar::Real, json!("1")), (Scalar::Bool, json!(1)), (Scalar::Int, json!(1.5)), (Scalar::Real, json!(1e39))]
    {
        assert!(decode(&scalar.into(), &json, Spelling::Native).is_err(), "{json} as {scalar}");
    }
}
