//! Which variable the Modbus server shows at which address.

use std::ops::Range;

use super::{Part, VariableId};
use crate::config::{OnBad, openplc};
use crate::register::{Address, Codec, Table};

#[derive(Clone, Debug)]
pub struct Mapping {
    pub part: Part,
    pub address: Address,
    pub codec: Codec,
    pub on_bad: OnBad,
    /// Written in the config, not given automatically.
    pub fixed: bool,
}

/// An automatic address, as the state directory remembers it.
#[derive(Clone)]
pub struct GivenAddress {
    pub name: String,
    pub ty: String,
    pub address: Address,
    pub count: u32,
}

#[derive(Default)]
pub struct RegisterMap {
    pub newly_given: Vec<GivenAddress>,
    pub is_openplc: bool,
    /// By address; none overlap.
    mappings: Vec<Mapping>,
    /// Indexes into `mappings`, by variable.
    by_variable: Vec<u32>,
}

impl Mapping {
    #[inline]
    pub fn range(&self) -> Range<u32> {
        u32::from(self.address.index)..u32::from(self.address.index) + self.codec.registers()
    }
}

impl RegisterMap {
    pub fn new(mut mappings: Vec<Mapping>, newly_given: Vec<GivenAddress>, is_openplc: bool) -> Self {
        mappings.sort_by_cached_key(|mapping| mapping.address);
        let mut by_variable: Vec<u32> = (0..mappings.len() as u32).collect();
        by_variable.sort_by_cached_key(|index| (mappings[*index as usize].part.id, !mappings[*index as usize].fixed));
        Self { newly_given, is_openplc, mappings, by_variable }
    }

    /// Whether `range` is all in OpenPLC's layout, where every address answers, and half a number can be written.
    pub fn is_as_in_openplc(&self, table: Table, range: &Range<u32>) -> bool {
        self.is_openplc && range.end <= openplc::served(table)
    }

    pub fn all(&self) -> &[Mapping] {
        &self.mappings
    }

    /// The mappings that lie wholly or partly in `range`.
    pub fn touching(&self, table: Table, range: &Range<u32>) -> &[Mapping] {
        let start = self.mappings.partition_point(|m| (m.address.table, m.range().end) <= (table, range.start));
        let end = self.mappings.partition_point(|m| (m.address.table, m.range().start) < (table, range.end));
        &self.mappings[start..end.max(start)]
    }

    /// The mappings of a variable and of its elements, fixed ones first.
    pub fn of(&self, id: VariableId) -> impl Iterator<Item = &Mapping> {
        let start = self.by_variable.partition_point(|index| self.mappings[*index as usize].part.id < id);
        self.by_variable[start..]
            .iter()
            .map(|index| &self.mappings[*index as usize])
            .take_while(move |m| m.part.id == id)
    }
}
