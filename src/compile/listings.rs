//! Keeps the text of the units that a plant uses.

use super::check::catalogue::{Catalogue, UnitLayout};
use crate::config::{Definition, Definitions};
use crate::plant::{ChartStep, ChartTransition, Listing, Listings};
use crate::source::diagnostic::Report;
use crate::st::ast::Identifier;
use crate::st::tree::{Association, Section, Step, Transition};

pub fn collect(catalogue: &Catalogue, report: &Report) -> Listings {
    let Definitions { standard, user, .. } = catalogue.definitions;
    let composites = standard.iter().chain(user).filter_map(|(name, definition)| match definition {
        Definition::Composite(composite) => Some((name.clone(), composite.description.clone().unwrap_or_default())),
        _ => None,
    });
    Listings {
        units: catalogue.wanted_units().iter().map(|unit| listing(unit, report)).collect(),
        composites: composites.collect(),
    }
}

fn listing(UnitLayout { unit, layout, .. }: &UnitLayout, report: &Report) -> Listing {
    let externals = unit.variables.iter().filter_map(|variable| {
        let outside = variable.at.as_ref().or((variable.section == Section::External).then_some(&variable.name))?;
        Some((variable.name.value.as_str().into(), outside.value.clone()))
    });
    let action = |Association { action, qualifier, time }: &Association| {
        let time = time.as_ref().map_or("", |time| report.text(time.span));
        format!("{} {} {time}", qualifier.name(), action.value).trim_end().to_owned()
    };
    let step = |step: &Step| ChartStep {
        name: step.name.value.clone(),
        initial: step.is_initial,
        actions: step.associations.iter().map(action).collect(),
    };
    let names = |steps: &[Identifier]| steps.iter().map(|step| step.value.clone()).collect();
    let transition = |Transition { from, to, condition, .. }: &Transition| ChartTransition {
        from: names(from),
        to: names(to),
        condition: report.text(condition.span).to_owned(),
    };
    Listing {
        name: layout.name.clone(),
        origin: layout.origin,
        is_function: unit.result.is_some(),
        place: report.place(unit.span),
        doc: unit.doc.clone(),
        text: report.text(unit.span).to_owned(),
        externals: externals.collect(),
        steps: unit.chart.iter().flat_map(|chart| &chart.steps).map(step).collect(),
        transitions: unit.chart.iter().flat_map(|chart| &chart.transitions).map(transition).collect(),
    }
}
