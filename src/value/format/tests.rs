use super::*;
use crate::value::literal;

#[test]
fn literals_read_back_as_written() {
    let cases = [
        (Scalar::Real, "0.1"),
        (Scalar::Lint, "-9223372036854775808"),
        (Scalar::Time, "T#-1d2h3m4s5ms6us7ns"),
        (Scalar::Date, "D#1969-07-20"),
        (Scalar::Tod, "TOD#23:59:59.250"),
        (Scalar::Dt, "DT#2003-07-23-15:10:20"),
    ];
    for (scalar, text) in cases {
        assert_eq!(Literal(scalar, literal::scalar(scalar, text).unwrap()).to_string(), text);
    }
}
