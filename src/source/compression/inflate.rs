//! Decompresses one gzip member through zlib's C interface. Only that interface can stop between two deflate blocks,
//! and resume there later.

use std::ffi::{CStr, c_int};
use std::io::{self, BufRead};

use libz_rs_sys as z;

/// The number of bytes that deflate data can refer back.
const WINDOW: usize = 32 << 10;
/// The length of a gzip member's trailer, which holds its CRC and its size.
const TRAILER: usize = 8;
/// This mask and the next two select parts of zlib's `data_type` field.
const UNUSED_BITS: c_int = 7;
const IN_LAST_BLOCK: c_int = 64;
const BETWEEN_BLOCKS: c_int = 128;

pub(crate) struct Inflater {
    /// The stream is boxed because zlib keeps its address.
    stream: Box<z::z_stream>,
    /// The number of bytes of the member's trailer that are still to be skipped. It is 0 if zlib reads the trailer
    /// itself.
    trailer: usize,
    has_ended: bool,
}

// SAFETY: the stream's state belongs to this value alone, and zlib ties it to no thread.
unsafe impl Send for Inflater {}

impl Inflater {
    fn with_window_bits(bits: c_int, trailer: usize) -> io::Result<Self> {
        let mut stream = Box::new(z::z_stream::default());
        // SAFETY: the stream is a fresh one, and the version and size are those of this very library.
        let status =
            unsafe { z::inflateInit2_(&mut *stream, bits, z::zlibVersion(), size_of::<z::z_stream>() as c_int) };
        if status == z::Z_OK {
            Ok(Self { stream, trailer, has_ended: false })
        } else {
            Err(io::ErrorKind::OutOfMemory.into())
        }
    }

    /// Starts at the header of a member. zlib verifies the member's CRC.
    pub(crate) fn new() -> io::Result<Self> {
        Self::with_window_bits(15 + 16, 0)
    }

    /// Resumes between two deflate blocks. The next block starts with the top `bits` bits of `byte`.
    pub(crate) fn resume(bits: u8, byte: u8, window: &[u8]) -> io::Result<Self> {
        let mut inflater = Self::with_window_bits(-15, TRAILER)?;
        let (bits, stream) = (c_int::from(bits) & UNUSED_BITS, &mut *inflater.stream);
        // SAFETY: the stream is initialised, and the window's pointer and length are those of a slice.
        let is_set = unsafe {
            z::inflatePrime(stream, bits, c_int::from(byte) >> (8 - bits)) == z::Z_OK
                && z::inflateSetDictionary(stream, window.as_ptr(), window.len().min(WINDOW) as u32) == z::Z_OK
        };
        if is_set { Ok(inflater) } else { Err(io::Error::other("cannot go on in the middle")) }
    }

    /// Returns the number of bits of the last consumed byte that belong to the next deflate block. Returns `None`
    /// unless the last read ended between two blocks.
    pub(crate) fn boundary(&self) -> Option<u8> {
        let state = self.stream.data_type;
        (!self.has_ended && state & (BETWEEN_BLOCKS | IN_LAST_BLOCK) == BETWEEN_BLOCKS)
            .then_some((state & UNUSED_BITS) as u8)
    }

    pub(crate) fn window(&self) -> Vec<u8> {
        let (mut window, mut len) = (vec![0; WINDOW], 0);
        // SAFETY: the stream is initialised, and zlib writes at most one window, for which there is room.
        unsafe { z::inflateGetDictionary(&*self.stream, window.as_mut_ptr(), &mut len) };
        window.truncate(len as usize);
        window
    }

    /// Decompresses at most to the end of a deflate block, and returns 0 at the end of the member. It can be called
    /// again after an error from `input`.
    pub(crate) fn read(&mut self, input: &mut dyn BufRead, out: &mut [u8]) -> io::Result<usize> {
        while !self.has_ended {
            let packed = input.fill_buf()?;
            let is_dry = packed.is_empty();
            let (offered, room) = (packed.len().min(1 << 30), out.len().min(1 << 30));
            let stream = &mut *self.stream;
            (stream.next_in, stream.avail_in) = (packed.as_ptr(), offered as u32);
            (stream.next_out, stream.avail_out) = (out.as_mut_ptr(), room as u32);
            // SAFETY: the stream is initialised, and both of its buffers are slices that outlive the call.
            let status = unsafe { z::inflate(stream, z::Z_BLOCK) };
            input.consume(offered - stream.avail_in as usize);
            let count = room - stream.avail_out as usize;
            match status {
                z::Z_STREAM_END => self.has_ended = true,
                z::Z_OK => {}
                z::Z_BUF_ERROR if !is_dry => {}
                z::Z_MEM_ERROR => return Err(io::ErrorKind::OutOfMemory.into()),
                // Return the bytes before the damage first. The next call gets the error again.
                _ if count > 0 => {}
                _ => return Err(self.zlib_error()),
            }
            if count > 0 {
                return Ok(count);
            }
        }
        while self.trailer > 0 {
            let count = input.fill_buf()?.len().min(self.trailer);
            if count == 0 {
                return Err(self.zlib_error());
            }
            input.consume(count);
            self.trailer -= count;
        }
        Ok(0)
    }

    fn zlib_error(&self) -> io::Error {
        if self.stream.msg.is_null() {
            return io::Error::other("unexpected end of file");
        }
        // SAFETY: zlib's messages are static strings that end in a NUL.
        io::Error::other(unsafe { CStr::from_ptr(self.stream.msg) }.to_string_lossy().trim_end_matches('\0').to_owned())
    }
}

impl Drop for Inflater {
    fn drop(&mut self) {
        // SAFETY: the stream is initialised, and is not used again.
        unsafe { z::inflateEnd(&mut *self.stream) };
    }
}
