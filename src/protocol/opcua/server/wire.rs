//! The parameters of requests and responses, a field at a time. The library's own structs fail a whole request for
//! one bad index range, and hold a long response twice over.

use std::sync::LazyLock;

use ::opcua::types::{
    BinaryDecodable, BinaryEncodable, Context, ContextOwned, DecodingOptions, NamespaceMap, NodeId, ObjectId,
    ResponseHeader, StatusCode, TimestampsToReturn, Variant,
};

use super::limits;

pub type Outcome<T = ()> = Result<T, StatusCode>;

/// From 1601 to 1970, in OPC UA's ticks of 100 ns.
const UNIX_EPOCH_TICKS: i64 = 116_444_736_000_000_000;

static CONTEXT: LazyLock<ContextOwned> = LazyLock::new(context);

pub fn context() -> ContextOwned {
    let options = DecodingOptions {
        max_message_size: limits::MESSAGE_BYTES,
        max_string_length: limits::MESSAGE_BYTES,
        max_byte_string_length: limits::MESSAGE_BYTES,
        max_array_length: crate::limits::VALUE_SLOTS as usize,
        ..DecodingOptions::default()
    };
    ContextOwned::new_default(NamespaceMap::new(), options)
}

/// A DataValue. Its times are nanoseconds since 1970.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    pub value: Variant,
    pub status: StatusCode,
    /// [`Sample::NO_TIME`] for an attribute other than the value.
    pub source_time: i64,
    pub server_time: i64,
}

impl Sample {
    pub const NO_TIME: i64 = i64::MIN;

    pub fn failed(status: StatusCode, server_time: i64) -> Self {
        Self { value: Variant::Empty, status, source_time: Self::NO_TIME, server_time }
    }
}

pub struct Reader<'a> {
    pub rest: &'a [u8],
    context: Context<'static>,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, context: CONTEXT.context() }
    }

    pub fn take<T: BinaryDecodable>(&mut self) -> Outcome<T> {
        T::decode(&mut self.rest, &self.context).map_err(|error| error.status())
    }

    pub fn list<T>(&mut self, most: usize, mut each: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        match self.take::<i32>()?.max(0) as usize {
            count if count > self.rest.len() => Err(StatusCode::BadDecodingError),
            count if count > most => Err(StatusCode::BadTooManyOperations),
            count => (0..count).map(|_| each(self)).collect(),
        }
    }

    /// The list that a request is about.
    pub fn operations<T>(&mut self, most: usize, each: impl FnMut(&mut Self) -> Outcome<T>) -> Outcome<Vec<T>> {
        Some(self.list(most, each)?).filter(|all| !all.is_empty()).ok_or(StatusCode::BadNothingToDo)
    }

    pub fn timestamps(&mut self) -> Outcome<TimestampsToReturn> {
        let known = TimestampsToReturn::try_from(self.take::<i32>()?).ok();
        known.filter(|known| *known != TimestampsToReturn::Invalid).ok_or(StatusCode::BadTimestampsToReturnInvalid)
    }
}

pub struct Writer {
    pub bytes: Vec<u8>,
    /// What the client takes.
    most_bytes: usize,
    context: Context<'static>,
    has_failed: bool,
}

impl Writer {
    pub fn new(most_bytes: usize) -> Self {
        Self { bytes: Vec::new(), most_bytes, context: CONTEXT.context(), has_failed: false }
    }

    /// `service` is the id of the request's encoding, which that of its response follows by three.
    pub fn response(service: u32, handle: u32, most_bytes: usize) -> Self {
        let mut writer = Self::new(most_bytes);
        writer.put(&NodeId::new(0, service + 3)).put(&ResponseHeader::new_good(handle));
        writer
    }

    pub fn fault(handle: u32, status: StatusCode) -> Vec<u8> {
        let (mut writer, header) = (Self::new(usize::MAX), ResponseHeader::new_service_result(handle, status));
        writer.put(&NodeId::from(ObjectId::ServiceFault_Encoding_DefaultBinary)).put(&header);
        writer.bytes
    }

    #[inline]
    pub fn put(&mut self, value: &impl BinaryEncodable) -> &mut Self {
        self.has_failed |= value.encode(&mut self.bytes, &self.context).is_err();
        self
    }

    /// Makes good the four bytes at `at`, which were put before their value was known.
    pub fn patch(&mut self, at: usize, value: usize) {
        self.bytes[at..at + 4].copy_from_slice(&(value as u32).to_le_bytes());
    }

    pub fn time(&mut self, nanoseconds: i64) -> &mut Self {
        self.put(&(nanoseconds.div_euclid(100) + UNIX_EPOCH_TICKS))
    }

    pub fn sample(&mut self, sample: &Sample, timestamps: TimestampsToReturn) {
        use TimestampsToReturn::{Both, Server, Source};
        let has = [
            !sample.value.is_empty(),
            sample.status != StatusCode::Good,
            matches!(timestamps, Source | Both) && sample.source_time != Sample::NO_TIME,
            matches!(timestamps, Server | Both),
        ];
        self.bytes.push((0..).zip(has).map(|(bit, has)| u8::from(has) << bit).sum());
        has[0].then(|| self.put(&sample.value));
        has[1].then(|| self.put(&sample.status));
        has[2].then(|| self.time(sample.source_time));
        has[3].then(|| self.time(sample.server_time));
    }

    pub fn list<T>(&mut self, all: impl IntoIterator<Item = T>, mut each: impl FnMut(&mut Self, T)) -> Outcome {
        let (at, mut count) = (self.bytes.len(), 0);
        self.put(&0_u32);
        for item in all {
            each(self, item);
            count += 1;
            self.check()?;
        }
        self.patch(at, count);
        Ok(())
    }

    /// A result for each operation, and no diagnostics.
    pub fn results<T>(&mut self, all: impl IntoIterator<Item = T>, each: impl FnMut(&mut Self, T)) -> Outcome {
        self.list(all, each)?;
        self.put(&0_u32);
        Ok(())
    }

    pub fn statuses(&mut self, all: impl IntoIterator<Item = Outcome>) -> Outcome {
        self.results(all, |writer, outcome| _ = writer.put(&status(&outcome)))
    }

    pub fn check(&self) -> Outcome {
        match self.bytes.len() > self.most_bytes {
            true => Err(StatusCode::BadResponseTooLarge),
            false if self.has_failed => Err(StatusCode::BadEncodingError),
            false => Ok(()),
        }
    }
}

pub fn status<T>(outcome: &Outcome<T>) -> StatusCode {
    outcome.as_ref().err().copied().unwrap_or(StatusCode::Good)
}
