//! Function libraries, which rdbfs must take and refuse as each server does.

use rdbfs::rdb::server::Server as Target;
use rdbfs::text::function;

use crate::RELEASES;
use crate::support::Release;
use crate::support::server::Reply;

const HEADERS: [&str; 20] = [
    "#!lua name=a",
    "#!lua name='a'",
    "#!lua name=\"a\"",
    "#!lua \"name=a\"",
    "#!lua name=\"\\x61\"",
    "#!\"lua\" name=a",
    "#!LUA NAME=a",
    "#!lua\tname=a  \r",
    "#!lua \x0bname=a",
    "#!lua\x0bname=a",
    "#!lua name='a'b",
    "#!lua name='a",
    "#!lua name=a-b",
    "#!lua name=",
    "#!lua name=a name=b",
    "#!lua name=a flags=x",
    "#! lua name=a",
    " #!lua name=a",
    "#!js name=a",
    "\u{feff}#!lua name=a",
];

/// `R` stands for `redis.register_function`, and `F` for a function.
const BODIES: [&str; 41] = [
    "R('f', F)",
    "local s = [[ {[[1], [2] ]=] } ]] R('f', F)",
    "--[[ [[ ]] R('f', F)",
    "local s = [[ [[ ]] ]] R('f', F)",
    "local s, t = '[[', \"\\\"[[\" -- [[\n R(([[[[f]]):sub(3), F)",
    "local s = [=[ [[ ]] ]=] .. [[ [[ R('f', F)",
    "server.register_function('f', F)",
    "",
    "if false then R('f', F) end",
    "local r = redis['register' .. '_function'] r('f', F)",
    "for i = 1, 3 do R('f' .. i, F) end",
    "R('f', F) R('f', F)",
    "R('f', F) R('G', F) R('g', F)",
    "R(7, F)",
    "R('a-b', F)",
    "R('', F)",
    "R('f')",
    "R('f', 1)",
    "R('f', F, 1)",
    "R{function_name = 'f', callback = F, description = 'd', flags = {'no-writes', 'ALLOW-OOM'}}",
    "R{Function_Name = 'f', CALLBACK = F}",
    "R{function_name = 'f'}",
    "R{function_name = 'f', callback = F, flags = {'other'}}",
    "R{function_name = 'f', callback = F, flags = 'no-writes'}",
    "R{function_name = 'f', callback = F, other = 1}",
    "x = 1 R('f', F)",
    "local x = string R('f', F)",
    "local x = pairs R('f', F)",
    "local x = _G R('f', F)",
    "redis.x = 1 R('f', F)",
    "local x = redis.call R('f', F)",
    "local x = redis.setresp R('f', F)",
    "local x = redis.LOG_WARNING + redis.REDIS_VERSION_NUM .. redis.REDIS_VERSION R('f', F)",
    "local x = redis.VALKEY_VERSION .. redis.SERVER_NAME R('f', F)",
    "if redis.REDIS_VERSION_NUM >= 0x070400 then R('f', F) end",
    "R(('f'):rep(2):gsub('f', 'g', 1):upper(), F)",
    "R('f', function() return string.rep(unknown, 2) end)",
    "R('f', F) -- \0 \n error",
    "R('f', F) local x = '\0'",
    "redis.log(redis.LOG_DEBUG, 'loaded') R('f', F)",
    "redis.log(9, 'loaded') R('f', F)",
];

#[test]
fn libraries_load_as_on_each_server() {
    let with_headers = HEADERS.map(|header| format!("{header}\n{}", BODIES[0]));
    let with_bodies = BODIES.map(|body| format!("{}\n{body}", HEADERS[0]));
    let mut faults = Vec::new();
    let names = RELEASES.into_iter().filter(|name| *name != "redis-6.2");
    for release in names.map(Release::named).chain([Release::debian()]) {
        let mut server = release.start();
        for code in with_headers.iter().chain(&with_bodies) {
            let code = code.replace("R(", "redis.register_function(").replace("R{", "redis.register_function{");
            let code = code.replace(" F", " function() end");
            let reply = server.try_call(&[b"FUNCTION", b"LOAD", b"REPLACE", code.as_bytes()]);
            // Servers crash on removing a library with two names that differ only in case.
            if server.try_call(&[b"FUNCTION", b"FLUSH", b"SYNC"]).is_err() {
                server = release.start();
            }
            let ours = function::load(code.as_bytes(), release.name.parse::<Target>().unwrap().release);
            if ours.is_ok() != matches!(reply, Ok(Reply::Bytes(_))) {
                faults.push(format!(
                    "{}: {code:?}: {reply:?}, but {:?}",
                    release.name,
                    ours.map_err(|why| why.to_string())
                ));
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
