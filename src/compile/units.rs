//! The memory of a FUNCTION, FUNCTION_BLOCK or PROGRAM.

use std::cell::Cell;
use std::collections::HashSet;
use std::rc::Rc;
use std::sync::Arc;

use super::catalogue::{Catalogue, Realm};
use super::constants::{Constant, Constants};
use super::types::add_field;
use crate::source::diagnostic::{Located, Report, Span};
use crate::st::tree::{self, Declaration, Section, Unit, UnitKind};
use crate::value::{NameMap, NameRef, Role, StructType, Type};

pub struct UnitLayout<'a> {
    pub unit: &'a Unit,
    pub realm: Realm,
    /// A function's result is the last field, named as the function is. An ENO that the code sets is before it.
    pub layout: Arc<StructType>,
    /// What starts afresh at each call and is not shown.
    pub temps: StructType,
    pub constants: NameMap<Constant>,
    pub externals: Vec<(&'a Declaration, Type)>,
    /// Its code has been checked.
    pub is_lowered: Cell<bool>,
}

impl<'a> Catalogue<'a> {
    pub fn unit(&self, unit: &'a Unit, realm: Realm, used: Span, report: &mut Report) -> Option<Rc<UnitLayout<'a>>> {
        self.once(&self.units, (&unit.name, used), report, |report| self.lay_out(unit, realm, report).map(Rc::new))
    }

    fn lay_out(&self, unit: &'a Unit, realm: Realm, report: &mut Report) -> Option<UnitLayout<'a>> {
        let mut is_whole = !unit.broken;
        let (mut constants, mut seen) = (Constants::new(self, realm), NameMap::default());
        let (mut layout, mut temps, mut externals) = (
            StructType { origin: realm.origin(), ..StructType::named(&unit.name.value) },
            StructType::default(),
            Vec::new(),
        );
        let mut assigned = Vec::new();
        tree::assigned(&unit.body, &mut assigned);
        let assigned: HashSet<NameRef> = assigned.into_iter().map(NameRef).collect();
        // Constants first, wherever they are written, since the others' types may need them.
        let is_constant =
            |variable: &&Declaration| variable.constant && matches!(variable.section, Section::Local | Section::Temp);
        let variables = unit
            .variables
            .iter()
            .filter(is_constant)
            .chain(unit.variables.iter().filter(|variable| !is_constant(variable)));
        for variable in variables.filter(|_| !unit.broken) {
            if let Some(first) = seen.insert(variable.name.value.as_str().into(), variable.name.span) {
                report
                    .error(variable.name.span, format!("`{}` is declared twice", variable.name.value))
                    .also(first, "first here");
                continue;
            }
            let Some((ty, initial)) = self.declared(variable, &constants, report) else {
                is_whole = false;
                continue;
            };
            if ty.is_block()
                && variable.section != Section::InOut
                && (unit.kind == UnitKind::Function || variable.section == Section::Temp)
            {
                report.error(
                    variable.name.span,
                    "a block needs memory that lasts, which a FUNCTION or VAR_TEMP does not have",
                );
            }
            let role = match variable.section {
                _ if is_constant(&variable) => {
                    constants.own.insert(variable.name.value.as_str().into(), Constant { ty, words: initial.into() });
                    continue;
                }
                Section::External | Section::Global => {
                    externals.push((variable, ty));
                    continue;
                }
                Section::Input => Role::Input,
                Section::Output => Role::Output,
                Section::InOut => Role::InOut,
                Section::Hidden => Role::Hidden,
                Section::Local | Section::Temp => Role::Local,
            };
            let is_temp = variable.section == Section::Temp
                || (variable.section == Section::Local && unit.kind == UnitKind::Function);
            let owner = if is_temp { &mut temps } else { &mut layout };
            is_whole &= add_field(owner, &variable.name, role, (ty, initial), report).is_some();
            if let Some(field) = owner.fields.last_mut() {
                (field.retain, field.is_unassigned) =
                    (variable.retain, !assigned.contains(&NameRef(&variable.name.value)));
            }
        }
        if unit.sets_eno && layout.field("ENO").is_none() {
            add_field(
                &mut layout,
                &Located::new("ENO".into(), unit.name.span),
                Role::Output,
                (Type::BOOL, vec![1]),
                report,
            )?;
        }
        if let Some(result) = unit.result.as_ref().filter(|_| !unit.broken) {
            let ty = self.resolve(result, &constants, report)?;
            add_field(&mut layout, &unit.name, Role::Output, (ty.clone(), ty.initial()), report)?;
        }
        is_whole.then(|| UnitLayout {
            unit,
            realm,
            layout: layout.into(),
            temps,
            constants: constants.own,
            externals,
            is_lowered: false.into(),
        })
    }
}

impl UnitLayout<'_> {
    pub fn result(&self) -> Option<&crate::value::Field> {
        self.layout.fields.last().filter(|_| self.unit.result.is_some())
    }
}
