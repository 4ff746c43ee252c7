//! Go strings: bytes that are nearly always UTF-8, but that `slice` or `"\xff"` can break.

use std::borrow::Cow;
use std::ops::{Deref, Range};
use std::rc::Rc;

/// Enough for any formatted number, so that those need no allocation.
const INLINE: usize = 24;

#[derive(Clone, Debug)]
pub(crate) enum Text<'a> {
    Borrowed(&'a [u8]),
    Inline(u8, [u8; INLINE]),
    Shared(Rc<[u8]>),
}

impl Text<'_> {
    #[inline]
    pub(crate) fn copy_of(bytes: &[u8]) -> Self {
        let mut inline = [0; INLINE];
        match inline.get_mut(..bytes.len()) {
            Some(room) => room.copy_from_slice(bytes),
            None => return Self::Shared(bytes.into()),
        }
        Self::Inline(bytes.len() as u8, inline)
    }

    pub(crate) fn part(&self, range: Range<usize>) -> Self {
        match self {
            Self::Borrowed(bytes) => Self::Borrowed(&bytes[range]),
            _ => Self::copy_of(&self[range]),
        }
    }
}

impl Deref for Text<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Borrowed(bytes) => bytes,
            Self::Inline(length, bytes) => &bytes[..usize::from(*length)],
            Self::Shared(bytes) => bytes,
        }
    }
}

/// Each character, or each byte that is part of none.
pub(crate) fn decode(bytes: &[u8]) -> impl Iterator<Item = Result<char, u8>> {
    bytes.utf8_chunks().flat_map(|chunk| chunk.valid().chars().map(Ok).chain(chunk.invalid().iter().copied().map(Err)))
}

/// The characters as Go sees them: one U+FFFD for every broken byte, where Rust gives one for a run.
pub(crate) fn chars(bytes: &[u8]) -> impl Iterator<Item = char> {
    decode(bytes).map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
}

#[inline]
pub(crate) fn repaired(bytes: &[u8]) -> Cow<'_, str> {
    str::from_utf8(bytes).map_or_else(|_| chars(bytes).collect(), Cow::Borrowed)
}

/// What `write` writes, as a string.
pub(crate) fn written(write: impl FnOnce(&mut Vec<u8>)) -> String {
    let mut bytes = Vec::with_capacity(INLINE);
    write(&mut bytes);
    String::from_utf8(bytes).unwrap_or_else(|broken| chars(broken.as_bytes()).collect())
}

/// Appending text to a byte buffer, which cannot fail.
pub(crate) trait Append {
    fn put(&mut self, text: &str);
    fn put_char(&mut self, c: char);
    fn put_many(&mut self, byte: u8, count: usize);
    /// Decimal digits, with zeros in front to make at least `width`.
    fn put_digits(&mut self, number: u64, width: usize);
    /// Makes `write!` work without a result to ignore.
    fn write_fmt(&mut self, arguments: std::fmt::Arguments<'_>);
}

impl Append for Vec<u8> {
    #[inline]
    fn put(&mut self, text: &str) {
        self.extend_from_slice(text.as_bytes());
    }

    fn put_char(&mut self, c: char) {
        self.put(c.encode_utf8(&mut [0; 4]));
    }

    #[inline]
    fn put_many(&mut self, byte: u8, count: usize) {
        self.resize(self.len() + count, byte);
    }

    #[inline]
    fn put_digits(&mut self, number: u64, width: usize) {
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(number);
        self.put_many(b'0', width.saturating_sub(digits.len()));
        self.put(digits);
    }

    fn write_fmt(&mut self, arguments: std::fmt::Arguments<'_>) {
        let _infallible = std::io::Write::write_fmt(self, arguments);
    }
}
