//! Tunable pins. Each is a variable under the pin's name, which is wired to the pin itself. That one is hidden.

use super::declarer::Declarer;
use crate::compile::check::catalogue::{Found, UnitLayout};
use crate::compile::check::network::Context;
use crate::config::{BlockConfig, Entry, Node, Plain, VariableConfig, Wire};
use crate::library::Builtin;
use crate::plant::Kind;
use crate::source::diagnostic::{Located, Report};
use crate::value::{Number, SECOND, Scalar, Type, literal};

struct Pin {
    name: String,
    /// `None` for a function's.
    ty: Option<Type>,
    is_in_seconds: bool,
    description: Option<String>,
}

/// For a function, whose types follow from what it is given. A whole number could be of any.
fn type_of(init: &Plain) -> Option<Type> {
    let text = init.value.as_str()?;
    let scalar = match literal::number(text) {
        Some(Number::Float(_)) => Scalar::Real,
        Some(Number::Whole(_)) => return None,
        None => [Scalar::Bool, Scalar::Time].into_iter().find(|scalar| literal::scalar(*scalar, text).is_some())?,
    };
    Some(scalar.into())
}

fn durations_to_seconds(setting: &mut VariableConfig) {
    setting.unit.get_or_insert_with(|| "s".to_owned());
    for value in [&mut setting.init, &mut setting.min, &mut setting.max].into_iter().flatten() {
        let duration = value.value.as_str().filter(|text| literal::number(text).is_none());
        if let Some(time) = duration.and_then(|text| literal::scalar(Scalar::Time, text)) {
            value.value = (time as i64 as f64 / SECOND as f64).to_string().into();
        }
    }
}

impl Declarer<'_, '_, '_> {
    fn input_pin(&mut self, found: &Found, unit: Option<&UnitLayout>, name: &str) -> Option<Pin> {
        let pin = |name: &str, ty| Pin { name: name.to_owned(), ty, is_in_seconds: false, description: None };
        let is_it = |other: &str| other.eq_ignore_ascii_case(name);
        let described = |doc: &str| Some(doc.trim().to_owned()).filter(|doc| !doc.is_empty());
        let own = match found {
            Found::Builtin(Builtin::Block(ty)) => {
                ty.pin(name).filter(|index| *index < ty.inputs().count()).map(|index| Pin {
                    is_in_seconds: ty.seconds.has(index),
                    description: described(ty.pins[index].doc),
                    ..pin(&ty.layout.fields[index].name, Some(ty.layout.fields[index].ty.clone()))
                })
            }
            Found::Builtin(Builtin::Function(function)) => {
                function.input_index(name).map(|index| pin(&function.input_name(index), None))
            }
            Found::Unit(code, _) => {
                unit?.layout.fields.iter().find(|field| field.is_input() && is_it(&field.name)).map(|field| {
                    let declaration = code.variables.iter().find(|variable| is_it(&variable.name.value));
                    Pin {
                        description: declaration.and_then(|each| described(&each.doc)),
                        ..pin(&field.name, Some(field.ty.clone()))
                    }
                })
            }
            Found::Composite(composite, realm) => {
                composite.inputs.iter().find(|input| is_it(&input.name.value)).and_then(|input| {
                    let ty = self.network.catalogue.data_type(input.ty.as_ref()?, *realm, &mut Report::silent())?;
                    Some(Pin { description: input.description.clone(), ..pin(&input.name.value, Some(ty)) })
                })
            }
        };
        own.or_else(|| is_it("EN").then(|| pin("EN", Some(Type::BOOL))))
    }

    /// Declares the variables, and returns `config` with their wires. A composite's input is such a variable already.
    pub(super) fn tune(
        &mut self,
        config: &BlockConfig,
        found: &Found,
        unit: Option<&UnitLayout>,
        context: &Context,
    ) -> BlockConfig {
        let mut wired = BlockConfig { tunable: Vec::new(), ..config.clone() };
        for entry in &config.tunable {
            let wire = match self.input_pin(found, unit, &entry.key.value) {
                Some(Pin { ty: Some(Type::Struct(_)), .. }) => Wire::read(&entry.value, self.report),
                Some(pin) => {
                    let name = format!("{}.{}", config.name.value, pin.name);
                    let is_own = matches!(found, Found::Composite(..)) && pin.name != "EN";
                    self.setting(entry, &name, pin, context);
                    if is_own {
                        continue;
                    }
                    Wire::read(&Node::of(name, entry.value.span), self.report)
                }
                // The pin is reported with the other wires.
                None => Wire::read(&Node::of("0", entry.value.span), self.report),
            };
            wired.inputs.push((entry.located_key(), wire));
        }
        wired
    }

    fn setting(&mut self, entry: &Entry, name: &str, pin: Pin, context: &Context) -> Option<()> {
        let mut setting = VariableConfig::of_pin(entry, self.report)?;
        let given = setting.ty.as_ref().map(|ty| self.network.catalogue.data_type(ty, context.realm, self.report));
        let ty = match (pin.ty, given) {
            (Some(own), Some(Some(given))) if own != given => {
                self.report.error(entry.value.span, format!("the pin `{}` is {own}, not {given}", pin.name));
                None
            }
            (Some(ty), _) | (None, Some(Some(ty))) => Some(ty),
            (None, Some(None)) => None,
            (None, None) => type_of(setting.init.as_ref()?).or_else(|| {
                self.report.error(entry.value.span, "a function's pin has no type of its own").help("add `type:`");
                None
            }),
        };
        if pin.is_in_seconds {
            durations_to_seconds(&mut setting);
        }
        setting.name = Located::new(name.to_owned(), entry.key.span);
        setting.description = setting.description.or(pin.description);
        self.variable_of_type(&setting, ty, Kind::Input, context).map(drop)
    }
}
