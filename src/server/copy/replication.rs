//! Getting a snapshot as a replica does: the server forks, and its child writes a dump to our socket.

use std::io::{self, BufRead, Read, Write};
use std::time::{Duration, Instant};

use crate::failure::Result;
use crate::rdb::crc::Crc;
use crate::rdb::format::op;
use crate::rdb::release::Product;
use crate::server::access::NodeError;
use crate::server::identity::NodeInfo;
use crate::server::link::NodeConnection;
use crate::server::resp;

/// The default of `repl-diskless-sync-delay`, in seconds.
const USUAL_DELAY: u64 = 5;
const MARK_LEN: usize = 40;
const CHECKSUM_LEN: usize = 8;
/// The end of a transfer: the dump's last opcode, its checksum and the mark.
const END_LEN: usize = 1 + CHECKSUM_LEN + MARK_LEN;

/// How the end of a transfer is recognised.
pub(super) enum Transfer {
    Length(u64),
    Mark(Vec<u8>),
}

/// Asks for a snapshot, and waits until it starts. The inner error is the server's refusal, after which nothing has
/// happened to it.
pub(super) fn request(
    link: &mut NodeConnection<'_>,
    info: &NodeInfo,
) -> std::result::Result<std::result::Result<Transfer, String>, NodeError> {
    let setting = |name: &str, value: &str| resp::command("REPLCONF").arg(name).arg(value).clone();
    // Without this one, even a diskless server goes through its disk.
    if let Some((code, details)) = link.ask(&setting("capa", "eof"))?.refusal() {
        return Ok(Err(format!("{code} {details}")));
    }
    // Older releases refuse the next two, and still send the dump.
    link.ask(&setting("rdb-only", "1"))?;
    if info.product == Product::Valkey {
        // Valkey otherwise sends an old format, and hangs up at the first value that does not fit into it.
        link.ask(&setting("version", info.version.split('-').next().unwrap_or_default()))?;
    }
    let delay: u64 =
        link.setting("repl-diskless-sync-delay")?.and_then(|delay| delay.parse().ok()).unwrap_or(USUAL_DELAY);
    let (started, longest_wait) = (Instant::now(), link.patience.saturating_add(Duration::from_secs(delay)));
    link.send(&resp::command("SYNC").packed())?;
    let mut line = Vec::new();
    loop {
        let transfer = match resp::read_line(link.incoming(), &mut line).map_err(|error| link.lost(&error))? {
            // The server sends these to keep the connection alive until it forks.
            (b'\n', _) if started.elapsed() < longest_wait => continue,
            (b'\n', _) => return Ok(Err(format!("it has not started one in {} seconds", longest_wait.as_secs()))),
            (b'-', refusal) => {
                let refusal = resp::Reply::Refusal(String::from_utf8_lossy(refusal).into());
                return Ok(Err(refusal
                    .refusal()
                    .map(|(code, details)| format!("{code} {details}"))
                    .unwrap_or_default()));
            }
            (b'$', [b'E', b'O', b'F', b':', mark @ ..]) if mark.len() == MARK_LEN => Some(Transfer::Mark(mark.into())),
            (b'$', digits) => resp::parse_integer(digits).map(Transfer::Length),
            _ => None,
        };
        return transfer.map(Ok).ok_or_else(|| link.lost(&resp::not_a_server()));
    }
}

fn broken(link: &NodeConnection<'_>, error: &io::Error) -> NodeError {
    NodeError(format!("{} before the snapshot was whole", link.lost(error).0))
}

/// Appends at most `most` of the next bytes to `held`. It fails if the connection has ended.
fn receive_some(link: &mut NodeConnection<'_>, held: &mut Vec<u8>, most: u64) -> io::Result<usize> {
    let mut incoming = link.incoming().take(most);
    let count = loop {
        match incoming.fill_buf() {
            Ok([]) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(bytes) => {
                held.extend_from_slice(bytes);
                break bytes.len();
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    };
    incoming.consume(count);
    Ok(count)
}

/// Whether more bytes arrive soon. They are added to `held`.
fn goes_on(link: &mut NodeConnection<'_>, held: &mut Vec<u8>) -> Result<bool> {
    link.set_timeout(Duration::from_secs(1))?;
    let has_more = receive_some(link, held, u64::MAX).is_ok();
    link.set_timeout(link.patience)?;
    Ok(has_more)
}

/// A value may hold the mark, because a server uses the same one again. So the end also needs the right checksum.
fn receive_until(link: &mut NodeConnection<'_>, mark: &[u8], out: &mut dyn Write) -> Result<()> {
    let (mut held, mut crc) = (Vec::new(), Crc::default());
    receive_some(link, &mut held, u64::MAX).map_err(|error| broken(link, &error))?;
    loop {
        let passed = held.len().saturating_sub(END_LEN);
        crc.update(&held[..passed]);
        out.write_all(&held[..passed])?;
        held.drain(..passed);
        if held.len() == END_LEN && held[0] == op::EOF && held.ends_with(mark) {
            let mut whole = crc.clone();
            whole.update(&[op::EOF]);
            let (checksum, stated) = (whole.value().to_le_bytes(), &held[1..][..CHECKSUM_LEN]);
            // With `rdbchecksum no` it is zero, and only silence shows the end. Our copy gets a real one either way.
            let is_zero = stated == [0; CHECKSUM_LEN];
            if stated == checksum || (is_zero && !goes_on(link, &mut held)?) {
                return Ok(out.write_all(&[&[op::EOF], &checksum[..]].concat())?);
            }
            if is_zero {
                continue;
            }
        }
        receive_some(link, &mut held, u64::MAX).map_err(|error| broken(link, &error))?;
    }
}

pub(super) fn receive(link: &mut NodeConnection<'_>, transfer: Transfer, out: &mut dyn Write) -> Result<()> {
    let mut left = match transfer {
        Transfer::Mark(mark) => return receive_until(link, &mark, out),
        Transfer::Length(len) => len,
    };
    let mut held = Vec::new();
    while left > 0 {
        left -= receive_some(link, &mut held, left).map_err(|error| broken(link, &error))? as u64;
        out.write_all(&held)?;
        held.clear();
    }
    Ok(())
}
