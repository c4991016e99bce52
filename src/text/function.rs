//! Function libraries, whose first line names them.

use super::scalar::BOM;
use crate::rdb::{Error, Result};

/// The library's name, from a first line such as `#!lua name=mylib`.
pub fn library_name(code: &[u8]) -> Option<&[u8]> {
    let first_line = code.split(|byte| *byte == b'\n').next()?.strip_prefix(b"#!")?;
    let mut words = first_line.split(u8::is_ascii_whitespace).skip(1);
    let name = words.find_map(|word| {
        let (tag, name) = word.split_at_checked(5)?;
        tag.eq_ignore_ascii_case(b"name=").then_some(name)
    })?;
    Some(name.strip_prefix(b"\"").and_then(|name| name.strip_suffix(b"\"")).unwrap_or(name))
}

/// Returns the code as it should be stored. A server refuses the whole file over one bad library,
/// so this checks the first line and the Lua syntax; only a server can tell what running it does.
pub fn parse(content: &[u8]) -> Result<&[u8]> {
    let code = content.strip_prefix(BOM).unwrap_or(content);
    let is_word = |name: &[u8]| !name.is_empty() && name.iter().all(|b| b.is_ascii_alphanumeric() || *b == b'_');
    let line_end = memchr::memchr(b'\n', code).unwrap_or(code.len());
    let words: Vec<&[u8]> = code[..line_end].split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect();
    if !library_name(code).is_some_and(is_word) || words.len() != 2 || !words[0].eq_ignore_ascii_case(b"#!lua") {
        return Err(Error::invalid("a library starts with the line #!lua name=NAME, of letters, digits and _"));
    }
    check_syntax(&code[line_end..])?;
    if memchr::memmem::find(code, b"register_function").is_none() {
        return Err(Error::invalid("a library must call redis.register_function, or a server refuses the file"));
    }
    Ok(code)
}

/// Compiles the code with Lua 5.1, as servers do, without running it.
fn check_syntax(body: &[u8]) -> Result<()> {
    let compile = || {
        let lua = mlua::Lua::new_with(mlua::StdLib::NONE, mlua::LuaOptions::default())?;
        lua.load(body).set_name("=library").into_function().map(drop)
    };
    compile().map_err(|error| Error::invalid(format!("the library does not compile: {error}")))
}
