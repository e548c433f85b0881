//! The limits and ids among an end's transport parameters (RFC 9000 §18.2).

use super::header::Cid;
use super::wire::Input;
use crate::tls::Message;

/// RFC 9001 §8.2, and the number that the drafts used.
const EXTENSIONS: [u16; 2] = [0x39, 0xffa5];

/// What one end allows its peer at first.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parameters {
    /// In milliseconds; 0 for none.
    pub max_idle_timeout: u64,
    pub max_data: u64,
    /// On the bidirectional streams that it opens itself.
    pub max_stream_data_local: u64,
    /// On those that its peer opens.
    pub max_stream_data_remote: u64,
    /// Bidirectional ones.
    pub max_streams: u64,
}

fn all<'a>(message: &Message<'a>) -> Option<impl Iterator<Item = (u64, Input<'a>)> + use<'a>> {
    let mut input = Input(EXTENSIONS.into_iter().find_map(|kind| message.extension(kind))?);
    Some(std::iter::from_fn(move || Some((input.varint()?, Input(input.string()?)))))
}

/// A server's reset tokens: for the id of the handshake, and with the id of its preferred address.
pub(super) fn issued_ids(message: &Message<'_>) -> Vec<(Option<Cid>, [u8; 16])> {
    /// IPv4 and IPv6, each with a port.
    const ADDRESSES_LEN: u64 = 4 + 2 + 16 + 2;
    let issued = |(id, mut value): (u64, Input<'_>)| match id {
        0x02 => Some((None, *value.0.first_chunk()?)),
        0x0d => {
            value.take(ADDRESSES_LEN)?;
            Some((Cid::new(value.short_string()?), *value.0.first_chunk()?))
        }
        _ => None,
    };
    all(message).into_iter().flatten().filter_map(issued).take(2).collect()
}

impl Parameters {
    pub(super) fn of(message: &Message<'_>) -> Option<Self> {
        let mut parameters = Self::default();
        for (id, mut value) in all(message)? {
            match id {
                0x01 => parameters.max_idle_timeout = value.varint()?,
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
