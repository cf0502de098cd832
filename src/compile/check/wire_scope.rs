//! What a wire can see.

use super::catalogue::Realm;
use super::network::Context;
use super::scope::{Binding, Scope};
use crate::compile::ir::symbols::{Symbols, qualified};
use crate::plant::Kind;
use crate::source::diagnostic::{Located, Report};
use crate::value::NameRef;

pub struct WireScope<'a> {
    pub symbols: &'a Symbols,
    pub context: &'a Context,
}

impl Scope for WireScope<'_> {
    fn realm(&self) -> Realm {
        self.context.realm
    }

    fn lookup<'n>(&self, name: &'n str) -> Option<(Binding, &'n str)> {
        let (id, rest) = self.symbols.resolve(&self.context.prefix, name)?;
        Some((Binding::symbol(self.symbols, id), rest))
    }

    fn report_unknown(&self, name: &Located<String>, report: &mut Report) {
        let group = |name: &str| self.symbols.groups.get(&NameRef(&qualified(&self.context.prefix, name)));
        let mut owners = name.value.match_indices('.').map(|(dot, _)| &name.value[..dot]).chain([name.value.as_str()]);
        if owners.any(|owner| group(owner).is_some_and(|group| group.broken)) {
            return;
        }
        if report.is_full() {
            report.error(name.span, format!("unknown name `{}`", name.value));
        } else if group(&name.value).is_some() {
            let prefix = format!("{}{}.", self.context.prefix, name.value);
            let output = self.symbols.under(&prefix).find(|(_, symbol)| symbol.kind != Kind::Input);
            let error = report.error(name.span, format!("`{}` is not a value by itself", name.value));
            output.map(|(pin, _)| error.help(format!("name one of its parts, such as `{}.{pin}`", name.value)));
        } else if let Some((owner, pin)) = name.value.rsplit_once('.').filter(|(owner, _)| group(owner).is_some()) {
            let prefix = format!("{}{owner}.", self.context.prefix);
            let pins: Vec<String> =
                self.symbols.under(&prefix).map(|(pin, _)| pin).filter(|pin| !pin.contains('.')).collect();
            let error = report.error(name.span, format!("unknown name `{}`: `{owner}` has no `{pin}`", name.value));
            error.help(match crate::source::diagnostic::nearest(pin, &pins) {
                Some(near) => format!("did you mean `{owner}.{near}`?"),
                None => format!("it has {}", pins[..pins.len().min(30)].join(", ")),
            });
        } else {
            report.unknown(
                name.span,
                "name",
                &name.value,
                self.symbols.under(&self.context.prefix).map(|(name, _)| name),
            );
        }
    }
}
