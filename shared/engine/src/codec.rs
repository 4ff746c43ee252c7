//! The envelope of every stored body: a kind, a format version, and a checksummed zstd frame.
//!
//! Most payloads are postcard, which has no field names. Any change to a stored type is therefore a new format: raise
//! its version, keep the old types to decode and convert, and add a fixture.

use std::cell::RefCell;
use std::io::{self, BufWriter, IntoInnerError, Write};

use serde::Serialize;
use serde::de::DeserializeOwned;
use zstd::bulk::Decompressor;
use zstd::stream::write::Encoder;
use zstd::zstd_safe::{CCtx, CParameter, ResetDirective, get_error_name};

use crate::{GroupState, HistoryBatch, format_1};

const MAGIC: [u8; 2] = *b"NB";
const HEADER: usize = 4;
/// How much of a payload is handed to the compressor at a time.
const PIECE: usize = 32 << 10;
/// No state that a tick can write is larger, so a frame that claims more is damaged.
const LARGEST_PAYLOAD: u64 = 4 << 30;

/// A kind of stored body and the version of it that this release writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format {
    /// Tells kinds apart.
    pub kind: u8,
    /// Counts from one.
    pub version: u8,
}

/// Why a stored body cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CodecError {
    /// A later release wrote it.
    #[error("it has format version {found} and this release reads up to {known}: upgrade Nightbell")]
    Newer {
        /// The version stored.
        found: u8,
        /// The newest version known.
        known: u8,
    },
    /// It is not what was written.
    #[error("it is damaged ({0}): restore it from a backup, or remove it to start afresh")]
    Damaged(String),
    /// It could not be encoded.
    #[error("it cannot be encoded: {0}")]
    Unwritable(String),
}

/// A type that is stored as postcard.
pub trait Stored: Serialize + DeserializeOwned {
    /// Its kind and current version.
    const FORMAT: Format;

    /// The body to store.
    fn encode(&self) -> Result<Vec<u8>, CodecError> {
        encode(self)
    }

    /// Reads a stored body.
    fn decode(body: &[u8]) -> Result<Self, CodecError> {
        decode(body)
    }
}

// The overrides compile a group's encoding here, where the release profile optimises for speed.
impl Stored for GroupState {
    const FORMAT: Format = Format { kind: b'G', version: 3 };

    fn encode(&self) -> Result<Vec<u8>, CodecError> {
        encode(self)
    }

    fn decode(body: &[u8]) -> Result<Self, CodecError> {
        match version(body) {
            Some(1) => decode_as::<format_1::GroupState>(Self::FORMAT, body).map(Self::from),
            // Version 3 has one more field at the end, and a zero byte is its `None`.
            Some(2) => parse(&[open(Self::FORMAT, body)?, vec![0]].concat()),
            _ => decode(body),
        }
    }
}

// Each version only has more reasons, so it reads the earlier ones as they are.
impl Stored for HistoryBatch {
    const FORMAT: Format = Format { kind: b'H', version: 3 };
}

fn encode<T: Stored>(value: &T) -> Result<Vec<u8>, CodecError> {
    // The frame states its size. It is then compressed piece by piece, so a big state is not in memory twice.
    let size = postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default());
    let size = size.map_err(|error| CodecError::Unwritable(error.to_string()))?;
    envelop(T::FORMAT, size, |frame| {
        postcard::to_io(value, BufWriter::with_capacity(size.min(PIECE), frame))
            .map_err(io::Error::other)?
            .into_inner()
            .map(drop)
            .map_err(IntoInnerError::into_error)
    })
}

fn decode<T: Stored>(body: &[u8]) -> Result<T, CodecError> {
    decode_as(T::FORMAT, body)
}

/// Reads a body of this kind as the type that its [`version`] had.
pub fn decode_as<T: DeserializeOwned>(format: Format, body: &[u8]) -> Result<T, CodecError> {
    parse(&open(format, body)?)
}

fn parse<T: DeserializeOwned>(payload: &[u8]) -> Result<T, CodecError> {
    postcard::from_bytes(payload).map_err(|error| CodecError::Damaged(error.to_string()))
}

/// The format version that a body states.
pub fn version(body: &[u8]) -> Option<u8> {
    body.get(HEADER - 1).copied()
}

thread_local! {
    // Setting up a context costs more than compressing a small group.
    static COMPRESSOR: RefCell<CCtx<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// The envelope around the `size` bytes that `fill` writes.
fn envelop(
    format: Format,
    size: usize,
    fill: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<Vec<u8>, CodecError> {
    let header = [&MAGIC[..], &[format.kind, format.version]].concat();
    let body = COMPRESSOR.with_borrow_mut(|context| {
        // The last frame may have been left unfinished.
        context.reset(ResetDirective::SessionOnly).map_err(|code| io::Error::other(get_error_name(code)))?;
        let mut frame = Encoder::with_context(header, context);
        frame.set_parameter(CParameter::CompressionLevel(1))?;
        frame.include_checksum(true)?;
        frame.set_pledged_src_size(Some(size as u64))?;
        fill(&mut frame)?;
        frame.finish()
    });
    body.map_err(|error| CodecError::Unwritable(error.to_string()))
}

/// Wraps a payload in the envelope.
pub fn seal(format: Format, payload: &[u8]) -> Result<Vec<u8>, CodecError> {
    envelop(format, payload.len(), |frame| frame.write_all(payload))
}

/// Takes a payload out of the envelope.
pub fn open(format: Format, body: &[u8]) -> Result<Vec<u8>, CodecError> {
    let damaged = |why: &str| CodecError::Damaged(why.to_owned());
    let (header, frame) = body.split_first_chunk::<HEADER>().ok_or_else(|| damaged("too short"))?;
    match *header {
        [a, b, kind, version] if [a, b] != MAGIC || kind != format.kind || version == 0 => {
            return Err(damaged("unknown header"));
        }
        [.., found] if found > format.version => return Err(CodecError::Newer { found, known: format.version }),
        _ => {}
    }
    let size = zstd::zstd_safe::get_frame_content_size(frame).ok().flatten().filter(|&size| size <= LARGEST_PAYLOAD);
    let size = size.and_then(|size| usize::try_from(size).ok()).ok_or_else(|| damaged("bad frame"))?;
    let mut payload = Vec::new();
    payload.try_reserve_exact(size).map_err(|_| damaged("too large"))?;
    DECOMPRESSOR
        .with_borrow_mut(|decompressor| decompressor.decompress_to_buffer(frame, &mut payload))
        .map_err(|error| damaged(&error.to_string()))?;
    Ok(payload)
}
