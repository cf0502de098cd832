//! Checks the addresses in `modbus.map`, and gives every other variable one.

use foldhash::{HashMap, HashMapExt, HashSet};

use super::check::catalogue::{Catalogue, Realm};
use super::{map_members, openplc_map};
use crate::config::{Config, MapEntry, ModbusConfig, openplc};
use crate::plant::{GivenAddress, Group, Kind, Mapping, Part, RegisterMap, VariableId, Variables};
use crate::register::{Address, Codec, Table};
use crate::source::diagnostic::{Diagnostic, Located, Report};
use crate::value::{NameMap, NameRef, Scalar, Type};

const TABLE_SIZE: u32 = 0x1_0000;

pub fn build(
    config: &Config,
    given: &[GivenAddress],
    (variables, groups): (&Variables, &NameMap<Group>),
    catalogue: &Catalogue,
    report: &mut Report,
) -> RegisterMap {
    let Some(modbus) = &config.servers.modbus else { return RegisterMap::default() };
    let mut fixed: Vec<(Mapping, &MapEntry)> = Vec::new();
    for entry in &modbus.map {
        let Located { value: name, span } = &entry.name;
        let members = || map_members::of(name, groups.get(&NameRef(name))?, config, variables, catalogue);
        match variables.part(name).map(|part| vec![part]).or_else(members) {
            None => {
                _ = report.unknown(
                    *span,
                    "name",
                    name,
                    variables.names().chain(groups.keys().map(|name| (&**name).into())),
                )
            }
            Some(parts) if parts.is_empty() && !report.has_errors() => {
                report.error(*span, format!("`{name}` has no tags or outputs to take addresses"));
            }
            Some(parts) => {
                let mappings = fixed_mappings(entry, parts, modbus, variables, catalogue, report);
                fixed.extend(mappings.into_iter().flatten().map(|mapping| (mapping, entry)));
            }
        }
    }
    fixed.sort_by_key(|(mapping, _)| mapping.address);
    report_overlaps(&fixed, variables, report);
    let mut mappings: Vec<Mapping> = fixed.into_iter().map(|(mapping, _)| mapping).collect();
    let is_openplc = config.openplc.is_some();
    config.openplc.iter().for_each(|layout| openplc_map::add(&mut mappings, layout, variables, modbus.on_bad, report));
    let newly_given = add_automatic(&mut mappings, given, (modbus, is_openplc), variables, report);
    RegisterMap::new(mappings, newly_given, is_openplc)
}

/// One after another, from the entry's address.
fn fixed_mappings(
    entry: &MapEntry,
    parts: Vec<Part>,
    modbus: &ModbusConfig,
    variables: &Variables,
    catalogue: &Catalogue,
    report: &mut Report,
) -> Option<Vec<Mapping>> {
    let (placement, is_alone) = (&entry.placement, variables.part(&entry.name.value).is_some());
    let raw = match &placement.raw {
        Some(syntax) => Some(catalogue.data_type(syntax, Realm::User, report)?),
        None => None,
    };
    let (first, mut mappings) = (placement.at.value, Vec::new());
    // In sixteenths of a register.
    let mut next = first.extent(0).start;
    for part in parts {
        if part.ty == Type::Pointer && report.has_errors() {
            return None;
        }
        let is_converted = is_alone || part.ty.innermost().scalar().is_some_and(|scalar| scalar != Scalar::Bool);
        let (raw, scaling) = (raw.as_ref().filter(|_| is_converted), placement.scaling.filter(|_| is_converted));
        let order = placement.order.unwrap_or(modbus.order.inherited_by(&part.ty));
        let address = Address { index: (next / 16) as u16, bit: first.bit.map(|_| (next % 16) as u8), ..first };
        let codec = match next / 16 < TABLE_SIZE {
            true => Codec::new(&part.ty, raw, address, order, scaling),
            false => Err("it would lie past the last address, 65535".to_owned()),
        };
        let codec = codec
            .map_err(|why| report.error(placement.at.span, format!("`{}`: {why}", variables.part_name(&part))))
            .ok()?;
        next = address.extent(codec.registers()).end;
        mappings.push(Mapping { part, address, codec, on_bad: entry.on_bad.unwrap_or(modbus.on_bad), fixed: true });
    }
    Some(mappings)
}

/// `fixed` is in the order of addresses.
fn report_overlaps(fixed: &[(Mapping, &MapEntry)], variables: &Variables, report: &mut Report) {
    let extent = |mapping: &Mapping| {
        let bits = mapping.address.extent(mapping.codec.registers());
        (mapping.address.table, bits.start, bits.end)
    };
    let mut furthest: Option<&(Mapping, &MapEntry)> = None;
    for current @ (mapping, entry) in fixed {
        let (table, start, end) = extent(mapping);
        let reach =
            furthest.map(|(other, _)| extent(other)).filter(|other| other.0 == table).map_or(0, |other| other.2);
        if let Some((other, other_entry)) = furthest.filter(|_| start < reach) {
            let (name, other_name) = (variables.part_name(&mapping.part), variables.part_name(&other.part));
            let last = Address { index: (other.range().end - 1) as u16, ..other.address };
            let takes = if last == other.address { last.to_string() } else { format!("{} to {last}", other.address) };
            report
                .error(
                    entry.placement.at.span,
                    format!("Modbus addresses overlap: `{name}` at {} and `{other_name}`", mapping.address),
                )
                .also(other_entry.placement.at.span, format!("`{other_name}` takes {takes}"));
        }
        if end > reach {
            furthest = Some(current);
        }
    }
}

/// Hands out the free addresses of one table, from the lowest up.
struct FreeList {
    table: Table,
    taken: Vec<bool>,
    next: u32,
    /// Nothing this long fits any more.
    too_long: u32,
}

impl FreeList {
    fn new(table: Table, mappings: &[Mapping]) -> Self {
        let mut taken = vec![false; TABLE_SIZE as usize];
        mappings
            .iter()
            .filter(|m| m.address.table == table)
            .flat_map(Mapping::range)
            .for_each(|index| taken[index as usize] = true);
        Self { table, taken, next: 0, too_long: TABLE_SIZE + 1 }
    }

    fn take(&mut self, len: u32) -> Option<Address> {
        let mut start = self.next;
        while len < self.too_long && start + len <= TABLE_SIZE {
            match self.taken[start as usize..(start + len) as usize].iter().rposition(|taken| *taken) {
                Some(blocked) => start += blocked as u32 + 1,
                None => {
                    self.next = start + len;
                    return Some(Address { table: self.table, index: start as u16, bit: None });
                }
            }
        }
        self.too_long = self.too_long.min(len);
        None
    }

    fn take_last(&mut self, len: u32) -> Option<Address> {
        let span = |start: u32| start as usize..(start + len) as usize;
        let start =
            (self.next..=TABLE_SIZE.checked_sub(len)?).rfind(|start| !self.taken[span(*start)].contains(&true))?;
        self.taken[span(start)].fill(true);
        Some(Address { table: self.table, index: start as u16, bit: None })
    }
}

/// An address that was once given stays its variable's, with that type, even while the config has no such variable.
fn add_automatic(
    mappings: &mut Vec<Mapping>,
    given: &[GivenAddress],
    (modbus, is_openplc): (&ModbusConfig, bool),
    variables: &Variables,
    report: &mut Report,
) -> Vec<GivenAddress> {
    let spares = [openplc::SPARE_COILS, openplc::SPARE_REGISTERS].into_iter().filter_map(|name| variables.find(name));
    let placed: HashSet<VariableId> =
        mappings.iter().filter(|m| m.part.ty == variables[m.part.id].ty).map(|m| m.part.id).chain(spares).collect();
    let first_scan = variables.find("system.first_scan").map_or(0, |id| variables[id].slot);
    let mut waiting: Vec<_> = variables.leaves().filter(|(id, ..)| !placed.contains(id)).collect();
    // What the gateway has come to declare by itself must move no address that a plant without stored state already has.
    waiting.sort_by_cached_key(|(_, variable)| {
        (variable.kind == Kind::Alarm || (variable.kind == Kind::System && variable.slot == first_scan), variable.kind)
    });
    let mut free = [Table::DiscreteInputs, Table::InputRegisters].map(|table| FreeList::new(table, mappings));
    for free in free.iter_mut().filter(|_| is_openplc) {
        free.next = openplc::served(free.table);
        free.taken[..free.next as usize].fill(true);
    }
    let (mut left_out, mut newly_given, mut remembered) = (Vec::new(), Vec::new(), HashMap::new());
    let fixed = free.each_ref().map(|free| free.taken.clone());
    for earlier in given {
        let table = usize::from(earlier.address.table != Table::DiscreteInputs);
        let range = usize::from(earlier.address.index)
            ..(usize::from(earlier.address.index) + earlier.count as usize).min(TABLE_SIZE as usize);
        remembered.insert(
            (NameRef(&earlier.name), earlier.ty.as_str()),
            (earlier, fixed[table][range.clone()].contains(&true)),
        );
        free[table].taken[range].fill(true);
    }
    for (id, variable) in waiting {
        let free = &mut free[usize::from(*variable.ty.innermost() != Type::BOOL)];
        if free.too_long == 1 && remembered.is_empty() {
            left_out.push(id);
            continue;
        }
        let name = variables.name(id);
        let first = Address { table: free.table, index: 0, bit: None };
        let codec = Codec::new(&variable.ty, None, first, modbus.order.inherited_by(&variable.ty), None).ok();
        let place = |count: u32| {
            let ty = variable.ty.to_string();
            match remembered
                .get(&(NameRef(&name), ty.as_str()))
                .filter(|(earlier, _)| (earlier.count, earlier.address.table) == (count, free.table))
            {
                Some((earlier, false)) => return Some(earlier.address),
                Some((earlier, true)) => {
                    _ = report.push(
                        Diagnostic::unplaced(format!(
                            "`{name}` loses its Modbus address, {}, to an entry in `modbus.map`{}",
                            earlier.address,
                            if is_openplc { " or to OpenPLC's layout" } else { "" }
                        ))
                        .into_warning(),
                    )
                }
                None => {}
            }
            // The counts of alarms keep out of the way of the user's next variable.
            let is_count = variable.kind == Kind::Alarm && free.table == Table::InputRegisters;
            let address = if is_count { free.take_last(count) } else { free.take(count) }?;
            newly_given.push(GivenAddress { name: name.to_string(), ty, address, count });
            Some(address)
        };
        match codec.as_ref().map(Codec::registers).and_then(place).zip(codec) {
            Some((address, codec)) => mappings.push(Mapping {
                part: variables.whole(id),
                address,
                codec,
                on_bad: modbus.on_bad,
                fixed: false,
            }),
            None => left_out.push(id),
        }
    }
    if !left_out.is_empty() && !report.has_errors() {
        let (named, others) = left_out.split_at(left_out.len().min(10));
        let others = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        let warning = Diagnostic::unplaced(format!(
            "the Modbus tables are full, so these have no address: {}{others}",
            Vec::from_iter(named.iter().map(|id| variables.name(*id))).join(", ")
        ));
        report.push(warning.into_warning()).help("give those that you need an address in `modbus.map`");
    }
    newly_given
}
