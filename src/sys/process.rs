//! What `/proc` says about the process that sent a request. A process in another PID namespace has the PID 0.

use procfs_core::FromRead;
use procfs_core::process::{Stat, StatM};

use super::procfs::{self, field};

/// The most file descriptors or descendants of a process that we look through.
const MOST_EXAMINED: usize = 64;

fn read(pid: u32, name: &str) -> Option<String> {
    procfs::read_text(&format!("{pid}/{name}"))
}

fn parse<T: FromRead>(pid: u32, name: &str) -> Option<T> {
    T::from_read(read(pid, name)?.as_bytes()).ok()
}

pub(crate) fn exists(pid: u32) -> bool {
    procfs::exists(&pid.to_string())
}

/// Whether a process has been killed or is exiting. It may still have some of its files open.
pub(crate) fn is_dying(pid: u32) -> bool {
    const EXITING_OR_SIGNALED: u32 = 0x404;
    parse::<Stat>(pid, "stat")
        .is_some_and(|stat| stat.flags & EXITING_OR_SIGNALED != 0 || stat.signal & 1 << (libc::SIGKILL - 1) != 0)
}

/// Whether a process exists and is not a zombie.
pub(crate) fn is_running(pid: u32) -> bool {
    read(pid, "status").is_some_and(|status| field(&status, "State:").is_some_and(|state| !state.starts_with('Z')))
}

/// A process and its descendants, as far as they can be found.
pub(crate) fn family_of(pid: u32) -> Vec<u32> {
    let mut family = vec![pid];
    for next in 0..MOST_EXAMINED {
        let Some(member) = family.get(next) else { break };
        family.extend(children_of(*member).unwrap_or_default());
    }
    family
}

/// The name of a process's program, or an empty string if it is unknown.
pub(crate) fn name(pid: u32) -> String {
    read(pid, "comm").unwrap_or_default().trim_end().into()
}

/// Whether a process has no pending signals but routine ones, from which programs do not expect `EINTR`.
pub(crate) fn has_only_routine_signals(pid: u32) -> bool {
    const ROUTINE: [i32; 6] =
        [libc::SIGCHLD, libc::SIGURG, libc::SIGWINCH, libc::SIGALRM, libc::SIGPROF, libc::SIGVTALRM];
    let Some(status) = read(pid, "status") else { return false };
    let mask = |label: &str| field(&status, label).and_then(|hex| u64::from_str_radix(hex, 16).ok()).unwrap_or(0);
    let routine: u64 = ROUTINE.iter().map(|signal| 1 << (signal - 1)).sum();
    (mask("SigPnd:") | mask("ShdPnd:")) & !mask("SigBlk:") & !routine == 0
}

/// Whether it is safe to read a process's descriptors. During `exec` it holds a lock that the read may need, while it
/// waits for us to answer a close. We recognise that moment by the process having memory but no code.
fn may_be_examined(pid: u32) -> bool {
    parse::<StatM>(pid, "statm").is_some_and(|pages| pages.size == 0 || pages.text != 0)
}

fn may_be_of(info: &str, ino: u64) -> bool {
    field(info, "ino:").is_none_or(|number| number.parse() == Ok(ino))
}

/// Whether a file may be a process's standard output. Redirection is the usual reason why a close is not the last.
pub(crate) fn may_have_as_output(pid: u32, ino: u64) -> bool {
    !may_be_examined(pid) || read(pid, "fdinfo/1").is_some_and(|info| may_be_of(&info, ino))
}

/// Whether a process certainly has a file open for writing. This may block.
pub(crate) fn is_writing(pid: u32, ino: u64) -> bool {
    let writes_it = |info: &str| {
        let flags = field(info, "flags:").and_then(|octal| i32::from_str_radix(octal, 8).ok());
        field(info, "ino:").is_some_and(|number| number.parse() == Ok(ino))
            && flags.is_some_and(|flags| flags & libc::O_ACCMODE != libc::O_RDONLY)
    };
    descriptors_of(pid).is_some_and(|descriptors| descriptors.iter().any(|info| writes_it(info)))
}

/// Whether it is certain that neither a process nor any of its descendants has a file open. This may block.
pub(crate) fn has_let_go_of(pid: u32, ino: u64) -> bool {
    let mut family = vec![pid];
    for _ in 0..MOST_EXAMINED {
        let Some(member) = family.pop() else { return true };
        if descriptors_of(member).is_none_or(|descriptors| descriptors.iter().any(|info| may_be_of(info, ino))) {
            return false;
        }
        let Some(children) = children_of(member) else { return false };
        family.extend(children);
    }
    false
}

/// The text of `fdinfo` for each descriptor of a process, or `None` if they cannot all be examined.
fn descriptors_of(pid: u32) -> Option<Vec<String>> {
    if !may_be_examined(pid) {
        return None;
    }
    let numbers = procfs::numbers_in(&format!("{pid}/fdinfo")).ok().filter(|numbers| numbers.len() <= MOST_EXAMINED)?;
    Some(numbers.iter().filter_map(|number| read(pid, &format!("fdinfo/{number}"))).collect())
}

fn children_of(pid: u32) -> Option<Vec<u32>> {
    let mut children = Vec::new();
    for thread in procfs::numbers_in(&format!("{pid}/task")).ok()? {
        let listed = read(pid, &format!("task/{thread}/children"))?;
        children.extend(listed.split_whitespace().filter_map(|child| child.parse::<u32>().ok()));
    }
    Some(children)
}
