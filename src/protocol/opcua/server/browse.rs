//! References between nodes: Browse and TranslateBrowsePathsToNodeIds.

use std::collections::HashMap;
use std::sync::Arc;

use ::opcua::nodes::TypeTree;
use ::opcua::server::node_manager::{AddReferenceResult, BrowseNode, BrowsePathItem, NodeMetadata};
use ::opcua::types::{
    NodeClass, NodeId, ObjectId, ObjectTypeId, ReferenceDescription, ReferenceTypeId, RelativePathElement, StatusCode,
};

use super::nodes::{NAMESPACE, Node, Property};
use crate::plant::Plant;

/// Who is whose child. Built when a client first browses.
pub struct Tree {
    pub plant: Arc<Plant>,
    /// `None` is the Objects folder.
    children: HashMap<Option<Node>, Vec<Node>>,
}

/// Where a browse goes on, in the tree that it began in.
struct Continuation {
    tree: Arc<Tree>,
    next: usize,
}

fn link(plant: &Plant, parent: Option<Node>, child: Node) -> ReferenceTypeId {
    match (parent, child) {
        (_, Node::Property(..)) => ReferenceTypeId::HasProperty,
        (Some(parent), _) if !parent.is_folder(plant) => ReferenceTypeId::HasComponent,
        _ => ReferenceTypeId::Organizes,
    }
}

fn standard(id: NodeId, name: &str, node_class: NodeClass, definition: NodeId) -> NodeMetadata {
    NodeMetadata {
        node_id: id.into(),
        type_definition: definition.into(),
        browse_name: name.into(),
        display_name: name.into(),
        node_class,
    }
}

/// The node that `id` names, or `Some(None)` for the Objects folder.
fn start(plant: &Plant, id: &NodeId) -> Option<Option<Node>> {
    if *id == ObjectId::ObjectsFolder { Some(None) } else { Node::find(plant, id).map(Some) }
}

pub fn concerns_us(id: &NodeId) -> bool {
    id.namespace == NAMESPACE || *id == ObjectId::ObjectsFolder
}

impl Tree {
    pub fn new(plant: Arc<Plant>) -> Self {
        let mut children: HashMap<_, Vec<_>> = HashMap::new();
        let variables = plant.variables.iter().map(|(id, ..)| Node::Variable(id));
        for node in variables.chain((0..plant.groups.len() as u32).map(Node::Group)) {
            children.entry(node.parent(&plant)).or_default().push(node);
        }
        Self { plant, children }
    }

    /// The references of `node` that are not to its children.
    fn other_references(&self, node: Node) -> Vec<ReferenceDescription> {
        let plant = &*self.plant;
        let (parent, (definition, name)) = (node.parent(plant), node.definition(plant));
        let objects =
            || standard(ObjectId::ObjectsFolder.into(), "Objects", NodeClass::Object, ObjectTypeId::FolderType.into());
        let class =
            if node.class(plant) == NodeClass::Object { NodeClass::ObjectType } else { NodeClass::VariableType };
        let mut references = vec![
            parent
                .map_or_else(objects, |parent| parent.metadata(plant))
                .into_ref_desc(false, link(plant, parent, node)),
            standard(definition, name, class, NodeId::null()).into_ref_desc(true, ReferenceTypeId::HasTypeDefinition),
        ];
        if let Node::Variable(id) = node {
            let properties = Property::ALL.into_iter().filter(|property| property.is_on(&plant.variables[id]));
            references.extend(
                properties
                    .map(|p| Node::Property(id, p).metadata(plant).into_ref_desc(true, ReferenceTypeId::HasProperty)),
            );
        }
        references
    }

    pub fn browse(self: &Arc<Self>, request: &mut BrowseNode, types: &dyn TypeTree) {
        let (tree, next) =
            request.take_continuation_point::<Continuation>().map_or((self.clone(), 0), |c| (c.tree, c.next));
        let plant = &*tree.plant;
        let Some(node) = start(plant, request.node_id()) else { return };
        request.set_status(StatusCode::Good);
        let others = node.map(|node| tree.other_references(node)).unwrap_or_default();
        let children = tree.children.get(&node).filter(|_| request.allows_forward()).map_or(&[][..], Vec::as_slice);
        for index in next..others.len() + children.len() {
            let reference = others.get(index).cloned().unwrap_or_else(|| {
                let child = children[index - others.len()];
                child.metadata(plant).into_ref_desc(true, link(plant, node, child))
            });
            let is_wanted = if reference.is_forward { request.allows_forward() } else { request.allows_inverse() };
            if is_wanted && matches!(request.add(types, reference), AddReferenceResult::Full(_)) {
                return request.set_next_continuation_point(Box::new(Continuation { tree: tree.clone(), next: index }));
            }
        }
    }
}

/// Follows a path by name, which unlike browsing costs nothing for a folder's other children.
pub fn translate(plant: &Plant, item: &mut BrowsePathItem, types: &dyn TypeTree) {
    let Some(mut node) = start(plant, item.node_id()).filter(|_| item.unmatched_browse_name().is_none()) else {
        return;
    };
    for (depth, element) in (1..).zip(item.path()) {
        let Some(next) = follow(plant, node, element, types) else { return };
        node = next;
        item.add_element(node.map_or(ObjectId::ObjectsFolder.into(), |node| node.id(plant)), depth, None);
    }
}

fn follow(plant: &Plant, from: Option<Node>, step: &RelativePathElement, types: &dyn TypeTree) -> Option<Option<Node>> {
    let name = step.target_name.name.as_ref();
    let (to, link) = if step.is_inverse {
        let parent = from?.parent(plant);
        (parent, link(plant, parent, from?))
    } else {
        let child = match (from, Property::ALL.into_iter().find(|property| property.name() == name)) {
            (Some(Node::Variable(id)), Some(property)) if property.is_on(&plant.variables[id]) => {
                Node::Property(id, property)
            }
            (Some(from), _) => Node::named(
                plant,
                &format!("{}{}{name}", from.name(plant), if name.starts_with('[') { "" } else { "." }),
            )?,
            (None, _) => Node::named(plant, name)?,
        };
        (Some(child), link(plant, from, child))
    };
    let (link, wanted) = (NodeId::from(link), &step.reference_type_id);
    let link_matches =
        wanted.is_null() || link == *wanted || (step.include_subtypes && types.is_subtype_of(&link, wanted));
    (link_matches && to.map_or("Objects".into(), |to| to.browse_name(plant)) == step.target_name).then_some(to)
}
