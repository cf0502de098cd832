//! The one namespace that wires and clients share.

use std::borrow::Cow;
use std::sync::Arc;

use crate::value::format::Literal;
use crate::value::{NameTable, Number, Slot, Type};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct VariableId(pub u32);

/// In the order in which they get automatic Modbus addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    Declared,
    Tag,
    /// Of a device.
    Status,
    System,
    Output,
    Input,
    /// Of an alarm, or of them all.
    Alarm,
}

#[derive(Clone, Debug)]
pub struct Variable {
    pub ty: Type,
    pub slot: Slot,
    pub kind: Kind,
    /// The logic sets it, so it is bad while the logic does not run.
    pub computed: bool,
    /// Nothing sets it in every scan, so a simulation may.
    pub settable: bool,
    /// If it follows from tags alone: the slots of their timestamps.
    pub stamps: Option<Arc<[Slot]>>,
    pub details: Arc<Details>,
}

/// What a config says of a variable besides its type. Limits apply to each element of an array.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Details {
    pub writable: bool,
    pub momentary: bool,
    pub min: Option<u64>,
    pub max: Option<u64>,
    pub unit: Option<String>,
    pub description: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Group {
    pub kind: GroupKind,
    pub description: Option<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum GroupKind {
    Folder,
    Device,
    Alarm,
    /// With the name of its type.
    Block(Arc<str>),
}

/// A variable, or an element of one that is an array.
#[derive(Clone, Debug)]
pub struct Part {
    pub id: VariableId,
    pub slot: Slot,
    pub ty: Type,
}

/// A struct is followed by its members, each a variable too.
#[derive(Default)]
pub struct Variables(NameTable<Variable>);

impl Variable {
    /// Whether it is served as itself, and not by its members.
    pub fn is_leaf(&self) -> bool {
        !matches!((&self.ty, self.ty.innermost()), (_, Type::Struct(_)) | (Type::Array(_), Type::Pointer))
    }
}

impl Details {
    /// Whether `words`, a value of type `ty` or some elements of one, are within the limits.
    pub fn check_range(&self, ty: &Type, words: &[u64]) -> Result<(), String> {
        let Some(scalar) = ty.innermost().scalar() else { return Ok(()) };
        let number = |word: u64| Number::of(scalar, word);
        for &word in words {
            if let Some(min) = self.min.filter(|min| number(word) < number(*min)) {
                return Err(format!("{} is below the minimum, {}", Literal(scalar, word), Literal(scalar, min)));
            }
            if let Some(max) = self.max.filter(|max| number(word) > number(*max)) {
                return Err(format!("{} is above the maximum, {}", Literal(scalar, word), Literal(scalar, max)));
            }
        }
        Ok(())
    }

    /// Moves each element of `words` to the nearest value within the limits.
    pub fn clamp(&self, ty: &Type, words: &mut [u64]) {
        let Some(scalar) = ty.innermost().scalar() else { return };
        for word in words {
            let number = Number::of(scalar, *word);
            let low = self.min.filter(|min| number < Number::of(scalar, *min));
            *word = low.or(self.max.filter(|max| number > Number::of(scalar, *max))).unwrap_or(*word);
        }
    }
}

impl Variables {
    pub fn with_capacity(capacity: usize) -> Self {
        let mut table = NameTable::default();
        table.reserve(capacity);
        Self(table)
    }

    /// Adds a variable and, if it is a struct or an array of them, all that it contains. Its name is `owner.own`.
    pub fn add(&mut self, [owner, own]: [&str; 2], variable: Variable) {
        let whole = Some(&variable).filter(|variable| !variable.is_leaf()).cloned();
        let index = self.0.insert_parts([owner, own], variable);
        let Some(whole) = whole else { return };
        let part = |offset, ty: &Type| Variable { ty: ty.clone(), slot: whole.slot + offset, ..whole.clone() };
        match &whole.ty {
            Type::Struct(layout) => {
                let name = self.0.name(index).into_owned();
                layout.visible().for_each(|field| self.add([&name, &field.name], part(field.offset, &field.ty)));
            }
            Type::Array(array) => {
                for i in 0..array.len {
                    let own = format!("{own}[{}]", i64::from(array.lower) + i64::from(i));
                    self.add([owner, &own], part(i * array.element.slots(), &array.element));
                }
            }
            _ => {}
        }
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    pub fn find(&self, name: &str) -> Option<VariableId> {
        self.0.find(name).map(|index| VariableId(index as u32))
    }

    pub fn name(&self, id: VariableId) -> Cow<'_, str> {
        self.0.name(id.0 as usize)
    }

    pub fn names(&self) -> impl Iterator<Item = Cow<'_, str>> {
        self.0.names()
    }

    pub fn iter(&self) -> impl Iterator<Item = (VariableId, &Variable)> {
        (0..).map(VariableId).zip(self.0.values())
    }

    /// From `first` on.
    pub fn from(&self, first: VariableId) -> impl Iterator<Item = (VariableId, &Variable)> {
        (first.0..self.count() as u32).map(|index| (VariableId(index), &self[VariableId(index)]))
    }

    pub fn leaves(&self) -> impl Iterator<Item = (VariableId, &Variable)> {
        self.iter().filter(|(_, variable)| variable.is_leaf())
    }

    pub fn whole(&self, id: VariableId) -> Part {
        Part { id, slot: self[id].slot, ty: self[id].ty.clone() }
    }

    /// Finds `name` or `name[3]`.
    pub fn part(&self, name: &str) -> Option<Part> {
        if let Some(id) = self.find(name) {
            return Some(self.whole(id));
        }
        let first_bracket = name.rfind('.').unwrap_or(0);
        let (array, indexes) = name.split_at(first_bracket + name[first_bracket..].find('[')?);
        let mut part = self.whole(self.find(array)?);
        for index in indexes.strip_prefix('[')?.strip_suffix(']')?.replace("][", ",").split(',') {
            let Type::Array(array) = part.ty else { return None };
            let position = u32::try_from(i64::from(index.trim().parse::<i32>().ok()?) - i64::from(array.lower)).ok();
            let slot = part.slot + position.filter(|position| *position < array.len)? * array.element.slots();
            part = Part { id: part.id, slot, ty: array.element.clone() };
        }
        Some(part)
    }

    /// The name that [`Variables::part`] finds `part` by, as declared.
    pub fn part_name(&self, part: &Part) -> String {
        let (mut name, mut ty) = (self.name(part.id).into_owned(), &self[part.id].ty);
        let mut offset = part.slot - self[part.id].slot;
        while let (Type::Array(array), true) = (ty, *ty != part.ty) {
            name += &format!("[{}]", i64::from(array.lower) + i64::from(offset / array.element.slots()));
            (offset, ty) = (offset % array.element.slots(), &array.element);
        }
        name
    }
}

impl std::ops::Index<VariableId> for Variables {
    type Output = Variable;

    #[inline]
    fn index(&self, id: VariableId) -> &Variable {
        &self.0[id.0 as usize]
    }
}
