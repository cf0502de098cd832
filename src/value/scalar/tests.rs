use super::Scalar::*;

#[test]
fn only_the_listed_conversions_are_implicit() {
    for (from, to) in [(Int, Dint), (Uint, Dint), (Dint, Real), (Lint, Lreal), (Word, Uint), (Uint, Word)] {
        assert!(from.widens_to(to), "{from} to {to}");
    }
    for (from, to) in [(Dint, Int), (Int, Udint), (Lint, Real), (Lreal, Real), (Word, Int), (Bool, Int), (Time, Lint)] {
        assert!(!from.widens_to(to), "{from} to {to}");
    }
}
