//! Counts allocations, which takes an allocator of our own.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use super::*;
use crate::source::diagnostic::Report;

struct Counting;

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

// SAFETY: every request goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations_in(work: impl FnOnce()) -> u64 {
    let before = ALLOCATIONS.get();
    work();
    ALLOCATIONS.get() - before
}

#[test]
fn a_scan_and_its_image_allocate_nothing() {
    assert_eq!(allocations_in(|| drop(std::hint::black_box(vec![0_u8; 1]))), 1);
    for path in
        ["configs/plant.yaml", "configs/filling.yaml", "configs/own_blocks.yaml", "tests/fixtures/every_path.yaml"]
    {
        let mut report = Report::default();
        let plant = crate::compile::load(path.as_ref(), &mut report).unwrap_or_else(|| panic!("{}", report.render()));
        let mut thread = ScanThread::new(Logic::new(plant.into(), Box::new(crate::engine::ports::Nowhere))).0;
        thread.begin();
        assert_eq!(
            allocations_in(|| (0..500).for_each(|_| assert!(thread.scan(thread.logic.next_due().unwrap())))),
            0,
            "{path}"
        );
        assert_eq!(thread.shared.image.load().scans(), 501);
    }
}
