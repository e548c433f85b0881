//! What servers have said of their own types, by gRPC's server reflection.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::OnceLock;

use prost_reflect::DescriptorPool;
use prost_reflect::prost::Message;
use prost_reflect::prost_types::FileDescriptorProto;

use super::builtin;
use super::link::link;
use super::wire::{Payload, Reader};
use crate::limits;

const FILE_DESCRIPTOR_RESPONSE: u32 = 4;
const FILE_DESCRIPTOR_PROTO: u32 = 1;
/// Linking costs about as much for an empty file as for one of this size.
const LEAST_FILE_COST: usize = 4096;

/// Whether the responses of a call to this `:path` may hold descriptors.
pub fn is_reflection(path: &[u8]) -> bool {
    let version = path.strip_prefix(b"/grpc.reflection.");
    let version = version.and_then(|it| it.strip_suffix(b".ServerReflection/ServerReflectionInfo"));
    matches!(version, Some(b"v1" | b"v1alpha"))
}

/// The descriptors of all servers.
#[derive(Debug, Default)]
pub(super) struct Reflected {
    servers: BTreeMap<SocketAddr, Server>,
    /// Bytes of descriptors, counted again each time that they have to be linked anew.
    cost: usize,
}

#[derive(Debug, Default)]
struct Server {
    /// By name. The first version of a file stays.
    files: BTreeMap<String, FileDescriptorProto>,
    cost: usize,
    pool: OnceLock<DescriptorPool>,
}

impl Reflected {
    /// Takes a `ServerReflectionResponse`. Returns whether it held a file that is new.
    pub fn learn(&mut self, address: SocketAddr, response: &[u8]) -> bool {
        let mut is_new = false;
        let answers = delimited(Reader::new(response), FILE_DESCRIPTOR_RESPONSE);
        for bytes in answers.flat_map(|answer| delimited(answer, FILE_DESCRIPTOR_PROTO)) {
            let cost = bytes.rest.len().max(LEAST_FILE_COST);
            if self.cost + cost > limits::REFLECTION_BYTES {
                continue;
            }
            let Ok(mut file) = FileDescriptorProto::decode(bytes.rest) else { continue };
            let server = self.servers.entry(address).or_default();
            if !server.files.contains_key(file.name()) {
                file.source_code_info = None;
                server.files.insert(file.name().to_owned(), file);
                self.cost += cost + server.pool.take().map_or(0, |_| server.cost);
                server.cost += cost;
                is_new = true;
            }
        }
        is_new
    }

    pub fn pool(&self, address: SocketAddr) -> Option<DescriptorPool> {
        let Server { files, pool, .. } = self.servers.get(&address)?;
        Some(pool.get_or_init(|| link(files.values().cloned(), builtin::pool()).0).clone())
    }
}

/// The contents of each field with this number.
fn delimited(mut message: Reader<'_>, number: u32) -> impl Iterator<Item = Reader<'_>> {
    std::iter::from_fn(move || message.record()).filter_map(move |record| match record.payload {
        Payload::Delimited(content) if record.number == number => Some(content),
        _ => None,
    })
}
