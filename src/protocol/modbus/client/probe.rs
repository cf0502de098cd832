//! Reads each tag once, for commissioning.

use super::connection::Connection;
use super::error::{RequestError, busy_pause};
use super::operations::{self, Session};
use super::values::Registers;
use crate::config::ModbusLink;
use crate::plant::{Device, Probed, Tag};
use crate::protocol::modbus::pdu::Area;
use crate::register::Order;
use crate::value::json;

/// A result for each of the device's tags. Each has a request of its own, so each has its own error.
pub async fn probe(link: &ModbusLink, device: &Device) -> Vec<Probed> {
    let mut connection = Connection::for_one(link, device);
    let mut session = Session::new(&mut connection, &device.settings);
    let mut results: Vec<Probed> = Vec::new();
    let mut silences = 0;
    for tag in &device.tags {
        if tag.poll.is_none() {
            results.push(Probed::write_only());
            continue;
        }
        if let Some(last) = results.iter().rfind(|result| result.value.is_err()).filter(|_| silences >= 2) {
            results.push(last.clone());
            continue;
        }
        let read = read(&mut session, &operations::area_read(tag), operations::layout(tag).1.element_registers()).await;
        silences = if read.as_ref().is_err_and(|error| !error.is_refusal()) { silences + 1 } else { 0 };
        results
            .push(read.map_or_else(|error| Probed::failed(error.to_string()), |registers| describe(tag, &registers)));
    }
    results
}

/// With the device's `retries`.
pub async fn read(session: &mut Session<'_>, area: &Area, step: u32) -> Result<Vec<u16>, RequestError> {
    let mut failures = 0;
    loop {
        let result = session.read(area, step).await;
        failures += 1;
        match &result {
            _ if failures > session.settings.retries.into() => return result,
            Err(error) if error.is_busy() => tokio::time::sleep(busy_pause(failures, session.settings.timeout)).await,
            Err(error) if !error.is_refusal() && !error.is_link_down() => {}
            _ => return result,
        }
    }
}

fn describe(tag: &Tag, values: &[u16]) -> Probed {
    let ((address, codec, _), first) = (operations::layout(tag), operations::area_read(tag).range.start);
    let registers = &values[(u32::from(address.index) - first) as usize..][..codec.registers() as usize];
    let value_in = |order: Order| {
        let (mut other, mut words) = (codec.clone(), Vec::new());
        other.order = order;
        Registers { first, values }.decode_with(tag, &other, &mut words).map(|()| json::encode(&tag.part.ty, &words))
    };
    let value = value_in(codec.order).map_err(str::to_owned);
    let in_order = |order: Order| (order.name(), value_in(order).unwrap_or_default());
    let orders = Order::NAMES
        .into_iter()
        .filter_map(Order::from_name)
        .filter(|order| *order != codec.order && codec.element_registers() > 1);
    let raw = registers
        .iter()
        .map(|register| if address.table.holds_bits() { register.to_string() } else { format!("{register:04X}") });
    Probed { raw: raw.collect::<Vec<_>>().join(" "), value, other_orders: orders.map(in_order).collect() }
}
