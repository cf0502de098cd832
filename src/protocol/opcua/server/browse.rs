//! References between nodes: Browse, BrowseNext and TranslateBrowsePathsToNodeIds.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use ::opcua::types::{
    BrowsePath, BrowseResultMask, ByteString, ExpandedNodeId, NodeClass, NodeId, ObjectId, ReferenceDescription,
    ReferenceTypeId, RelativePathElement, StatusCode, ViewDescription,
};

use super::continuations::Continuation;
use super::limits;
use super::nodes::{Node, Property};
use super::standard::{self, Standard};
use super::state::Call;
use super::wire::{Outcome, Reader, Writer, status};
use crate::plant::Plant;

const REFERENCES_OF_A_NODE: usize = 5_000;
/// About how long a reference is, to keep a response within what its client takes.
const REFERENCE_BYTES: usize = 400;
const PATH_STEPS: usize = 256;

/// Who is whose child in the plant. Built when a client first browses.
pub struct Tree {
    plant: Weak<Plant>,
    children: HashMap<Node, Vec<(Node, u32)>>,
}

/// What a client wants of a node, and how far it has got.
#[derive(Clone)]
pub struct Browse {
    plant: Weak<Plant>,
    node: Node,
    filter: Filter,
    classes: u32,
    fields: u32,
    most: usize,
    next: usize,
}

#[derive(Clone, Copy)]
struct Filter {
    /// `None` for both directions.
    is_forward: Option<bool>,
    /// 0 for any.
    ty: u32,
    with_subtypes: bool,
}

#[derive(Clone, Copy)]
struct Reference {
    ty: u32,
    is_forward: bool,
    target: Node,
}

impl Tree {
    fn new(plant: &Arc<Plant>) -> Self {
        let mut children: HashMap<_, Vec<_>> = HashMap::new();
        let variables = plant.variables.iter().map(|(id, ..)| Node::Variable(id));
        for node in variables.chain((0..plant.groups.len() as u32).map(Node::Group)) {
            if let Some((parent, reference)) = node.parent(plant) {
                children.entry(parent).or_default().push((node, reference));
            }
        }
        Self { plant: Arc::downgrade(plant), children }
    }
}

impl Filter {
    fn new(is_forward: Option<bool>, ty: &NodeId, with_subtypes: bool) -> Outcome<Self> {
        let ty = match Standard::find(ty) {
            Some(known) if known.class() == NodeClass::ReferenceType => known.id,
            _ if ty.is_null() => 0,
            // One of the standard's that nothing here has.
            None if ty.as_reference_type_id().is_ok() => u32::MAX,
            _ => return Err(StatusCode::BadReferenceTypeIdInvalid),
        };
        Ok(Self { is_forward, ty, with_subtypes })
    }

    fn passes(self, reference: &Reference) -> bool {
        self.is_forward.is_none_or(|is_forward| is_forward == reference.is_forward)
            && (self.ty == 0
                || self.ty == reference.ty
                || (self.with_subtypes && Standard::is_a(reference.ty, self.ty)))
    }
}

/// All alarms share the methods of their type, which keeps the tree small.
fn shared(node: Node) -> Node {
    match node {
        Node::Member(_, member) if member.class() == NodeClass::Method => Node::Standard(member),
        _ => node,
    }
}

/// All but those to its children in the plant, which may be very many.
fn few_references(plant: &Plant, node: Node) -> Vec<Reference> {
    let forward = |ty: ReferenceTypeId, target| Reference { ty: ty as u32, is_forward: true, target };
    let mut all = Vec::from_iter(node.parent(plant).map(|(target, ty)| Reference { ty, is_forward: false, target }));
    all.extend(Node::standard(node.definition(plant)).map(|ty| forward(ReferenceTypeId::HasTypeDefinition, ty)));
    match node {
        Node::Standard(own) => {
            all.extend(Node::standard(own.modelling_rule).map(|rule| forward(ReferenceTypeId::HasModellingRule, rule)));
            let children = standard::NODES.iter().filter(|child| child.parent == own.id);
            all.extend(children.map(|child| Reference {
                ty: child.reference,
                is_forward: true,
                target: Node::Standard(child),
            }));
        }
        Node::Variable(id) => {
            let properties = Property::ALL.into_iter().filter(|property| property.is_on(&plant.variables[id]));
            all.extend(properties.map(|property| forward(ReferenceTypeId::HasProperty, Node::Property(id, property))));
        }
        _ => all.extend(node.members(plant).into_iter().filter_map(|target| {
            Some(Reference { ty: target.parent(plant)?.1, is_forward: true, target: shared(target) })
        })),
    }
    all
}

fn describe(plant: &Plant, Reference { ty, is_forward, target }: Reference, fields: u32) -> ReferenceDescription {
    let (has, name) = (|field: BrowseResultMask| fields & field as u32 != 0, target.browse_name(plant));
    let number = |field, id| NodeId::new(0, if has(field) { id } else { 0 });
    ReferenceDescription {
        reference_type_id: number(BrowseResultMask::ReferenceTypeId, ty),
        is_forward: is_forward && has(BrowseResultMask::IsForward),
        node_id: target.id(plant).into(),
        display_name: if has(BrowseResultMask::DisplayName) { name.name.as_ref().into() } else { Default::default() },
        browse_name: Some(name).filter(|_| has(BrowseResultMask::BrowseName)).unwrap_or_default(),
        node_class: if has(BrowseResultMask::NodeClass) { target.class(plant) } else { NodeClass::Unspecified },
        type_definition: number(BrowseResultMask::TypeDefinition, target.definition(plant)).into(),
    }
}

/// Writes a BrowseResult for each.
fn answer(call: &mut Call, browses: Vec<Outcome<Browse>>, writer: &mut Writer) -> Outcome {
    let plant = call.plant();
    call.state.tree.take_if(|tree| tree.plant.as_ptr() != Arc::as_ptr(&plant));
    let mut room = (call.session().response_bytes / REFERENCE_BYTES).max(1);
    let (tree, sessions) = (call.state.tree.get_or_insert_with(|| Tree::new(&plant)), &mut call.state.sessions);
    let continuations = &mut sessions.all[call.session].continuations;
    continuations.begin_request();
    writer.results(browses, |writer, browse| {
        let found = browse.and_then(|browse| {
            let few = few_references(&plant, browse.node);
            let children = tree.children.get(&browse.node).filter(|_| browse.filter.is_forward != Some(false));
            let children =
                children.into_iter().flatten().map(|&(target, ty)| Reference { ty, is_forward: true, target });
            let mut wanted = few.into_iter().chain(children).enumerate().skip(browse.next).filter(|(_, reference)| {
                browse.filter.passes(reference)
                    && (browse.classes == 0 || browse.classes & reference.target.class(&plant) as u32 != 0)
            });
            let page = wanted.by_ref().take(browse.most.min(room));
            let page = Vec::from_iter(page.map(|(_, reference)| describe(&plant, reference, browse.fields)));
            room -= page.len();
            let point = wanted
                .next()
                .map(|(next, _)| continuations.keep(Continuation::Browse(Browse { next, ..browse.clone() })));
            Ok((point.transpose()?.unwrap_or_default(), page))
        });
        writer.put(&status(&found));
        let (point, page) = found.unwrap_or_default();
        writer.put(&point).put(&Some(page));
    })
}

pub fn browse(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    if !reader.take::<ViewDescription>()?.view_id.is_null() {
        return Err(StatusCode::BadViewIdUnknown);
    }
    let most =
        Some(reader.take::<u32>()? as usize).filter(|most| *most > 0).unwrap_or(usize::MAX).min(REFERENCES_OF_A_NODE);
    let plant = call.plant();
    let browses = reader.operations(limits::BROWSES, |reader| {
        let (node, direction, ty): (NodeId, usize, NodeId) =
            (reader.take()?, reader.take::<u32>()? as usize, reader.take()?);
        let (with_subtypes, classes, fields) = (reader.take()?, reader.take()?, reader.take()?);
        Ok(Node::find(&plant, &node).ok_or(StatusCode::BadNodeIdUnknown).and_then(|node| {
            let is_forward =
                *[Some(true), Some(false), None].get(direction).ok_or(StatusCode::BadBrowseDirectionInvalid)?;
            let filter = Filter::new(is_forward, &ty, with_subtypes)?;
            Ok(Browse { plant: Arc::downgrade(&plant), node, filter, classes, fields, most, next: 0 })
        }))
    })?;
    answer(call, browses, writer)
}

pub fn browse_next(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    let (releases, points) = (reader.take()?, reader.operations(limits::BROWSES, Reader::take::<ByteString>)?);
    let plant = call.plant();
    let resume = |point: &ByteString| match call.session_mut().continuations.take(point) {
        Some(Continuation::Browse(_)) if releases => Err(StatusCode::Good),
        // After a reload, its place in the list means nothing.
        Some(Continuation::Browse(browse)) if browse.plant.as_ptr() == Arc::as_ptr(&plant) => Ok(browse),
        _ => Err(StatusCode::BadContinuationPointInvalid),
    };
    let browses = points.iter().map(resume).collect();
    answer(call, browses, writer)
}

/// A child in the plant is found by its name, which costs nothing for a folder's other children.
fn follow(plant: &Plant, from: Node, step: &RelativePathElement) -> Outcome<Node> {
    let name =
        Some(step.target_name.name.as_ref()).filter(|name| !name.is_empty()).ok_or(StatusCode::BadBrowseNameInvalid)?;
    let filter = Filter::new(Some(!step.is_inverse), &step.reference_type_id, step.include_subtypes)
        .or(Err(StatusCode::BadNoMatch))?;
    let child = match from {
        Node::Standard(node) if node.id == ObjectId::ObjectsFolder as u32 => Node::named(plant, name),
        _ => Node::named(plant, &format!("{}{}{name}", from.name(plant), if name.starts_with('[') { "" } else { "." })),
    };
    let child = child.and_then(|target| {
        let (_, ty) = target.parent(plant).filter(|(parent, _)| *parent == from)?;
        Some(Reference { ty, is_forward: true, target })
    });
    let references = child.into_iter().chain(few_references(plant, from)).filter(|each| filter.passes(each));
    references
        .map(|each| each.target)
        .find(|target| target.browse_name(plant) == step.target_name)
        .ok_or(StatusCode::BadNoMatch)
}

pub fn translate(call: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    let plant = call.plant();
    writer.results(reader.operations(limits::OPERATIONS, Reader::take::<BrowsePath>)?, |writer, path| {
        let target = match (Node::find(&plant, &path.starting_node), path.relative_path.elements.unwrap_or_default()) {
            (None, _) => Err(StatusCode::BadNodeIdUnknown),
            (_, steps) if steps.is_empty() => Err(StatusCode::BadNothingToDo),
            (_, steps) if steps.len() > PATH_STEPS => Err(StatusCode::BadQueryTooComplex),
            (Some(start), steps) => steps.iter().try_fold(start, |node, step| follow(&plant, node, step)),
        };
        writer.put(&status(&target)).put(&u32::from(target.is_ok()));
        // The index says that none of the path is left.
        target.into_iter().for_each(|node| _ = writer.put(&ExpandedNodeId::from(node.id(&plant))).put(&u32::MAX));
    })
}

/// An id is as quick to look up as an alias would be, so each stands for itself.
pub fn register(_: &mut Call, reader: &mut Reader, writer: &mut Writer) -> Outcome {
    writer.list(reader.operations(limits::OPERATIONS, Reader::take::<NodeId>)?, |writer, id| _ = writer.put(&id))
}

pub fn unregister(_: &mut Call, reader: &mut Reader, _: &mut Writer) -> Outcome {
    reader.operations(limits::OPERATIONS, Reader::take::<NodeId>).map(drop)
}
