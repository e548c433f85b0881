//! Undoes content codings as the bytes arrive (RFC 9110 §8.4.1).

use brotli_decompressor::{BrotliDecompressStream, BrotliResult, BrotliState, StandardAlloc};
use flate2::{Decompress, FlushDecompress, Status};
use zstd::stream::raw::{DParameter, Decoder, Operation};

use crate::body::Problem;
use crate::body::inflate::{self, Coding, DEFLATE_WINDOW_BITS, GZIP_MAGIC};
use crate::limits;

/// Roughly what a decoder holds beside its window.
const STATE_BYTES: usize = 48 * 1024;

type Brotli = BrotliState<StandardAlloc, StandardAlloc, StandardAlloc>;

/// The decoder of one coding.
enum State {
    /// At the start, or after a gzip member. The first two bytes tell what follows.
    Waiting(Vec<u8>),
    Deflate(Box<Decompress>),
    Brotli(Box<Brotli>),
    Zstd(Decoder<'static>),
    /// As in browsers, what follows the stream is ignored.
    Over,
}

/// One coding of a body.
struct Layer {
    coding: Coding,
    state: State,
    written: usize,
}

/// What one call of a decoder did.
struct Step {
    read: usize,
    written: usize,
    is_sound: bool,
}

impl Layer {
    fn start(&self, first: &[u8]) -> Option<State> {
        Some(match self.coding {
            Coding::Gzip if self.written > 0 && first != GZIP_MAGIC => State::Over,
            Coding::Gzip => State::Deflate(Decompress::new_gzip(DEFLATE_WINDOW_BITS).into()),
            Coding::Deflate => {
                State::Deflate(Decompress::new(inflate::has_zlib_header(first)).into())
            }
            Coding::Brotli => {
                let alloc = StandardAlloc::default;
                State::Brotli(Brotli::new_strict(alloc(), alloc(), alloc()).into())
            }
            Coding::Zstd => {
                let mut decoder = Decoder::new().ok()?;
                decoder.set_parameter(DParameter::WindowLogMax(limits::ZSTD_WINDOW_LOG)).ok()?;
                State::Zstd(decoder)
            }
        })
    }

    fn step(&mut self, input: &[u8], output: &mut [u8]) -> Step {
        match &mut self.state {
            State::Waiting(_) => Step { read: 0, written: 0, is_sound: true },
            State::Over => Step { read: input.len(), written: 0, is_sound: true },
            State::Deflate(stream) => {
                let before = (stream.total_in(), stream.total_out());
                let status = stream.decompress(input, output, FlushDecompress::None);
                let read = (stream.total_in() - before.0) as usize;
                let written = (stream.total_out() - before.1) as usize;
                if matches!(status, Ok(Status::StreamEnd)) {
                    let is_gzip = matches!(self.coding, Coding::Gzip);
                    self.state = if is_gzip { State::Waiting(Vec::new()) } else { State::Over };
                }
                Step { read, written, is_sound: status.is_ok() }
            }
            State::Brotli(state) => {
                let (mut read, mut written) = (0, 0);
                let result = BrotliDecompressStream(
                    &mut input.len(),
                    &mut read,
                    input,
                    &mut output.len(),
                    &mut written,
                    output,
                    &mut 0,
                    state,
                );
                if matches!(result, BrotliResult::ResultSuccess) {
                    self.state = State::Over;
                }
                Step { read, written, is_sound: !matches!(result, BrotliResult::ResultFailure) }
            }
            State::Zstd(decoder) => match decoder.run_on_buffers(input, output) {
                Ok(it) => Step { read: it.bytes_read, written: it.bytes_written, is_sound: true },
                Err(_) => Step { read: 0, written: 0, is_sound: false },
            },
        }
    }
}

/// All the codings of one body, the outermost first.
pub(super) struct Codings {
    layers: Vec<Layer>,
    /// Inflated bytes that the input so far has earned.
    allowance: usize,
}

impl Codings {
    /// `list` is a comma list. `Ok(None)` if it changes nothing.
    pub fn new(list: &[u8]) -> Result<Option<Self>, Problem> {
        let mut layers = Vec::new();
        for (depth, name) in inflate::names(list).enumerate() {
            if depth == limits::COMPRESSION_DEPTH {
                let message = format!("the body passes the limit of {depth} compression layers");
                return Err(Problem { message, is_limit: true });
            }
            let coding = Coding::named(name).ok_or_else(|| {
                let name = inflate::shown_name(name);
                let message =
                    format!("the body is encoded with `{name}`, which h2scope cannot undo");
                Problem { message, is_limit: false }
            })?;
            layers.push(Layer { coding, state: State::Waiting(Vec::new()), written: 0 });
        }
        Ok((!layers.is_empty()).then_some(Self { layers, allowance: limits::BODY_EXPANSION_SLACK }))
    }

    pub fn memory(&self) -> usize {
        let window = |layer: &Layer| match layer.state {
            State::Brotli(_) | State::Zstd(_) => layer.written.min(1 << limits::ZSTD_WINDOW_LOG),
            _ => 0,
        };
        self.layers.iter().map(|layer| STATE_BYTES + window(layer)).sum()
    }

    /// What came out before an error is still passed on.
    pub fn push(&mut self, bytes: &[u8], out: &mut dyn FnMut(&[u8])) -> Result<(), Problem> {
        let earned = bytes.len().saturating_mul(limits::BODY_EXPANSION);
        self.allowance = self.allowance.saturating_add(earned);
        feed(&mut self.layers, bytes, &mut self.allowance, out)
    }
}

fn feed(
    layers: &mut [Layer],
    mut bytes: &[u8],
    allowance: &mut usize,
    out: &mut dyn FnMut(&[u8]),
) -> Result<(), Problem> {
    let corrupt = || Problem { message: "the compressed body is corrupt".into(), is_limit: false };
    let mut buffer = [0; 8 * 1024];
    loop {
        let Some((layer, inner)) = layers.split_first_mut() else {
            out(bytes);
            return Ok(());
        };
        if let State::Waiting(first) = &mut layer.state {
            first.extend(bytes.split_off(..bytes.len().min(2 - first.len())).unwrap_or_default());
            let Ok(first) = <[u8; 2]>::try_from(&first[..]) else { return Ok(()) };
            layer.state = layer.start(&first).ok_or_else(corrupt)?;
            feed(layers, &first, allowance, out)?;
            continue;
        }
        let Step { read, written, is_sound } = layer.step(bytes, &mut buffer);
        bytes = &bytes[read..];
        layer.written = layer.written.saturating_add(written);
        *allowance = allowance.checked_sub(written).ok_or_else(|| {
            let times = limits::BODY_EXPANSION;
            let message =
                format!("the body passes the limit of inflating to {times} times its size");
            Problem { message, is_limit: true }
        })?;
        if written > 0 {
            feed(inner, &buffer[..written], allowance, out)?;
        }
        match (is_sound, read + written) {
            (false, _) => return Err(corrupt()),
            (true, 0) => return Ok(()),
            _ if bytes.is_empty() && written < buffer.len() => return Ok(()),
            _ => {}
        }
    }
}
