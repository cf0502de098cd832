//! The where clause of an event filter, and the operands that it shares with the select clauses (OPC 10000-4, 7.7).

use ::opcua::types::{
    AttributeId, ContentFilterElement, ContentFilterElementResult, ElementOperand, ExtensionObject, FilterOperator,
    LiteralOperand, NodeId, NumericRange, ObjectTypeId, SimpleAttributeOperand, StatusCode, Variant,
};

use super::conditions::{self, Member};
use super::fields::Notice;
use super::operators;
use crate::protocol::opcua::server::standard::Standard;
use crate::protocol::opcua::server::wire::{Outcome, status};

/// Of a literal text, which may be a pattern that every event is matched with.
const TEXT_BYTES: usize = 1_000;

/// A SimpleAttributeOperand.
pub struct Field {
    /// Events of other types have null.
    ty: u32,
    target: Target,
    range: NumericRange,
}

enum Target {
    Member(Member),
    ConditionId,
    /// No event here has it.
    Nothing,
}

enum Operand {
    Field(Field),
    Literal(Variant),
    /// A later one.
    Element(usize),
}

pub struct ContentFilter(Vec<(FilterOperator, Vec<Operand>)>);

impl Field {
    pub fn new(operand: &SimpleAttributeOperand) -> Outcome<Self> {
        let (base, id) = (ObjectTypeId::BaseEventType as u32, &operand.type_definition_id);
        let ty = match Standard::find(id) {
            Some(known) if Standard::is_a(known.id, base) => known.id,
            Some(_) => return Err(StatusCode::BadTypeDefinitionInvalid),
            None if id.is_null() => base,
            None => ObjectTypeId::try_from(id.as_u32().filter(|_| id.namespace == 0).unwrap_or(0))
                .or(Err(StatusCode::BadNodeIdUnknown))? as u32,
        };
        let path = operand.browse_path.as_deref().unwrap_or_default();
        let target = match AttributeId::from_u32(operand.attribute_id).or(Err(StatusCode::BadAttributeIdInvalid))? {
            _ if path.iter().any(|name| name.name.is_empty()) => return Err(StatusCode::BadBrowseNameInvalid),
            AttributeId::NodeId if path.is_empty() => Target::ConditionId,
            AttributeId::Value => conditions::find_by_names(path).map_or(Target::Nothing, Target::Member),
            _ => Target::Nothing,
        };
        Ok(Self { ty, target, range: operand.index_range.clone() })
    }

    pub fn of(&self, notice: &Notice) -> Variant {
        let value = match (&self.target, notice) {
            _ if !Standard::is_a(notice.ty(), self.ty) => Variant::Empty,
            (Target::Member(member), _) => notice.field(member),
            (Target::ConditionId, Notice::Condition(condition)) => condition.id().into(),
            _ => Variant::Empty,
        };
        operators::part_of(value, &self.range)
    }
}

impl Operand {
    /// It is one of the element `index`, of `count`.
    fn new(operand: &ExtensionObject, index: usize, count: usize) -> Outcome<Self> {
        if let Some(field) = operand.inner_as() {
            return Field::new(field).map(Operand::Field);
        }
        match (operand.inner_as(), operand.inner_as()) {
            (Some(LiteralOperand { value }), _) if operators::is_small(value, TEXT_BYTES) => {
                Ok(Operand::Literal(value.clone()))
            }
            (Some(_), _) => Err(StatusCode::BadFilterLiteralInvalid),
            (_, Some(&ElementOperand { index: other })) if (index + 1..count).contains(&(other as usize)) => {
                Ok(Operand::Element(other as usize))
            }
            (_, Some(_)) => Err(StatusCode::BadFilterElementInvalid),
            _ => Err(StatusCode::BadFilterOperandInvalid),
        }
    }
}

fn check(operator: FilterOperator, operands: &[Outcome<Operand>]) -> Outcome {
    use FilterOperator::{Between, InList, InView, IsNull, Not, OfType, RelatedTo};
    let counts = match operator {
        InView | RelatedTo => return Err(StatusCode::BadFilterOperatorUnsupported),
        IsNull | Not | OfType => 1..=1,
        Between => 3..=3,
        InList => 2..=usize::MAX,
        _ => 2..=2,
    };
    match (operator, operands) {
        _ if !counts.contains(&operands.len()) => Err(StatusCode::BadFilterOperandCountMismatch),
        (OfType, [Ok(Operand::Literal(Variant::NodeId(_)))]) => Ok(()),
        _ if operator == OfType || operands.iter().any(Result::is_err) => Err(StatusCode::BadFilterOperandInvalid),
        _ => Ok(()),
    }
}

impl ContentFilter {
    /// The error has a result for each element.
    pub fn new(elements: &[ContentFilterElement]) -> Result<Self, Vec<ContentFilterElementResult>> {
        let (mut all, mut results) = (Vec::new(), Vec::new());
        for (index, element) in elements.iter().enumerate() {
            let operands = element.filter_operands.iter().flatten();
            let operands = Vec::from_iter(operands.map(|operand| Operand::new(operand, index, elements.len())));
            results.push(ContentFilterElementResult {
                status_code: status(&check(element.filter_operator, &operands)),
                operand_status_codes: Some(operands.iter().map(status).collect()),
                operand_diagnostic_infos: None,
            });
            all.push((element.filter_operator, operands.into_iter().flatten().collect()));
        }
        if results.iter().all(|result| result.status_code.is_good()) { Ok(Self(all)) } else { Err(results) }
    }

    /// From the last element back, so that each is worked out once however many use it.
    pub fn passes(&self, notice: &Notice) -> bool {
        let mut results = vec![Variant::Empty; self.0.len()];
        for (index, (operator, operands)) in self.0.iter().enumerate().rev() {
            let values = Vec::from_iter(operands.iter().map(|operand| match operand {
                Operand::Field(field) => field.of(notice),
                Operand::Literal(value) => value.clone(),
                Operand::Element(index) => results[*index].clone(),
            }));
            let is_of = |ty: &NodeId| Standard::find(ty).is_some_and(|ty| Standard::is_a(notice.ty(), ty.id));
            results[index] = match (operator, &values[..]) {
                (FilterOperator::OfType, [Variant::NodeId(ty)]) => is_of(ty).into(),
                _ => operators::apply(*operator, &values),
            };
        }
        results.first().is_none_or(|result| operators::truth(result) == Some(true))
    }
}
