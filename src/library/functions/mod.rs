//! Functions, a file a family.

pub mod arithmetic;
pub mod bcd;
pub mod comparison;
pub mod conversion;
pub mod dates;
pub mod formatting;
pub mod lists;
pub mod logic;
pub mod selection;
pub mod strings;
