//! Which of the members that the standard's event types declare each alarm has.

use ::opcua::types::{NodeClass, ObjectTypeId, QualifiedName};

use crate::plant::alarms::{Alarm, Level};
use crate::protocol::opcua::server::standard::{self, Standard};

/// A variable, object or method that every instance of some type has.
pub type Member = &'static Standard;

const TYPES: [u32; 2] = [ObjectTypeId::OffNormalAlarmType as u32, ObjectTypeId::ExclusiveLevelAlarmType as u32];
/// In the order of [`Level::LIMITS`].
const LIMITS: [&str; Level::LIMITS.len()] = ["LowLowLimit", "LowLimit", "HighLimit", "HighHighLimit"];

pub fn type_of(alarm: &Alarm) -> u32 {
    TYPES[usize::from(alarm.has_limits())]
}

/// The member that it is a part of.
pub fn owner(member: Member) -> Option<Member> {
    Standard::get(member.parent).filter(|parent| parent.class() != NodeClass::ObjectType)
}

/// The type that declares it.
pub fn declarer(member: Member) -> u32 {
    owner(member).map_or(member.parent, declarer)
}

/// The index in [`Level::LIMITS`] of the limit that it shows.
pub fn limit(member: Member) -> Option<usize> {
    LIMITS.iter().position(|name| *name == member.name)
}

pub fn has(alarm: &Alarm, member: Member) -> bool {
    Standard::is_a(type_of(alarm), declarer(member))
        && limit(member).is_none_or(|limit| alarm.wires().is_some_and(|wires| wires.limits[limit].is_some()))
}

/// The parts of `owner`; with none, the members of any kind of alarm.
pub fn members(owner: Option<Member>) -> impl Iterator<Item = Member> {
    standard::NODES.iter().filter(move |node| {
        node.modelling_rule != 0
            && owner.map_or_else(
                || TYPES.iter().any(|ty| Standard::is_a(*ty, node.parent)),
                |owner| owner.id == node.parent,
            )
    })
}

pub fn find<'a>(path: impl IntoIterator<Item = &'a str>) -> Option<Member> {
    path.into_iter().try_fold(None, |owner, name| members(owner).find(|member| member.name == name).map(Some))?
}

pub fn find_by_names(path: &[QualifiedName]) -> Option<Member> {
    find(path.iter().map(|name| if name.namespace_index == 0 { name.name.as_ref() } else { "" }))
}

/// What [`find`] finds it by, with a slash before each name.
pub fn path(member: Member) -> String {
    format!("{}/{}", owner(member).map(path).unwrap_or_default(), member.name)
}
