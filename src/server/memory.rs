//! What a node's `INFO` says about its memory.

/// The memory that is left free for the connection's buffers.
const RESERVE: u64 = 64 << 10;

#[derive(Clone, Copy)]
pub(crate) struct Memory {
    /// How many more bytes the node can take, or `None` if it has no `maxmemory`.
    pub(crate) room: Option<u64>,
    /// How many keys the node has evicted since it started.
    pub(crate) evicted_keys: u64,
    pub(crate) evicts: bool,
}

impl Memory {
    pub(crate) fn from_info(info: &str) -> Self {
        let field = |name: &str| info.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
        let number = |name: &str| field(name).and_then(|digits| digits.parse::<u64>().ok()).unwrap_or(0);
        let used = number("used_memory").saturating_sub(number("mem_not_counted_for_evict"));
        let limit = number("maxmemory");
        Self {
            room: (limit > 0).then(|| limit.saturating_sub(used).saturating_sub(RESERVE)),
            evicted_keys: number("evicted_keys"),
            evicts: field("maxmemory_policy") != Some("noeviction"),
        }
    }
}
