//! The TLS messages in one sender's CRYPTO frames, at one level (RFC 9001 §4.1.3).

use super::assembler::{Assembler, Origin};
use crate::limits;
use crate::tls::Message;

const MESSAGE_HEADER_LEN: usize = 4;
/// A hello's version and random.
const HELLO_START: usize = 34;
const ENCRYPTED_EXTENSIONS: u8 = 8;

/// Reads the hellos and EncryptedExtensions, and passes over what follows them.
#[derive(Debug, Default)]
pub(super) struct CryptoStream {
    assembler: Assembler,
    /// The current message so far.
    message: Vec<u8>,
    is_done: bool,
}

impl CryptoStream {
    pub fn push(
        &mut self,
        offset: u64,
        bytes: &[u8],
        origin: Origin,
        mut read: impl FnMut(&Message<'_>),
    ) {
        if self.is_done {
            return;
        }
        let Self { assembler, message, is_done } = self;
        let mut before = message.len();
        assembler.push(offset, bytes, origin, &mut |chunk, _| message.extend(chunk.bytes));
        while let Some((&[kind, high, middle, low], rest)) = message.split_first_chunk()
            && !*is_done
        {
            let len = u32::from_be_bytes([0, high, middle, low]) as usize;
            let Some(body) = rest.get(..len) else {
                // The random alone names the secrets, even if the rest is never captured.
                if before < MESSAGE_HEADER_LEN + HELLO_START && rest.len() >= HELLO_START {
                    read(&Message { kind, body: rest, is_whole: false });
                }
                break;
            };
            read(&Message { kind, body, is_whole: true });
            *is_done = kind >= ENCRYPTED_EXTENSIONS || len < HELLO_START;
            (*message, before) = (rest[len..].to_vec(), 0);
        }
        if self.is_done || self.memory() > limits::QUIC_CRYPTO_BYTES {
            *self = Self { is_done: true, ..Self::default() };
        }
    }

    pub fn memory(&self) -> usize {
        self.assembler.memory + self.message.len()
    }
}
