//! An EventFilter: which events a monitored item wants, and which of their fields (OPC 10000-4, 7.22.3).

use ::opcua::types::{ContentFilterResult, EventFilter, EventFilterResult, ExtensionObject, StatusCode, Variant};

use super::content_filter::{ContentFilter, Field};
use super::fields::Notice;
use crate::protocol::opcua::server::limits;
use crate::protocol::opcua::server::wire::{Outcome, Sample, Writer, status};

pub struct Filter {
    /// One that is in error is always null.
    select: Vec<Outcome<Field>>,
    content: ContentFilter,
}

impl Filter {
    /// With the filter result, which is null if nothing is wrong.
    pub fn new(wanted: &ExtensionObject) -> (Outcome<Self>, ExtensionObject) {
        let Some(EventFilter { select_clauses, where_clause }) = wanted.inner_as() else {
            return (Err(StatusCode::BadMonitoredItemFilterInvalid), ExtensionObject::null());
        };
        let (select, elements) =
            (select_clauses.as_deref().unwrap_or_default(), where_clause.elements.as_deref().unwrap_or_default());
        let operands: usize = elements.iter().map(|element| 1 + element.filter_operands.iter().flatten().count()).sum();
        if select.len().max(operands) > limits::EVENT_FILTER_PARTS {
            return (Err(StatusCode::BadMonitoredItemFilterUnsupported), ExtensionObject::null());
        }
        let (select, content) = (Vec::from_iter(select.iter().map(Field::new)), ContentFilter::new(elements));
        let result = match (select.iter().all(Result::is_ok), &content) {
            (true, Ok(_)) => ExtensionObject::null(),
            _ => ExtensionObject::from_message(EventFilterResult {
                select_clause_results: Some(select.iter().map(status).collect()),
                select_clause_diagnostic_infos: None,
                where_clause_result: ContentFilterResult {
                    element_results: content.as_ref().err().cloned(),
                    element_diagnostic_infos: None,
                },
            }),
        };
        let content = content.ok().filter(|_| select.iter().any(Result::is_ok));
        (content.map(|content| Self { select, content }).ok_or(StatusCode::BadEventFilterInvalid), result)
    }

    /// Its list of fields, encoded.
    pub fn fields(&self, notice: &Notice) -> Vec<u8> {
        let mut writer = Writer::new(usize::MAX);
        writer.put(&(self.select.len() as u32));
        self.select
            .iter()
            .for_each(|field| _ = writer.put(&field.as_ref().map_or(Variant::Empty, |field| field.of(notice))));
        writer.bytes.shrink_to_fit();
        writer.bytes
    }

    /// What an item queues, if it wants the event. The server's own pass every filter, since they say that the client's
    /// picture is not whole.
    pub fn sample(&self, notice: &Notice) -> Option<Sample> {
        let is_wanted = matches!(notice, Notice::Server(..)) || self.content.passes(notice);
        is_wanted.then(|| Sample {
            value: Variant::ByteString(self.fields(notice).into()),
            ..Sample::failed(StatusCode::Good, 0)
        })
    }
}
