//! An elementary value apart from any memory, so that it can pass to another type or another version.

use super::{Number, Scalar, Type, text};

#[derive(Clone, Debug, PartialEq)]
pub enum Portable {
    Scalar(Scalar, u64),
    Text(Vec<u8>),
    /// Of an enum.
    Member(String),
}

impl Portable {
    pub fn of(ty: &Type, words: &[u64]) -> Option<Portable> {
        match ty {
            Type::Scalar(scalar) => Some(Portable::Scalar(*scalar, words[0])),
            Type::String(_) => Some(Portable::Text(text::get(words).to_vec())),
            Type::Enum(members) => Some(Portable::Member(members.name_of(words[0])?.to_owned())),
            _ => None,
        }
    }

    /// `None` if `ty` cannot hold it exactly.
    pub fn to(&self, ty: &Type) -> Option<Vec<u64>> {
        match (self, ty) {
            (&Portable::Scalar(from, word), &Type::Scalar(to)) if from == to => Some(vec![word]),
            (&Portable::Scalar(from, word), &Type::Scalar(to)) if from.is_numeric() && to.is_numeric() => {
                let converted = Number::of(from, word).fit(to)?;
                (Number::of(to, converted).fit(from) == Some(word)).then(|| vec![converted])
            }
            (Portable::Text(bytes), Type::String(capacity)) => text::new(*capacity, bytes),
            (Portable::Member(name), Type::Enum(members)) => Some(vec![members.value_of(name)? as u64]),
            _ => None,
        }
    }
}

impl std::fmt::Display for Portable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Portable::Scalar(scalar, word) => write!(f, "{} ({scalar})", super::format::Literal(*scalar, *word)),
            Portable::Text(bytes) => write!(f, "a text of {} bytes", bytes.len()),
            Portable::Member(name) => f.write_str(name),
        }
    }
}
