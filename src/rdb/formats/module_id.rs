//! The 64-bit ID of a module type: a name of nine characters, followed by 10 bits for the encoding version.

const ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
/// The ID of a module type's name, with encoding version 0. The name must have nine characters.
pub const fn id_of(name: &[u8]) -> Option<u64> {
    if name.len() != 9 {
        return None;
    }
    let mut id = 0;
    let mut i = 0;
    while i < 9 {
        let mut digit = 0;
        while ALPHABET[digit] != name[i] {
            digit += 1;
            if digit == 64 {
                return None;
            }
        }
        id = id << 6 | digit as u64;
        i += 1;
    }
    Some(id << 10)
}

pub(crate) fn name_of(id: u64) -> String {
    (0..9).map(|i| char::from(ALPHABET[(id >> (58 - 6 * i)) as usize & 63])).collect()
}

pub(crate) fn encver_of(id: u64) -> u64 {
    id & 1023
}
