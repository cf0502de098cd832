//! How much a user's files may ask for. `docs/operating.md` lists these for users.

pub const FILE_BYTES: u64 = 64 << 20;
pub const YAML_DEPTH: usize = 64;
/// Counted after aliases are expanded.
pub const YAML_NODES: usize = 10_000_000;
/// The values that `for:`, device types and lists in wires make, in all.
pub const REPEATED_NODES: usize = 1_000_000;
pub const INCLUDED_FILES: usize = 10_000;
pub const EXPRESSION_DEPTH: usize = 200;
/// Operators in a row, counting those of the brackets that the row begins with.
pub const EXPRESSION_TERMS: usize = 10_000;
/// Blocks within blocks, and calls within calls.
pub const BLOCK_DEPTH: usize = 32;
pub const NAME_BYTES: usize = 128;
/// The most that LEN, an INT, can report.
pub const STRING_BYTES: u32 = 32_767;
/// Eight bytes each.
pub const VALUE_SLOTS: u32 = 1 << 20;
/// Of one struct, or one instance of a block.
pub const BLOCK_SLOTS: usize = 1 << 22;
/// Statements and operations, with every call unfolded.
pub const CODE_SIZE: usize = 5_000_000;
pub const MEMORY_SLOTS: usize = 1 << 24;
pub const VARIABLES: usize = 2_000_000;
/// Only composites with nothing in them reach this before [`VARIABLES`].
pub const BLOCKS: usize = 10_000_000;

/// Client writes that may wait for the scan thread.
pub const QUEUED_WRITES: usize = 1024;
/// For each of the Modbus and HTTP servers.
pub const CONNECTIONS: usize = 256;
/// Log lines that wait for standard error.
pub const LOG_BYTES: usize = 16 << 20;
/// The request line and the headers.
pub const HTTP_HEADER_BYTES: usize = 32 << 10;
/// What long answers may hold while their readers have stalled.
pub const HTTP_ANSWER_BYTES: usize = 64 << 20;
pub const HTTP_BODY_BYTES: usize = 1 << 20;
/// Outputs that reloads have removed, and whose safe values have yet to arrive.
pub const RETIRED_OUTPUTS: usize = 100_000;
/// Of an alarm's message, and of a comment on it.
pub const ALARM_TEXT_BYTES: usize = 1_000;
/// Changes of alarms that wait for the journal, the log or a server. The changes of one scan always have room.
pub const QUEUED_ALARM_EVENTS: usize = 200_000;
/// Changes for an MQTT broker that the disk has not taken.
pub const UNSAVED_SPOOL_BYTES: u64 = 32 << 20;
/// A longer message from a broker is skipped.
pub const MQTT_MESSAGE_BYTES: usize = 1 << 20;
pub const QUEUED_MQTT_COMMAND_BYTES: usize = 8 << 20;
pub const FORCES: usize = 256;
/// Recorded changes between the scan thread and the store, and then waiting for the disk.
pub const QUEUED_SAMPLES: usize = 16_384;
pub const WAITING_SAMPLES: usize = 100_000;
pub const HISTORY_POINTS: usize = 100_000;
/// For the I/O blocks: each way of each socket and serial port; TCP and UDP sockets; remembered host names.
pub const PORT_QUEUE_BYTES: usize = 128 << 10;
pub const SOCKETS: usize = 128;
pub const LOOKUPS: usize = 64;
/// Variables in one event stream.
pub const STREAMED: usize = 10_000;
