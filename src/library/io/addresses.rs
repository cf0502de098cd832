//! IPv4 addresses and host names.

use std::io::Write;
use std::net::Ipv4Addr;

use crate::engine::ports::Endpoint;
use crate::engine::{Cpu, Rule};
use crate::library::{Builtin, Class, Function, Lowering, Operand};
use crate::value::{Scalar, Type};

pub fn members() -> Vec<Builtin> {
    const TEXT: Operand = Operand::Is(Type::STRING);
    const ADDRESS: Operand = Operand::of(Scalar::Udint);
    let parse = Function::new(
        "LAN_ASCII_TO_INET",
        &["IP_ADDR"],
        "The number of an address such as '192.168.1.20', with its first part on top; 0 if it is none.",
    );
    let print = Function::new("LAN_INET_TO_ASCII", &["INET_ADDR"], "An address as text.");
    let by_name = Function::new(
        "LAN_GET_HOST_BY_NAME",
        &["HOST_NAME"],
        "A host's address; 0 until the answer is in. It is looked up again every minute.",
    );
    let by_address =
        Function::new("LAN_GET_HOST_BY_ADDR", &["INET_ADDR"], "An address's host name; empty until the answer is in.");
    vec![
        parse
            .fixed(&[TEXT], ADDRESS, |_| {
                |cpu, rows| {
                    cpu.compute(rows, Rule::AllInputs, |memory, [text]| {
                        Ok(address(memory.text(text)).map_or(0, u32::from))
                    })
                }
            })
            .output("INET_ADDR")
            .into(),
        print
            .fixed(&[ADDRESS], TEXT, |_| {
                |cpu, rows| {
                    cpu.compute_text(rows, |memory, [number], out| {
                        _ = write!(out, "{}", Ipv4Addr::from(memory.get::<u32>(number)))
                    })
                }
            })
            .output("IP_ADDR")
            .into(),
        by_name.form(Class::Any, &[TEXT], ADDRESS, Lowering::Live(find_address)).output("INET_ADDR").into(),
        by_address.form(Class::Any, &[ADDRESS], TEXT, Lowering::Live(find_name)).output("HOST_NAME").into(),
    ]
}

pub fn address(text: &[u8]) -> Option<Ipv4Addr> {
    std::str::from_utf8(text).ok()?.trim().parse().ok()
}

fn find_address(cpu: &mut Cpu, rows: &[u32]) {
    for &[name, output] in rows.as_chunks().0 {
        let (text, quality) = (cpu.memory.text(name), cpu.memory.quality(name));
        let found = address(text).or_else(|| {
            let host = std::str::from_utf8(text).ok().filter(|host| !host.is_empty() && !quality.is_bad())?;
            Some(Ipv4Addr::from(*cpu.ports.look_up(text, Endpoint::Name(host), cpu.clock.now).first_chunk::<4>()?))
        });
        cpu.put(output, found.map_or(0, u32::from).into(), quality);
    }
}

fn find_name(cpu: &mut Cpu, rows: &[u32]) {
    for &[number, output] in rows.as_chunks().0 {
        let (address, quality) = (Ipv4Addr::from(cpu.memory.get::<u32>(number)), cpu.memory.quality(number));
        let mut name = [0; 255];
        // No name begins with this byte, so the two kinds of question cannot meet.
        let question = (u64::MAX << 32 | u64::from(address.to_bits())).to_be_bytes();
        let is_asked = !address.is_unspecified() && !quality.is_bad();
        let answer =
            if is_asked { cpu.ports.look_up(&question, Endpoint::Address(address), cpu.clock.now) } else { &[] };
        let len = name.as_mut_slice().write(answer).unwrap_or(0);
        cpu.put_text(output, quality, |_, out| out.extend(&name[..len]));
    }
}
