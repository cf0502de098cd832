//! Parts of arrays and of text. The library cuts text by bytes, and panics inside a character.

use ::opcua::server::CreateMonitoredItem;
use ::opcua::types::{DataValue, NumericRange, StatusCode, Variant};

fn cut(whole: &Variant, range: &NumericRange) -> Result<Variant, StatusCode> {
    let Variant::String(text) = whole else { return whole.range_of(range) };
    let (first, last) = match *range {
        NumericRange::None => return Ok(whole.clone()),
        NumericRange::Index(index) => (index, index),
        NumericRange::Range(first, last) => (first, last),
        NumericRange::MultipleRanges(_) => return Err(StatusCode::BadIndexRangeNoData),
    };
    let part: String = text.as_ref().chars().take((last as usize).saturating_add(1)).skip(first as usize).collect();
    if part.is_empty() { Err(StatusCode::BadIndexRangeNoData) } else { Ok(part.into()) }
}

pub fn apply(mut value: DataValue, range: &NumericRange) -> Result<DataValue, StatusCode> {
    if *range != NumericRange::None {
        value.value = value.value.map(|whole| cut(&whole, range)).transpose()?;
    }
    Ok(value)
}

/// For a monitored item, which lasts even while its range has nothing in it.
pub fn apply_or_tell(value: DataValue, range: &NumericRange) -> DataValue {
    let times = DataValue {
        source_timestamp: value.source_timestamp,
        server_timestamp: value.server_timestamp,
        ..DataValue::null()
    };
    apply(value, range).unwrap_or_else(|status| DataValue {
        value: Some(Variant::Empty),
        status: Some(status),
        ..times
    })
}

/// Takes an item's range away from the library, which has no setter for it and would apply it to every value.
#[allow(unsafe_code)]
pub fn take(item: &mut CreateMonitoredItem) -> NumericRange {
    let field = std::ptr::from_ref(&item.item_to_monitor().index_range).addr();
    let whole = std::ptr::from_mut(item);
    let offset = field.wrapping_sub(whole.addr());
    assert!(offset <= size_of::<CreateMonitoredItem>() - size_of::<NumericRange>(), "the range lies in the item");
    // SAFETY: there is a `NumericRange` at this offset, inside the item, which is borrowed exclusively.
    std::mem::replace(unsafe { &mut *whole.byte_add(offset).cast::<NumericRange>() }, NumericRange::None)
}
