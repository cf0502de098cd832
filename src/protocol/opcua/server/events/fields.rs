//! The fields of an event, which for a condition are also the values of its nodes.

use ::opcua::types::{ByteString, DateTime, LocalizedText, NodeId, ObjectId, ObjectTypeId, StatusCode, Variant};

use super::conditions::{self, Member};
use crate::plant::alarms::{Alarm, LONGEST_SHELVING, Level, State};
use crate::protocol::opcua::server::standard::NAMESPACE;
use crate::protocol::opcua::server::standard::Standard;
use crate::protocol::opcua::variant::date_time;
use crate::runtime::Image;
use crate::value::MILLISECOND;

const NAME_HASH: crc::Crc<u64> = crc::Crc::<u64>::new(&crc::CRC_64_XZ);

/// One event.
pub enum Notice<'a> {
    Condition(Condition<'a>),
    /// Of the server itself: its type, and its time in nanoseconds since 1970.
    Server(ObjectTypeId, i64),
}

pub struct Condition<'a> {
    pub alarm: &'a Alarm,
    pub state: &'a State,
    /// For its limits. `None` once a reload has removed it.
    pub image: Option<&'a Image>,
    pub now: i64,
}

/// It outlasts a restart, as the state that it names does.
fn event_id(name: &str, revision: i64) -> ByteString {
    [NAME_HASH.checksum(name.to_ascii_lowercase().as_bytes()).to_be_bytes(), revision.to_be_bytes()].concat().into()
}

/// `None` if it is no event of this alarm.
pub fn revision_in(id: &ByteString, alarm: &Alarm) -> Option<i64> {
    let revision = i64::from_be_bytes(*id.as_ref().last_chunk()?);
    (*id == event_id(&alarm.name, revision)).then_some(revision)
}

fn text(text: &str) -> Variant {
    LocalizedText::from(text).into()
}

/// 0 is for what has never happened.
fn instant(time: i64) -> Variant {
    if time == 0 { DateTime::null() } else { date_time(time) }.into()
}

fn name_of(id: u32) -> Variant {
    Standard::get(id).map_or(Variant::Empty, |node| text(node.name))
}

impl Notice<'_> {
    pub fn ty(&self) -> u32 {
        match self {
            Notice::Condition(condition) => conditions::type_of(condition.alarm),
            Notice::Server(ty, _) => *ty as u32,
        }
    }

    /// Null if it has no such field.
    pub fn field(&self, member: Member) -> Variant {
        let (ty, time) = match *self {
            Notice::Condition(ref condition) => return condition.field(member),
            Notice::Server(ty, time) => (ty as u32, time),
        };
        match member.name {
            "EventId" => event_id(&ty.to_string(), time).into(),
            "EventType" => NodeId::new(0, ty).into(),
            "SourceNode" => NodeId::from(ObjectId::Server).into(),
            "SourceName" if ty == ObjectTypeId::EventQueueOverflowEventType as u32 => {
                "Internal/EventQueueOverflow".into()
            }
            "SourceName" => "Server".into(),
            "Time" | "ReceiveTime" => date_time(time).into(),
            "Message" => name_of(ty),
            "Severity" => 1_u16.into(),
            _ => Variant::Empty,
        }
    }
}

impl<'a> Condition<'a> {
    pub fn current(image: &'a Image, index: usize, now: i64) -> Self {
        Self { alarm: &image.plant.alarms[index], state: &image.alarms[index], image: Some(image), now }
    }

    /// Its ConditionId.
    pub fn id(&self) -> NodeId {
        NodeId::new(NAMESPACE, self.alarm.name.clone())
    }

    pub fn field(&self, member: Member) -> Variant {
        let (alarm, state, owner) = (self.alarm, self.state, conditions::owner(member));
        match member.name {
            "EventId" => event_id(&alarm.name, state.revision).into(),
            "EventType" => NodeId::new(0, conditions::type_of(alarm)).into(),
            "SourceNode" => self.id().into(),
            "SourceName" | "ConditionName" => alarm.name.as_str().into(),
            "Time" | "ReceiveTime" | "SourceTimestamp" => instant(state.time),
            "TransitionTime" => instant(state.since),
            "Message" => text(&alarm.message),
            "Severity" => alarm.severity.into(),
            "LastSeverity" => 0_u16.into(),
            "ConditionClassId" => NodeId::new(0, self.class()).into(),
            "ConditionClassName" => name_of(self.class()),
            "BranchId" => NodeId::null().into(),
            "NormalState" if !alarm.has_limits() => NodeId::null().into(),
            "InputNode" => self.input().unwrap_or_default().into(),
            "Retain" => state.is_standing().into(),
            "Quality" if state.is_unwatched => StatusCode::BadOutOfService.into(),
            "Quality" if state.has_bad_input => StatusCode::BadSensorFailure.into(),
            "Quality" => StatusCode::Good.into(),
            "Comment" => text(state.comment().unwrap_or_default()),
            "ClientUserId" => state.remark.as_ref().and_then(|by| by.user.as_deref()).unwrap_or_default().into(),
            "SuppressedOrShelved" => (state.is_suppressed || state.shelf.is_some()).into(),
            "MaxTimeShelved" => ((LONGEST_SHELVING.0 / MILLISECOND) as f64).into(),
            "UnshelveTime" => {
                (state.shelf.map_or(0, |shelf| shelf.until.saturating_sub(self.now).max(0) / MILLISECOND) as f64).into()
            }
            "CurrentState" => self.machine_state(member).map_or(Variant::Empty, name_of),
            "Id" if owner.is_some_and(|owner| owner.name == "CurrentState") => {
                owner.and_then(|owner| self.machine_state(owner)).map(|id| NodeId::new(0, id)).into()
            }
            "Id" => owner.and_then(|owner| self.two_state(owner)).map(|(is_true, _)| is_true).into(),
            _ => match self.two_state(member) {
                Some((is_true, names)) => text(names[usize::from(is_true)]),
                None => self.limit(member).into(),
            },
        }
    }

    fn class(&self) -> u32 {
        match self.alarm.wires() {
            Some(_) => ObjectTypeId::ProcessConditionClassType as u32,
            None => ObjectTypeId::SystemConditionClassType as u32,
        }
    }

    /// With its names for FALSE and TRUE.
    fn two_state(&self, member: Member) -> Option<(bool, [&'static str; 2])> {
        Some(match member.name {
            "EnabledState" => (self.image.is_some(), ["Disabled", "Enabled"]),
            "AckedState" => (!self.state.is_unacked, ["Unacknowledged", "Acknowledged"]),
            "ActiveState" => (self.state.is_active(), ["Inactive", "Active"]),
            "SuppressedState" => (self.state.is_suppressed, ["Unsuppressed", "Suppressed"]),
            _ => return None,
        })
    }

    /// The id of the state that a CurrentState names.
    fn machine_state(&self, current: Member) -> Option<u32> {
        let id = match (conditions::owner(current)?.name, self.state.shelf, self.state.level) {
            ("ShelvingState", None, _) => ObjectId::ShelvedStateMachineType_Unshelved,
            ("ShelvingState", Some(shelf), _) if shelf.is_one_shot => ObjectId::ShelvedStateMachineType_OneShotShelved,
            ("ShelvingState", ..) => ObjectId::ShelvedStateMachineType_TimedShelved,
            (.., Some(Level::LowLow)) => ObjectId::ExclusiveLimitStateMachineType_LowLow,
            (.., Some(Level::Low)) => ObjectId::ExclusiveLimitStateMachineType_Low,
            (.., Some(Level::High)) => ObjectId::ExclusiveLimitStateMachineType_High,
            (.., Some(Level::HighHigh)) => ObjectId::ExclusiveLimitStateMachineType_HighHigh,
            _ => return None,
        };
        Some(id as u32)
    }

    fn input(&self) -> Option<NodeId> {
        Some(NodeId::new(NAMESPACE, self.image?.plant.variables.name(self.alarm.wires()?.watched?).into_owned()))
    }

    fn limit(&self, member: Member) -> Option<f64> {
        let (slot, memory) = (self.alarm.wires()?.limits[conditions::limit(member)?]?, &self.image?.memory);
        (!memory.quality(slot).is_bad()).then(|| memory.get(slot))
    }
}
