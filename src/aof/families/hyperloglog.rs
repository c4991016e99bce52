//! HyperLogLogs, which are stored as strings. A client can read those bytes with `GET`, so the runs of the sparse
//! encoding are split and joined exactly as a server does it.

use smallvec::SmallVec;

use crate::aof::args::{Args, CommandError, CommandResult, UNKNOWN_ARGUMENTS};
use crate::aof::effect::{CommandSpec, KeyPositions};
use crate::aof::keyspace::Keyspace;
use crate::codec::hyperloglog::{self, HEADER, REGISTERS, RegisterRun};

pub(crate) const COMMANDS: &[CommandSpec] = &[
    CommandSpec::simple("PFADD", add),
    CommandSpec::new("PFMERGE", KeyPositions::Store, merge),
    CommandSpec::simple("PFCOUNT", refresh_count),
    CommandSpec::new("PFDEBUG", KeyPositions::Second, debug),
];

/// An empty HyperLogLog: the header of the sparse encoding, and one run of zeros that covers all registers.
const EMPTY: &[u8] = b"HYLL\x01\0\0\0\0\0\0\0\0\0\0\0\x7f\xff";
const FORM_AT: usize = 4;
const DENSE: u8 = 0;
const DENSE_LEN: usize = HEADER + REGISTERS * 6 / 8;
/// The bit that marks the cached count as stale. It is in the count's last byte, which is also the header's last byte.
const STALE: u8 = 0x80;
/// The default of `hll-sparse-max-bytes`. With another setting a server would store other bytes, but report the same
/// count.
const LONGEST_SPARSE: usize = 3000;
const HIGHEST_SPARSE_VALUE: u8 = 32;
const LONGEST_VALUE_RUN: usize = 4;
/// After a change, a server tries this many times to join a run with the next one.
const JOINED_RUNS: usize = 5;
const NO_HYPERLOGLOG: CommandError = CommandError::Refused("the value is not a HyperLogLog");

/// MurmurHash64A, with the seed that servers use.
fn hash(bytes: &[u8]) -> u64 {
    const FACTOR: u64 = 0xc6a4_a793_5bd1_e995;
    let stir = |word: u64| word ^ word >> 47;
    let (words, rest) = bytes.as_chunks();
    let mut hash = 0xadc8_3b19 ^ (bytes.len() as u64).wrapping_mul(FACTOR);
    for word in words {
        hash = (hash ^ stir(u64::from_le_bytes(*word).wrapping_mul(FACTOR)).wrapping_mul(FACTOR)).wrapping_mul(FACTOR);
    }
    if !rest.is_empty() {
        hash = (hash ^ rest.iter().rev().fold(0, |word, byte| word << 8 | u64::from(*byte))).wrapping_mul(FACTOR);
    }
    stir(stir(hash).wrapping_mul(FACTOR))
}

fn registers(string: &[u8]) -> CommandResult<Vec<u8>> {
    check(string)?;
    hyperloglog::registers(string).or(Err(NO_HYPERLOGLOG))
}

fn check(string: &[u8]) -> CommandResult {
    let is_sound = hyperloglog::is_hyperloglog(string) && (string[FORM_AT] != DENSE || string.len() == DENSE_LEN);
    if is_sound { Ok(()) } else { Err(NO_HYPERLOGLOG) }
}

fn make_dense(string: &mut Vec<u8>) -> CommandResult {
    let registers = registers(string)?;
    string.truncate(HEADER);
    string[FORM_AT] = DENSE;
    for four in registers.chunks(4) {
        let bits = four.iter().rev().fold(0, |bits, value| bits << 6 | u32::from(*value));
        string.extend_from_slice(&bits.to_le_bytes()[..3]);
    }
    Ok(())
}

fn raise_dense(string: &mut [u8], index: usize, value: u8) {
    let (three, shift) = (&mut string[HEADER + index / 4 * 3..][..3], index % 4 * 6);
    let bits = u32::from_le_bytes([three[0], three[1], three[2], 0]);
    if u32::from(value) > bits >> shift & 63 {
        three.copy_from_slice(&(bits & !(63 << shift) | u32::from(value) << shift).to_le_bytes()[..3]);
        string[HEADER - 1] |= STALE;
    }
}

fn join_runs(string: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOINED_RUNS {
        let Some((run, size)) = RegisterRun::at_start_of(&string[at..]) else { return };
        match RegisterRun::at_start_of(&string[at + size..]) {
            Some((next, _)) if run.value > 0 && next.value == run.value && run.len + next.len <= LONGEST_VALUE_RUN => {
                string.splice(at..at + 2, RegisterRun { len: run.len + next.len, ..run }.bytes());
            }
            _ => at += size,
        }
    }
}

/// Raises a register to `value`, unless it is already at least that high.
fn raise(string: &mut Vec<u8>, index: usize, value: u8) -> CommandResult {
    if string[FORM_AT] != DENSE && value <= HIGHEST_SPARSE_VALUE {
        let (mut before, mut at, mut first) = (HEADER, HEADER, 0);
        let (run, size) = loop {
            let (run, size) = RegisterRun::at_start_of(&string[at..]).ok_or(NO_HYPERLOGLOG)?;
            if index < first + run.len {
                break (run, size);
            }
            (before, at, first) = (at, at + size, first + run.len);
        };
        if run.value >= value {
            return Ok(());
        }
        let parts = [
            RegisterRun { len: index - first, ..run },
            RegisterRun { value, len: 1 },
            RegisterRun { len: first + run.len - index - 1, ..run },
        ];
        let bytes: SmallVec<[u8; 8]> = parts.into_iter().flat_map(RegisterRun::bytes).collect();
        if bytes.len() <= size || string.len() + bytes.len() - size <= LONGEST_SPARSE {
            string.splice(at..at + size, bytes);
            join_runs(string, before);
            string[HEADER - 1] |= STALE;
            return Ok(());
        }
    }
    if string[FORM_AT] != DENSE {
        make_dense(string)?;
    }
    raise_dense(string, index, value);
    Ok(())
}

fn edit_or_new<'k>(keys: &'k mut Keyspace<'_>, name: &[u8]) -> CommandResult<&'k mut Vec<u8>> {
    let is_new = !keys.exists(name)?;
    let string = keys.edit_or_new::<Vec<u8>>(name)?;
    if is_new {
        string.extend_from_slice(EMPTY);
        string[HEADER - 1] |= STALE;
    }
    check(string)?;
    Ok(string)
}

fn add(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    let string = edit_or_new(keys, args.word()?)?;
    for element in args.0 {
        let hash = hash(element);
        raise(string, hash as usize % REGISTERS, (hash >> 14 | 1 << 50).trailing_zeros() as u8 + 1)?;
    }
    Ok(())
}

fn merge(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let (names, mut highest, mut is_dense) = (args.rest()?, vec![0; REGISTERS], false);
    for source in keys.read_all::<Vec<u8>>(names)?.into_iter().flatten() {
        for (highest, value) in highest.iter_mut().zip(registers(source)?) {
            *highest = value.max(*highest);
        }
        is_dense |= source[FORM_AT] == DENSE;
    }
    let string = edit_or_new(keys, names[0])?;
    if is_dense {
        make_dense(string)?;
    }
    for (index, value) in highest.into_iter().enumerate().filter(|(_, value)| *value > 0) {
        raise(string, index, value)?;
    }
    string[HEADER - 1] |= STALE;
    Ok(())
}

/// Applies `PFCOUNT`, which a server logs because it updates the cached count. With several keys it caches nothing.
fn refresh_count(keys: &mut Keyspace<'_>, args: Args<'_>) -> CommandResult {
    let [name] = args.0 else { return Ok(()) };
    let Some(string) = keys.edit::<Vec<u8>>(name)? else { return Ok(()) };
    let registers = registers(string)?;
    if string[HEADER - 1] & STALE != 0 {
        let count = hyperloglog::count(&registers).or(Err(NO_HYPERLOGLOG))?;
        string[HEADER - 8..HEADER].copy_from_slice(&count.to_le_bytes());
    }
    Ok(())
}

fn debug(keys: &mut Keyspace<'_>, mut args: Args<'_>) -> CommandResult {
    if !args.flag("TODENSE") && !args.flag("GETREG") {
        return Err(UNKNOWN_ARGUMENTS);
    }
    keys.edit::<Vec<u8>>(args.word()?)?.map_or(Ok(()), make_dense)
}
