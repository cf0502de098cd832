//! Turns a value into registers and back. A coil counts as a register that holds 0 or 1.

use super::{Address, Code, Field, Packing, Scaling};
use crate::value::{MILLISECOND, Number, SECOND, Scalar, Type, text};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Order {
    swap_bytes: bool,
    reverse_registers: bool,
}

impl Order {
    pub const NAMES: [&str; 4] = ["ABCD", "CDAB", "BADC", "DCBA"];

    pub fn from_name(name: &str) -> Option<Order> {
        let index = Self::NAMES.iter().position(|known| known.eq_ignore_ascii_case(name))?;
        Some(Order { swap_bytes: index & 2 != 0, reverse_registers: index & 1 != 0 })
    }

    pub fn name(self) -> &'static str {
        Self::NAMES[usize::from(self.swap_bytes) * 2 + usize::from(self.reverse_registers)]
    }

    /// What a server's or a device's order means for one of its values. Those that put the low word of
    /// a number first still send text from its start.
    pub fn inherited_by(self, ty: &Type) -> Order {
        Order {
            reverse_registers: self.reverse_registers && !matches!(ty.shown().innermost(), Type::String(_)),
            ..self
        }
    }

    /// Between this order and ABCD, either way.
    #[inline]
    fn rearrange(self, registers: &mut [u16]) {
        if self.reverse_registers {
            registers.reverse();
        }
        if self.swap_bytes {
            registers.iter_mut().for_each(|register| *register = register.swap_bytes());
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Element {
    Number { value: Scalar, raw: Scalar },
    Text { capacity: u32, raw_bytes: u32 },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Codec {
    element: Element,
    /// 1 unless the value is an array.
    count: u32,
    pub order: Order,
    pub scaling: Option<Scaling>,
    pub packing: Option<Packing>,
}

/// Nanoseconds in the unit that a time or date has in a register.
fn unit(value: Scalar) -> Option<i128> {
    value.is_temporal().then_some(if matches!(value, Scalar::Time | Scalar::Tod) { MILLISECOND } else { SECOND }.into())
}

fn natural_raw(value: Scalar) -> Scalar {
    match value {
        Scalar::Time => Scalar::Dint,
        Scalar::Tod | Scalar::Date | Scalar::Dt => Scalar::Udint,
        _ => value,
    }
}

impl Codec {
    /// For a `value` at `address`, lying there as `raw` (an array's element type will do) or as itself.
    pub fn new(
        value: &Type,
        raw: Option<&Type>,
        address: Address,
        order: Order,
        scaling: Option<Scaling>,
    ) -> Result<Codec, String> {
        Self::packed(value, raw, address, order, scaling, (Code::Binary, None))
    }

    /// The same in another code, or in so many bits. Fewer than 16 are a field that begins at the address's bit.
    pub fn packed(
        value: &Type,
        raw: Option<&Type>,
        address: Address,
        order: Order,
        scaling: Option<Scaling>,
        (code, bits): (Code, Option<u32>),
    ) -> Result<Codec, String> {
        let value = value.shown();
        if raw.is_some_and(|raw| matches!(raw, Type::Array(_)) && raw.dimensions() != value.dimensions()) {
            return Err(format!("the variable is {value}; give the type of one element"));
        }
        let element = match (value.innermost(), raw.map(Type::innermost)) {
            (Type::String(capacity), None) => Element::Text { capacity: *capacity, raw_bytes: *capacity },
            (Type::String(capacity), Some(Type::String(raw))) => Element::Text { capacity: *capacity, raw_bytes: *raw },
            (Type::Scalar(value), None) => Element::Number { value: *value, raw: natural_raw(*value) },
            (Type::Scalar(value), Some(Type::Scalar(raw))) if raw == value || raw.is_numeric() => {
                Element::Number { value: *value, raw: natural_raw(*raw) }
            }
            (Type::Enum(_), Some(Type::Scalar(raw))) if raw.is_whole() => {
                Element::Number { value: Scalar::Dint, raw: *raw }
            }
            (Type::Enum(members), None) => {
                let is_small = members.members.iter().all(|(_, value)| i16::try_from(*value).is_ok());
                Element::Number { value: Scalar::Dint, raw: if is_small { Scalar::Int } else { Scalar::Dint } }
            }
            (Type::Struct(_), _) => return Err(format!("{value} has no one address: give each member its own")),
            (_, raw) => return Err(format!("{value} cannot lie in registers as {}", raw.unwrap_or(value))),
        };
        let packing = match element {
            _ if (code, bits) == (Code::Binary, None) => None,
            Element::Number { raw, .. } => Some(Packing::new(code, bits, raw)?),
            Element::Text { .. } => return Err("only a number can have an encoding or a size".into()),
        };
        let is_field = address.bit.is_some() && bits.is_some() && !matches!(value, Type::Array(_));
        let is_bool = matches!(element, Element::Number { value: Scalar::Bool, .. });
        let is_one_bit = matches!(element, Element::Number { raw: Scalar::Bool, .. });
        if (address.table.holds_bits() && !is_one_bit)
            || (address.bit.is_some() && !is_field && (*value != Type::BOOL || !is_one_bit))
        {
            return Err(format!("{address} is one bit, which cannot hold {}", raw.unwrap_or(value)));
        }
        if scaling.is_some() && (is_bool || !matches!(value.innermost(), Type::Scalar(_))) {
            return Err(format!("{value} cannot be scaled"));
        }
        let order = if address.table.holds_bits() || address.bit.is_some() { Order::default() } else { order };
        let codec = Codec { element, count: value.dimensions().iter().product(), order, scaling, packing };
        if u32::from(address.index) + codec.registers() > 0x1_0000 {
            return Err(format!("{} addresses from {address} run past the last one, 65535", codec.registers()));
        }
        Ok(codec)
    }

    /// The type of one element as it lies in the registers.
    pub fn raw_type(&self) -> Type {
        match self.element {
            Element::Number { raw, .. } => raw.into(),
            Element::Text { raw_bytes, .. } => Type::String(raw_bytes),
        }
    }

    /// The bits that it has of the register at `address`, unless it has all. Its registers are then that field's value.
    pub fn field(&self, address: Address) -> Option<Field> {
        Some(Field { first: address.bit?, width: self.packing.map_or(1, |packing| packing.bits as u8) })
    }

    pub fn is_text(&self) -> bool {
        matches!(self.element, Element::Text { .. })
    }

    #[inline]
    pub fn element_registers(&self) -> u32 {
        match self.element {
            Element::Number { raw, .. } => self.packing.map_or(raw.bits(), |packing| packing.bits).div_ceil(16),
            Element::Text { raw_bytes, .. } => raw_bytes.div_ceil(2),
        }
    }

    #[inline]
    pub fn element_slots(&self) -> u32 {
        match self.element {
            Element::Number { .. } => 1,
            Element::Text { capacity, .. } => text::slots(capacity),
        }
    }

    #[inline]
    pub fn registers(&self) -> u32 {
        self.count * self.element_registers()
    }

    /// Fills `registers` with one element, and says whether it fits. One that does not is cut or
    /// saturated, never wrapped.
    #[inline]
    pub fn encode_element(&self, words: &[u64], registers: &mut [u16]) -> bool {
        let fits = match self.element {
            Element::Number { value, raw } => {
                let (bits, fits) = if let Some(packing) = self.packing {
                    self.to_packed(packing, value, raw, words[0])
                } else if value == raw && self.scaling.is_none() {
                    (words[0], true)
                } else {
                    self.to_raw(value, raw, words[0])
                };
                for (register, shift) in registers.iter_mut().rev().zip([0, 16, 32, 48]) {
                    *register = (bits >> shift) as u16;
                }
                fits
            }
            Element::Text { raw_bytes, .. } => {
                let bytes = text::get(words);
                let mut padded = bytes.iter().copied().take(raw_bytes as usize);
                registers.fill_with(|| u16::from_be_bytes([padded.next().unwrap_or(0), padded.next().unwrap_or(0)]));
                bytes.len() <= raw_bytes as usize
            }
        };
        self.order.rearrange(registers);
        fits
    }

    /// The registers of whole elements; `None` if one does not fit.
    pub fn encode(&self, words: &[u64]) -> Option<Vec<u16>> {
        let (slots, width) = (self.element_slots() as usize, self.element_registers() as usize);
        let mut registers = vec![0; words.len() / slots * width];
        words
            .chunks(slots)
            .zip(registers.chunks_mut(width))
            .all(|(words, registers)| self.encode_element(words, registers))
            .then_some(registers)
    }

    fn to_packed(&self, packing: Packing, value: Scalar, raw: Scalar, word: u64) -> (u64, bool) {
        let (word, fits) = self.to_raw(value, raw, word);
        packing.pack(Number::of(raw, word), raw.is_signed()).map_or((0, false), |bits| (bits, fits))
    }

    fn to_raw(&self, value: Scalar, raw: Scalar, word: u64) -> (u64, bool) {
        let number = match (Number::of(value, word), unit(value)) {
            (Number::Whole(nanoseconds), Some(unit)) if self.scaling.is_none() && !raw.is_float() => {
                Number::Whole(nanoseconds / unit)
            }
            (number, Some(unit)) => Number::Float(number.to_f64() / unit as f64),
            (number, None) => number,
        };
        let number = self.scaling.map_or(number, |s| Number::Float(s.raw(number.to_f64())));
        match number.fit_rounded(raw) {
            Some(bits) => (bits, true),
            None if raw.is_float() => {
                (Number::Float(f64::from(f32::MAX).copysign(number.to_f64())).fit(raw).unwrap_or(0), false)
            }
            None => (if number.to_f64() < 0.0 { *raw.range().start() } else { *raw.range().end() } as u64, false),
        }
    }

    /// One number's registers as its bits, most significant first.
    pub fn raw_bits(&self, registers: &[u16]) -> u64 {
        let mut ordered = [0; 4];
        let ordered = &mut ordered[..registers.len()];
        ordered.copy_from_slice(registers);
        self.order.rearrange(ordered);
        ordered.iter().fold(0, |bits, register| bits << 16 | u64::from(*register))
    }

    /// Appends the words of the elements in `registers`, the last of which may be short if it is text.
    /// `None` if one is NaN or does not fit the value's type.
    pub fn decode(&self, registers: &[u16], words: &mut Vec<u64>) -> Option<()> {
        for element in registers.chunks(self.element_registers() as usize) {
            match self.element {
                Element::Number { value, raw } => words.push(self.to_value(value, raw, self.raw_bits(element))?),
                Element::Text { capacity, raw_bytes } => {
                    let mut ordered = element.to_vec();
                    self.order.rearrange(&mut ordered);
                    let bytes: Vec<u8> = ordered.iter().flat_map(|r| r.to_be_bytes()).take_while(|b| *b != 0).collect();
                    words.extend(text::new(capacity, &bytes).filter(|_| bytes.len() <= raw_bytes as usize)?);
                }
            }
        }
        Some(())
    }

    fn to_value(&self, value: Scalar, raw: Scalar, bits: u64) -> Option<u64> {
        // A SINT fills its register, so its sign is that register's top bit.
        let unused = 64 - raw.bits().max(16);
        let word = if raw.is_signed() { ((bits << unused) as i64 >> unused) as u64 } else { bits };
        if value == raw && raw.is_whole() && raw.bits() >= 16 && self.packing.is_none() && self.scaling.is_none() {
            return Some(word);
        }
        let number =
            self.packing.map_or(Some(Number::of(raw, word)), |packing| packing.unpack(bits, raw.is_signed()))?;
        let number = Number::of(raw, number.fit(raw)?);
        let number = self.scaling.map_or(number, |s| Number::Float(s.value(number.to_f64())));
        match (number, unit(value)) {
            (Number::Whole(seconds), Some(unit)) if value == Scalar::Date => {
                Number::Whole(seconds.div_euclid(86_400) * 86_400 * unit)
            }
            (Number::Whole(whole), Some(unit)) => Number::Whole(whole * unit),
            (Number::Float(float), Some(unit)) => Number::Float(float * unit as f64),
            (number, None) => number,
        }
        .fit_rounded(value)
    }
}

#[cfg(test)]
mod tests;
