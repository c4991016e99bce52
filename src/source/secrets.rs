//! Keeps the secret parts of a URL out of the path that stands for it.
//!
//! A path ends up in messages, logs, journals and the mount table. So an argument loses its credentials and its query as
//! soon as it is parsed, and only the code that connects asks for them again.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use parking_lot::Mutex;
use url::Url;

use crate::failure::HIDDEN_PASSWORD;
use crate::server::access::is_server_url;
use crate::sys::filesystem::is_object_url;

/// Each URL as the user gave it, by the path that stands for it.
static URLS: Mutex<BTreeMap<PathBuf, String>> = Mutex::new(BTreeMap::new());

/// A URL that was typed with one slash has secrets too.
fn scheme_and_rest(url: &str) -> (&str, &str) {
    let (scheme, rest) = url.split_once(":/").unwrap_or_default();
    (scheme, rest.strip_prefix('/').unwrap_or(rest))
}

fn object_url_without_secrets(url: &str) -> String {
    let (scheme, rest) = scheme_and_rest(url);
    let (authority, key) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let is_web = scheme.to_ascii_lowercase().starts_with("http");
    match Url::parse(url) {
        Ok(mut parsed) if is_web => {
            parsed.set_query(None);
            parsed.set_fragment(None);
            let _ = (parsed.set_username(""), parsed.set_password(None));
            parsed.into()
        }
        // The name of an object may hold any character, but that of a bucket has none of these.
        _ if is_web || authority.contains([':', '@', '?']) => format!("{scheme}://{HIDDEN_PASSWORD}"),
        _ => match key.split_once('?').filter(|(_, query)| query.contains('=')) {
            // Someone has pasted a signature here. It is refused when the URL is opened.
            Some((key, _)) => format!("{}://{authority}{key}?{HIDDEN_PASSWORD}", scheme.to_ascii_lowercase()),
            None => format!("{}://{authority}{key}", scheme.to_ascii_lowercase()),
        },
    }
}

fn without_secrets(url: &str) -> String {
    if is_object_url(Path::new(url)) {
        return object_url_without_secrets(url);
    }
    let (scheme, rest) = scheme_and_rest(url);
    let (public, query) = rest.split_at(rest.find(['?', '#']).unwrap_or(rest.len()));
    let shown = match public.rsplit_once('@') {
        _ if scheme.ends_with("unix") && public.starts_with('/') => public,
        // A password has an unescaped ? or #, or the query has an @. Either side may be the secret.
        _ if query.contains('@') => HIDDEN_PASSWORD,
        Some((_, host)) => host,
        None => public,
    };
    format!("{scheme}://{shown}")
}

/// Returns the path that stands for an argument. That is the argument itself, unless it is a URL.
pub(crate) fn hide(argument: PathBuf) -> PathBuf {
    let Some(url) = argument.to_str().filter(|_| is_server_url(&argument) || is_object_url(&argument)) else {
        return argument;
    };
    let (mut urls, public) = (URLS.lock(), without_secrets(url));
    let mut path = PathBuf::from(&public);
    // Two arguments may differ only in what is hidden.
    for number in 2.. {
        if urls.entry(path.clone()).or_insert_with(|| url.into()) == url {
            break;
        }
        path = format!("{public}#{number}").into();
    }
    path
}

pub(crate) fn has_query(path: &Path) -> bool {
    URLS.lock().get(path).is_some_and(|url| url.contains('?'))
}

/// Returns the URL that a path stands for.
pub(crate) fn reveal(path: &Path) -> String {
    URLS.lock().get(path).cloned().unwrap_or_else(|| path.to_string_lossy().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_secret_is_left_even_in_a_malformed_url() {
        for (url, shown) in [
            ("redis://secret@host:1/0", "redis://host:1/0"),
            ("rediss://me:secret/x@y@host", "rediss://host"),
            ("redis://:secret?x@host", "redis://***"),
            ("redis://host?password=a@secret", "redis://***"),
            ("redis:/:secret@host", "redis://host"),
            ("unix://me:secret@localhost/run/a", "unix://localhost/run/a"),
            ("https://me:secret@host/a@b/dump.rdb?sig=secret#secret", "https://host/a@b/dump.rdb"),
            ("https://me:secret/x@host/dump.rdb", "https://***"),
            ("s3://key:secret/x@bucket/dump.rdb", "s3://***"),
            ("az://box/dump.rdb?sv=1&sig=secret", "az://box/dump.rdb?***"),
            ("s3://bucket/what?@#.rdb", "s3://bucket/what?@#.rdb"),
            ("unix:///run/a@b?pass=secret", "unix:///run/a@b"),
        ] {
            assert_eq!(without_secrets(url), shown);
        }
    }

    #[test]
    fn urls_that_differ_only_in_their_secrets_stay_apart() {
        let urls = ["redis://a:1@twins", "redis://b:2@twins", "redis://a:1@twins"];
        assert_eq!(urls.map(|url| hide(url.into())).map(|path| reveal(&path)), urls);
    }
}
