//! Paths below the mount point, as text.

pub const DBS: [&str; 2] = ["db0", "db1"];

pub fn parent(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(parent, _)| parent)
}

pub fn name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}

/// Whether it lies directly in a db.
pub fn is_key(path: &str) -> bool {
    DBS.contains(&parent(path))
}

pub fn is_scratch(path: &str) -> bool {
    name(path).starts_with('.') || path.ends_with('~')
}

/// Whether it is `top` or below it.
pub fn is_within(path: &str, top: &str) -> bool {
    top.is_empty() || path.strip_prefix(top).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

pub fn backup_of(path: &str) -> String {
    format!("{path}~")
}

/// The key that a key or an element belongs to.
pub fn key_of(path: &str) -> &str {
    if is_key(path) { path } else { parent(path) }
}

/// A key's file in a view such as `.json`.
pub fn in_view(view: &str, key: &str) -> String {
    format!("{}/{view}/{}", parent(key), name(key))
}
