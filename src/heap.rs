//! Hands memory that is no longer needed back to the system.

#![allow(unsafe_code)]

/// Has each large table mapped by itself, so that it grows in place and goes back whole. Left alone, glibc raises
/// this threshold as they are freed, and their successors leave holes.
pub fn prepare() {
    // It takes two numbers.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 1 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 2 << 20);
    }
}

/// Compiling frees most of what it took, in pieces that glibc would otherwise keep.
pub fn trim() {
    // It takes a number, and touches only memory that is free.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Unmaps the pages of the binary that have been used so far, most of which only compiling needs. The system maps the
/// others again from its cache as they are used, so this is for before the first scan.
pub fn release_code() {
    let (Ok(maps), Ok(binary)) = (std::fs::read_to_string("/proc/self/maps"), std::env::current_exe()) else { return };
    for line in maps.lines().filter(|line| binary.to_str().is_some_and(|binary| line.ends_with(binary))) {
        let mut fields = line.split(['-', ' ']).map(|field| usize::from_str_radix(field, 16));
        // Other mappings that cannot be written hold addresses that the loader has filled in.
        let is_as_in_the_file = line.contains(" r-xp ") || line.contains(" r--p 00000000 ");
        if let (true, Some(Ok(start)), Some(Ok(end))) = (is_as_in_the_file, fields.next(), fields.next()) {
            // These pages have never been written, so they come back the same.
            unsafe { libc::madvise(start as *mut libc::c_void, end - start, libc::MADV_DONTNEED) };
        }
    }
}
