//! Declares devices: their tags and their status.

use super::declarer::Declarer;
use super::read_with::read_together;
use super::scale_from;
use super::variables::details;
use crate::compile::check::network::{Context, Node, Work};
use crate::compile::check::types::decode;
use crate::compile::ir::symbols::Symbol;
use crate::config::{At, DeviceConfig, TagConfig};
use crate::plant::{
    Cell, CellKind, Details, Device, Encoding, GroupKind, Kind, Output, Part, StatusSlots, Tag, VariableId,
};
use crate::register::Codec;
use crate::source::diagnostic::{Located, Report};
use crate::value::{Number, Quality, Reason, Scalar, Type, literal};

/// The type of a tag that lies in its device as `raw` and is scaled.
fn scaled(raw: &Type) -> Type {
    match raw {
        Type::Array(array) => Type::array(array.lower, array.len, scaled(&array.element)),
        Type::Scalar(scalar) if *scalar == Scalar::Real || (scalar.is_whole() && scalar.bits() <= 16) => {
            Scalar::Real.into()
        }
        Type::Scalar(scalar) if scalar.is_numeric() => Scalar::Lreal.into(),
        other => other.clone(),
    }
}

/// The bits of an `invalid` pattern. A decimal number is that number, if it can be, and any other form its bits.
fn pattern(written: &Located<String>, codec: &Codec, report: &mut Report) -> Option<u64> {
    let (raw, is_decimal) = (codec.raw_type(), !written.value.contains(['x', 'X', '#']));
    let scalar = raw.scalar().filter(|scalar| scalar.is_numeric());
    let bits = scalar.zip(literal::number(&written.value)).and_then(|(scalar, number)| {
        let width = codec.packing.map_or(scalar.bits().max(16), |packing| packing.bits);
        let packed = codec.packing.filter(|_| is_decimal).and_then(|packing| packing.pack(number, scalar.is_signed()));
        match number {
            _ if packed.is_some() => packed,
            _ if scalar.is_float() && is_decimal && codec.packing.is_none() => number.fit(scalar),
            Number::Whole(whole) if (-(1 << (width - 1))..1 << width).contains(&whole) => {
                Some(whole as u64 & u64::MAX >> (64 - width))
            }
            _ => None,
        }
    });
    if bits.is_none() {
        report.error(written.span, format!("`{}` is not a raw value of type {raw}", written.value));
    }
    bits
}

impl<'a> Declarer<'a, '_, '_> {
    /// Until the symbols become variables, a tag's `part.id` is the index of its symbol.
    pub(super) fn device(&mut self, config: &'a DeviceConfig, context: &Context) -> Option<Device> {
        let name = self.claim(&config.name, context)?;
        self.add_group(&name, GroupKind::Device, config.description.clone(), config.name.span);
        let inside = Context { prefix: format!("{name}.").into(), ..context.clone() };
        self.add_group(&format!("{name}.status"), GroupKind::Folder, None, config.name.span);
        let (configs, mut tags): (Vec<&TagConfig>, Vec<Tag>) =
            config.tags.iter().filter_map(|tag| Some((tag, self.tag(tag, config, &inside)?))).unzip();
        scale_from::link(&configs, &mut tags, config, self.report);
        read_together(&configs, &mut tags, config, self.report);
        let [is_tried, is_known] = [(); 2].map(|()| self.network.layout.allocate(&[0]));
        let mut status = |pin: &str, scalar: Scalar, description: &str| {
            let slot = self.network.layout.allocate(&[0]);
            let details = Details { description: Some(description.to_owned()), ..Details::default() };
            self.network.symbols.add(
                &format!("{name}.status.{pin}"),
                Symbol::new(Some(scalar.into()), slot, Kind::Status, config.name.span, details.into()),
            );
            slot
        };
        let status = StatusSlots {
            online: status("online", Scalar::Bool, "The device answers"),
            requests: status("requests", Scalar::Udint, "Requests sent"),
            errors: status("errors", Scalar::Udint, "Requests that failed"),
            latency: status("latency", Scalar::Time, "How long the last answer took"),
            is_tried,
            is_known,
        };
        Some(Device { name, link: config.link.clone()?, settings: config.settings.clone(), tags, status })
    }

    fn tag(&mut self, config: &'a TagConfig, device: &DeviceConfig, inside: &Context) -> Option<Tag> {
        let (variable, name) = (&config.variable, self.claim(&config.variable.name, inside)?);
        let raw = variable.ty.as_ref().and_then(|ty| self.network.catalogue.data_type(ty, inside.realm, self.report));
        let ty = match &config.names {
            Some(names) => self.network.catalogue.named_codes(names, self.report),
            None => raw.as_ref().map(|raw| if config.scaling.is_some() { scaled(raw) } else { raw.clone() }),
        };
        let details = details(variable, ty.as_ref(), self.report);
        let details = self.shared(details);
        let [on_bad, safe] =
            [&config.on_bad, &config.safe].map(|plain| decode(ty.as_ref()?, plain.as_ref()?, self.report));
        if let (Some(ty), Some(safe), Some(written)) = (&ty, &safe, &config.safe)
            && let Err(why) = details.check_range(ty, safe)
        {
            self.report.warning(written.span, format!("this safe value is written although {why}"));
        }
        let layout = &mut self.network.layout;
        let slot = layout.allocate(&on_bad.clone().or(ty.as_ref().map(Type::initial)).unwrap_or_default());
        let stamp = layout.allocate(&[0]);
        layout.recorded.extend(variable.history.map(|history| (name.clone(), history)));
        let symbol =
            self.network.symbols.add(&name, Symbol::new(ty.clone(), slot, Kind::Tag, variable.name.span, details));
        let (ty, raw) = ty.zip(raw)?;
        let output = variable.from.as_ref().map(|wire| {
            let source = layout.allocate_type(&ty);
            let delivery = layout.allocate(&[vec![0; Output::RECORD_SLOTS as usize], ty.initial()].concat());
            // Named with its address, so that no value is carried to another register.
            let place = config.at.as_ref().map(|at| at.value.to_string()).unwrap_or_default();
            layout.cells.push(Cell::new(
                &format!("#output#{place}#{name}"),
                ty.clone(),
                source,
                CellKind::Variable,
                None,
            ));
            layout.start_as(delivery, 1, Quality::new(Reason::NotWritten, slot));
            let output = Output {
                source,
                delivery,
                safe,
                rewrite: config.rewrite.or(device.settings.rewrite),
                deadband: config.deadband.as_ref().map_or(0.0, |deadband| deadband.value),
                min_interval: config.min_interval.unwrap_or_default(),
                feeders: Vec::new(),
            };
            self.network.symbols[symbol].producer = Some(self.network.nodes.len());
            let work = Work::Output { target: symbol, wire: wire.clone(), output: output.clone().into() };
            self.network
                .nodes
                .push(Node { may_move: true, ..Node::new(Context { task: inside.task, ..Context::default() }, work) });
            output
        });
        if output.is_none() {
            let unread = if config.is_write_only { Reason::WriteOnly } else { Reason::NotRead };
            let reason = if on_bad.is_some() { Reason::Substituted } else { unread };
            layout.start_as(slot, ty.slots(), Quality::new(reason, slot));
        }
        let is_number = ty.innermost().scalar().is_some_and(|scalar| scalar.is_numeric() || scalar == Scalar::Time);
        if let Some(deadband) = config.deadband.as_ref().filter(|_| !is_number) {
            self.report.error(deadband.span, format!("a deadband needs a number or a TIME, not {ty}"));
        }
        let at = config.at.as_ref()?;
        let encoding = self
            .encoding(config, device, &ty, raw)
            .map_err(|why| self.report.error(at.span, format!("`{}`: {why}", variable.name.value)))
            .ok()?;
        if let (Encoding::Registers { codec, .. }, Some(Output { safe: Some(safe), .. }), Some(written)) =
            (&encoding, &output, &config.safe)
            && codec.encode(safe).is_none()
        {
            self.report.error(written.span, format!("the safe value does not fit the device's {}", codec.raw_type()));
        }
        let part = Part { id: VariableId(symbol as u32), slot, ty };
        Some(Tag {
            part,
            stamp,
            at: at.value.clone(),
            encoding,
            poll: (!config.is_write_only).then(|| config.poll.unwrap_or(device.settings.poll)),
            read_with: None,
            on_bad,
            output,
        })
    }

    fn encoding(
        &mut self,
        config: &TagConfig,
        device: &DeviceConfig,
        ty: &Type,
        raw: Type,
    ) -> Result<Encoding, String> {
        if matches!(raw.innermost(), Type::Struct(_) | Type::Pointer) {
            return Err(format!("a tag cannot be {raw}: give each part its own"));
        }
        let Some(Located { value: At::Register(address), .. }) = config.at else {
            if config.scaling.is_some() && !raw.innermost().scalar().is_some_and(Scalar::is_numeric) {
                return Err(format!("{raw} cannot be scaled"));
            }
            return Ok(Encoding::Variant { raw, scaling: config.scaling });
        };
        let is_written = config.variable.from.is_some() || config.variable.writable.is_some();
        if is_written && !address.table.is_writable() {
            return Err(format!("{address} cannot be written: only coils and holding registers can"));
        }
        let order = config.order.unwrap_or(device.settings.order.inherited_by(ty));
        let codec = Codec::packed(
            ty,
            Some(&raw).filter(|_| config.scaling.is_some() || config.names.is_some()),
            address,
            order,
            config.scaling,
            (config.code, config.bits),
        )?;
        if let (Type::Enum(names), Some(_)) = (ty, &config.names)
            && let Some((name, _)) = names.members.iter().find(|(_, code)| codec.encode(&[*code as u64]).is_none())
        {
            return Err(format!("the code of `{name}` does not fit the device's {raw}"));
        }
        let limits = [
            ("max_read", Some(device.settings.max_read).filter(|_| !config.is_write_only)),
            ("max_write", device.settings.max_write.filter(|_| is_written)),
        ];
        for (key, most) in limits {
            if !codec.is_text() && most.is_some_and(|most| codec.element_registers() > most.into()) {
                return Err(format!("{} does not fit the device's `{key}`", codec.raw_type()));
            }
        }
        let invalid = config.invalid.iter().filter_map(|written| pattern(written, &codec, self.report)).collect();
        Ok(Encoding::Registers { codec, invalid, scale_from: None })
    }
}
