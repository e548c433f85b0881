//! The limits among an end's transport parameters (RFC 9000 §18.2).

use super::wire::Input;
use crate::tls::Message;

/// RFC 9001 §8.2, and the number that the drafts used.
const EXTENSIONS: [u16; 2] = [0x39, 0xffa5];

/// What one end allows its peer at first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parameters {
    pub max_data: u64,
    /// On the bidirectional streams that it opens itself.
    pub max_stream_data_local: u64,
    /// On those that its peer opens.
    pub max_stream_data_remote: u64,
    /// Bidirectional ones.
    pub max_streams: u64,
}

impl Parameters {
    pub(super) fn of(message: &Message<'_>) -> Option<Self> {
        let mut input = Input(EXTENSIONS.into_iter().find_map(|kind| message.extension(kind))?);
        let mut parameters = Self::default();
        while !input.0.is_empty() {
            let (id, mut value) = (input.varint()?, Input(input.string()?));
            match id {
                0x04 => parameters.max_data = value.varint()?,
                0x05 => parameters.max_stream_data_local = value.varint()?,
                0x06 => parameters.max_stream_data_remote = value.varint()?,
                0x08 => parameters.max_streams = value.varint()?,
                _ => {}
            }
        }
        Some(parameters)
    }
}
