//! The layout of a STRING: a header word (capacity above, length below), then the bytes, zero-padded.

pub const DEFAULT_CAPACITY: u32 = 250;

pub const fn slots(capacity: u32) -> u32 {
    1 + capacity.div_ceil(8)
}

pub fn empty(capacity: u32) -> Vec<u64> {
    let mut words = vec![0; slots(capacity) as usize];
    words[0] = u64::from(capacity) << 32;
    words
}

/// `None` if the bytes do not fit.
pub fn new(capacity: u32, bytes: &[u8]) -> Option<Vec<u64>> {
    let mut words = empty(capacity);
    set(&mut words, bytes).then_some(words)
}

pub fn capacity(words: &[u64]) -> u32 {
    (words[0] >> 32) as u32
}

/// The bytes of the string that starts at `words[0]`.
pub fn get(words: &[u64]) -> &[u8] {
    &bytemuck::cast_slice(&words[1..])[..words[0] as u32 as usize]
}

/// Stores as much of `bytes` as fits, and says whether that was all.
pub fn set(words: &mut [u64], bytes: &[u8]) -> bool {
    let capacity = capacity(words);
    let old_len = words[0] as u32 as usize;
    let len = bytes.len().min(capacity as usize);
    words[0] = u64::from(capacity) << 32 | len as u64;
    let body: &mut [u8] = bytemuck::cast_slice_mut(&mut words[1..]);
    body[..len].copy_from_slice(&bytes[..len]);
    // Equal strings must be equal words, or servers would see changes that are none.
    body[len..old_len.max(len)].fill(0);
    len == bytes.len()
}
