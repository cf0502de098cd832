//! Asks the kernel to wake the scan thread on time.

// Each call passes plain numbers, or a pointer to a local that outlives it.
#![allow(unsafe_code)]

use crate::config::Realtime;

fn warn_unless_done(result: libc::c_int, setting: &str, remedy: &str) {
    if result != 0 {
        let error = std::io::Error::last_os_error();
        tracing::warn!(%error, "`options.realtime.{setting}` is not in effect: {remedy}");
    }
}

/// For the calling thread. Threads that it starts do not inherit its priority.
pub fn apply(wanted: Realtime) {
    // By default a sleep may be 50 µs too long.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1_u64) };
    if let Some(priority) = wanted.priority {
        let parameters = libc::sched_param { sched_priority: priority.into() };
        let result = unsafe { libc::sched_setscheduler(0, libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK, &parameters) };
        warn_unless_done(result, "priority", "it takes CAP_SYS_NICE, or an `rtprio` limit");
    }
    if let Some(cpu) = wanted.cpu.map(usize::from) {
        let mut set = [0_u64; 16];
        set[cpu / 64] = 1 << (cpu % 64);
        let result = unsafe { libc::sched_setaffinity(0, size_of_val(&set), set.as_ptr().cast()) };
        warn_unless_done(result, "cpu", "this process may not use that CPU");
    }
    if wanted.lock_memory {
        // Under a limit, locking what is yet to come would make allocations fail.
        let mut limit = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
        unsafe { libc::getrlimit(libc::RLIMIT_MEMLOCK, &mut limit) };
        let future = if limit.rlim_cur == libc::RLIM_INFINITY { libc::MCL_FUTURE } else { 0 };
        let result = unsafe { libc::mlockall(libc::MCL_CURRENT | libc::MCL_ONFAULT | future) };
        warn_unless_done(result, "lock_memory", "it takes CAP_IPC_LOCK, or an unlimited `memlock`");
    }
}
