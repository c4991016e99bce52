//! What `/proc` says of the process behind a request.

/// The program's name; empty if the process is gone or in another pid namespace.
pub fn name(pid: u32) -> String {
    std::fs::read_to_string(format!("/proc/{pid}/comm")).unwrap_or_default().trim_end().into()
}

/// Whether the only signals waiting for a process are those that programs get all the time and expect no `EINTR` from.
pub fn has_only_routine_signals(pid: u32) -> bool {
    const ROUTINE: [i32; 6] =
        [libc::SIGCHLD, libc::SIGURG, libc::SIGWINCH, libc::SIGALRM, libc::SIGPROF, libc::SIGVTALRM];
    let Ok(status) = std::fs::read_to_string(format!("/proc/{pid}/status")) else { return false };
    let mask = |label: &str| {
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix(label)?.trim(), 16).ok()).unwrap_or(0)
    };
    let routine: u64 = ROUTINE.iter().map(|signal| 1 << (signal - 1)).sum();
    (mask("SigPnd:") | mask("ShdPnd:")) & !mask("SigBlk:") & !routine == 0
}
