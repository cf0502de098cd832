//! The keys that say where and how a value lies in Modbus registers.

use super::node::Node;
use super::section::{Key, Section, Shape};
use crate::register::{Address, Order, Scaling};
use crate::source::diagnostic::{Located, Report, Span};
use crate::st::tree::TypeSyntax;

#[derive(Clone, Debug)]
pub struct Placement {
    pub at: Located<Address>,
    /// The type in the registers.
    pub raw: Option<TypeSyntax>,
    pub order: Option<Order>,
    pub scaling: Option<Scaling>,
}

pub const AT: Key = Key(
    "at",
    Shape::Any,
    "The address: co:, di:, ir: or hr: from 0, with .N for a bit; or a Modicon number such as 40001.",
);
pub const RAW_TYPE: Key = Key("type", Shape::DataType, "The type in the registers.");
pub const ORDER: Key =
    Key("order", Shape::Choice(&Order::NAMES), "The order of the bytes, A being the most significant. Default: ABCD.");
pub const SCALE: Key = Key("scale", Shape::Number, "value = raw × scale + offset.");
pub const OFFSET: Key = Key("offset", Shape::Number, "value = raw × scale + offset.");

impl Placement {
    /// From an address alone.
    pub fn at(node: &Node, report: &mut Report) -> Option<Self> {
        Some(Self { at: address(node, report)?, raw: None, order: None, scaling: None })
    }

    pub fn read(section: &Section, owner: Span, report: &mut Report) -> Option<Self> {
        let raw = section.get("type").map(|ty| ty.type_syntax(report));
        let (order, scaling) = (order(section, report), scaling(section, report));
        let at = Self::at(section.require("at", owner, report)?, report)?;
        Some(Self { raw: raw.map_or(Some(None), |raw| raw.map(Some))?, order, scaling, ..at })
    }
}

pub fn address(node: &Node, report: &mut Report) -> Option<Located<Address>> {
    let address = node.text(report)?.parse().map_err(|why: String| report.error(node.span, why)).ok()?;
    Some(Located::new(address, node.span))
}

pub fn order(section: &Section, report: &mut Report) -> Option<Order> {
    Order::from_name(section.choice("order", report)?)
}

pub fn scaling(section: &Section, report: &mut Report) -> Option<Scaling> {
    let [scale, offset] = ["scale", "offset"].map(|key| section.get(key).and_then(|node| node.number(report)));
    if scale == Some(0.0) {
        report.error(section.get("scale")?.span, "`scale` cannot be 0");
    }
    scale.or(offset).map(|_| Scaling::linear(scale.unwrap_or(1.0), offset.unwrap_or(0.0)))
}
