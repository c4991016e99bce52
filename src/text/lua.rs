//! Running a function library in Lua 5.1, with access to no more than a server gives it while it loads.
//!
//! The code sees one table, and the methods of strings. It can read no other global and write none. So it has no files,
//! no `load`, and no `pcall` with which to catch the error of a limit.

use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::mpsc::channel;
use std::time::{Duration, Instant};

use memchr::memmem;
use mlua::{Function, HookTriggers, Lua, LuaOptions, MultiValue, StdLib, Table, Value, VmState};

use super::names::printable;
use crate::rdb::quoted;
use crate::rdb::release::{FunctionApi, Product, Release};

/// The time that a library may run. `FUNCTION LOAD` allows half a second, so what a server accepted fits easily.
const TIME_LIMIT: Duration = Duration::from_secs(2);
const MEMORY_LIMIT: usize = 256 << 20;
/// The longest pattern. Lua 5.1 matches by recursion in C, as deep as the pattern is long.
const PATTERN_LIMIT: usize = 4096;
const FLAGS: [&str; 5] = ["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"];
const LOG_LEVELS: [&str; 4] = ["LOG_DEBUG", "LOG_VERBOSE", "LOG_NOTICE", "LOG_WARNING"];

type FunctionNames = BTreeSet<Vec<u8>>;

pub(super) fn is_word(name: &[u8]) -> bool {
    !name.is_empty() && name.iter().all(|byte| byte.is_ascii_alphanumeric() || *byte == b'_')
}

fn refusal<T>(why: impl Into<String>) -> mlua::Result<T> {
    Err(mlua::Error::RuntimeError(why.into()))
}

fn too_slow() -> String {
    format!("it runs for longer than the limit of {} s, and a server would be held up by it", TIME_LIMIT.as_secs())
}

/// Returns the names of the functions that the code registers, or why it does not load.
pub(crate) fn run_library(body: &[u8], release: &'static Release) -> Result<Vec<Vec<u8>>, String> {
    let body: Arc<[u8]> = body.into();
    let (sender, outcome) = channel();
    let its_body = body.clone();
    // No hook can interrupt one slow call of a string method, so run on a thread that can be abandoned.
    let work = move || drop(sender.send(run(&its_body, release)));
    let ran = match crate::sys::thread::builder("lua").and_then(|builder| builder.spawn(work)) {
        Ok(_) => outcome.recv_timeout(TIME_LIMIT + Duration::from_secs(1)).unwrap_or_else(|_| Err(too_slow())),
        Err(_) => run(&body, release),
    };
    ran.map(|names| names.into_iter().collect())
}

/// Fails if a cached script does not compile inside the function that Redis 4.0 to 6.2 wrap it in.
pub(crate) fn compile_script(body: &[u8]) -> Result<(), String> {
    let compile = || {
        let lua = Lua::new_with(StdLib::NONE, LuaOptions::default())?;
        lua.set_memory_limit(MEMORY_LIMIT)?;
        lua.load([b"function script() ", &widen_brackets(body)[..], b"\nend"].concat())
            .set_name("=script")
            .into_function()
            .map(drop)
    };
    compile().map_err(|error| describe(&error))
}

/// The length of the token at the start of `code`, if it is a string or a comment, and otherwise 1.
fn token_len(code: &[u8]) -> usize {
    let until =
        |from: usize, end: &[u8]| memmem::find(&code[from..], end).map_or(code.len(), |at| from + at + end.len());
    match code {
        [b'-', b'-', rest @ ..] if bracket_level(rest).is_some() => 2,
        [b'-', b'-', ..] => code.iter().position(|byte| matches!(byte, b'\n' | b'\r')).unwrap_or(code.len()),
        [quote @ (b'"' | b'\''), ..] => {
            let mut at = 1;
            while at < code.len() && code[at] != *quote {
                at += if code[at] == b'\\' { 2 } else { 1 };
            }
            code.len().min(at + 1)
        }
        _ => bracket_level(code).map_or(1, |level| until(level + 2, format!("]{}]", "=".repeat(level)).as_bytes())),
    }
}

/// The number of `=` in the long bracket that `code` starts with.
fn bracket_level(code: &[u8]) -> Option<usize> {
    let rest = code.strip_prefix(b"[")?;
    let level = rest.iter().take_while(|byte| **byte == b'=').count();
    (rest.get(level) == Some(&b'[')).then_some(level)
}

/// Rewrites each `[[…]]` that contains `[[` as `[=[…]=]`. Servers build Lua to accept the nested `[[` as text, but a
/// stock Lua 5.1 refuses it. The rewritten form means the same to both.
fn widen_brackets(mut code: &[u8]) -> Vec<u8> {
    let mut widened = Vec::new();
    while !code.is_empty() {
        let token;
        (token, code) = code.split_at(token_len(code));
        match token {
            [b'[', b'[', text @ .., b']', b']'] if memmem::find(text, b"[[").is_some() => {
                let longest_run = text.split(|byte| *byte != b'=').map(<[u8]>::len).max().unwrap_or(0);
                let level = "=".repeat(longest_run + 1);
                widened.extend([b"[", level.as_bytes(), b"[", text, b"]", level.as_bytes(), b"]"].concat());
            }
            _ => widened.extend(token),
        }
    }
    widened
}

fn describe(error: &mlua::Error) -> String {
    let (verb, message) = match error {
        mlua::Error::CallbackError { cause, .. } => return describe(cause),
        mlua::Error::MemoryError(_) => return format!("it needs more than the limit of {} MiB", MEMORY_LIMIT >> 20),
        mlua::Error::SyntaxError { message, .. } => ("does not compile", message.clone()),
        mlua::Error::RuntimeError(message) => ("fails as it loads", message.clone()),
        other => ("fails as it loads", other.to_string()),
    };
    let first_line: String = message.lines().next().unwrap_or_default().chars().take(200).collect();
    format!("it {verb}: {}", printable(&first_line))
}

fn run(body: &[u8], release: &Release) -> Result<FunctionNames, String> {
    let names: Rc<RefCell<FunctionNames>> = Rc::default();
    let attempt = || {
        let lua = Lua::new_with(StdLib::STRING, LuaOptions::default())?;
        limit(&lua)?;
        let globals = lua.create_table()?;
        let api = read_only(&lua, api(&lua, release, names.clone())?)?;
        if release.functions != FunctionApi::Redis {
            globals.set("server", &api)?;
        }
        globals.set("redis", api)?;
        // The body starts with a newline, so it is never taken for compiled code.
        lua.load(widen_brackets(body)).set_name("=library").set_environment(read_only(&lua, globals)?).exec()
    };
    attempt().map_err(|error| describe(&error))?;
    Ok(names.take())
}

fn limit(lua: &Lua) -> mlua::Result<()> {
    lua.set_memory_limit(MEMORY_LIMIT)?;
    let deadline = Instant::now() + TIME_LIMIT;
    lua.set_hook(HookTriggers::new().every_nth_instruction(1000), move |_, _| {
        if Instant::now() < deadline { Ok(VmState::Continue) } else { refusal(too_slow()) }
    })?;
    let strings: Table = lua.globals().get("string")?;
    for name in ["find", "match", "gmatch", "gfind", "gsub"] {
        let method: Function = strings.get(name)?;
        let guarded = lua.create_function(move |_, arguments: MultiValue| match arguments.get(1) {
            Some(Value::String(pattern)) if pattern.as_bytes().len() > PATTERN_LIMIT => {
                refusal(format!("a pattern is longer than the limit of {PATTERN_LIMIT} bytes"))
            }
            _ => method.call::<MultiValue>(arguments),
        })?;
        strings.set(name, guarded)?;
    }
    Ok(())
}

/// A table that shows the fields of `content`. To read any other, or to write one, is an error.
fn read_only(lua: &Lua, content: Table) -> mlua::Result<Table> {
    let read = lua.create_function(move |lua, (_, name): (Value, Value)| match content.raw_get(&name)? {
        Value::Nil => refusal(format!("{} does not exist while a library loads", shown(lua, name))),
        value => Ok(value),
    })?;
    let write = lua.create_function(|lua, (_, name): (Value, Value)| -> mlua::Result<()> {
        refusal(format!("{} cannot be set; a library's variables must be local", shown(lua, name)))
    })?;
    let table = lua.create_table()?;
    table.set_metatable(Some(lua.create_table_from([("__index", read), ("__newindex", write)])?))?;
    Ok(table)
}

/// The bytes of a Lua string, or of a number converted to a string.
fn text(lua: &Lua, value: Value) -> Option<Vec<u8>> {
    Some(lua.coerce_string(value).ok()??.as_bytes().to_vec())
}

fn shown(lua: &Lua, value: Value) -> String {
    quoted(&text(lua, value).unwrap_or_default())
}

fn api(lua: &Lua, release: &Release, names: Rc<RefCell<FunctionNames>>) -> mlua::Result<Table> {
    let api = lua.create_table()?;
    let register = lua.create_function(move |lua, arguments: MultiValue| {
        let name = function_name(lua, arguments)?;
        if !is_word(&name) {
            return refusal(format!("the function name {} is not made of letters, digits and _", quoted(&name)));
        }
        if !names.borrow_mut().insert(name.clone()) {
            return refusal(format!("the function {} is registered twice", quoted(&name)));
        }
        Ok(())
    })?;
    api.set("register_function", register)?;
    let crashes = release.functions == FunctionApi::ValkeyWithoutLog;
    api.set("log", lua.create_function(move |lua, arguments: MultiValue| log(lua, arguments, crashes))?)?;
    for (level, name) in LOG_LEVELS.into_iter().enumerate() {
        api.set(name, level)?;
    }
    let set_version = |prefix: &str, major: u32, minor: u32, patch: u32| {
        api.set(format!("{prefix}_VERSION"), format!("{major}.{minor}.{patch}"))?;
        api.set(format!("{prefix}_VERSION_NUM"), major << 16 | minor << 8 | patch)
    };
    let (major, minor, patch) = release.redis_version();
    set_version("REDIS", major, minor, patch)?;
    if release.product == Product::Valkey {
        set_version("VALKEY", release.line.0, release.line.1, 0)?;
        api.set("SERVER_NAME", "valkey")?;
    }
    Ok(api)
}

fn log(lua: &Lua, arguments: MultiValue, crashes: bool) -> mlua::Result<()> {
    let level = lua.coerce_number(arguments.front().cloned().unwrap_or(Value::Nil))?;
    if arguments.len() < 2 || !level.is_some_and(|level| (0..4).contains(&(level as i64))) {
        return refusal("log takes a level and a message");
    }
    if crashes { refusal("it calls log, on which this release crashes") } else { Ok(()) }
}

/// Checks the arguments of `register_function`, which are a name and a function, or one table.
fn function_name(lua: &Lua, arguments: MultiValue) -> mlua::Result<Vec<u8>> {
    let name = match &arguments.into_vec()[..] {
        [name, Value::Function(_)] => text(lua, name.clone()),
        [Value::Table(named)] => named_arguments(lua, named)?,
        _ => None,
    };
    name.map_or_else(|| refusal("register_function takes a name and a function"), Ok)
}

fn named_arguments(lua: &Lua, named: &Table) -> mlua::Result<Option<Vec<u8>>> {
    let mut name = None;
    let mut has_callback = false;
    for pair in named.pairs::<Value, Value>() {
        let (key, value) = pair?;
        let key = text(lua, key).unwrap_or_default().to_ascii_lowercase();
        match (&key[..], value) {
            (b"function_name", value) => name = text(lua, value),
            (b"description", Value::String(_) | Value::Integer(_) | Value::Number(_)) => {}
            (b"callback", Value::Function(_)) => has_callback = true,
            (b"flags", Value::Table(flags)) => check_flags(lua, &flags)?,
            _ => return refusal(format!("the argument {} is unknown, or of the wrong type", quoted(&key))),
        }
    }
    Ok(name.filter(|_| has_callback))
}

fn check_flags(lua: &Lua, flags: &Table) -> mlua::Result<()> {
    for flag in flags.sequence_values::<Value>() {
        let flag = text(lua, flag?).unwrap_or_default();
        if !FLAGS.iter().any(|known| known.as_bytes().eq_ignore_ascii_case(&flag)) {
            return refusal(format!("{} is not a flag", quoted(&flag)));
        }
    }
    Ok(())
}
