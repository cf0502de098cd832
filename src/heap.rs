//! Hands freed memory back to the system.

#![allow(unsafe_code)]

/// Compiling frees most of what it took, in pieces that glibc would otherwise keep.
pub fn trim() {
    // It takes a number, and touches only memory that is free.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}
