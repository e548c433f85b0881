//! What servers have said of their own types, by gRPC's server reflection.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::OnceLock;

use prost_reflect::DescriptorPool;
use prost_reflect::prost::Message;
use prost_reflect::prost_types::FileDescriptorProto;

use super::link::{Effort, link};
use super::wire::{Payload, Reader};
use super::{builtin, extent};
use crate::limits;

const FILE_DESCRIPTOR_RESPONSE: u32 = 4;
const FILE_DESCRIPTOR_PROTO: u32 = 1;
/// Linking costs about as much for an empty file as for one of this size.
const LEAST_FILE_COST: usize = 4096;
/// The work that one server's refused files, extensions and public imports may cause.
const LINKING_BYTES: usize = 4 * limits::REFLECTION_BYTES;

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
    /// What the descriptors weigh, counted again each time that they have to be linked anew.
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
            let Some((bytes, cost)) = extent::weigh_descriptor(bytes.rest) else { continue };
            let cost = cost.max(LEAST_FILE_COST);
            if self.cost.saturating_add(cost) > limits::REFLECTION_BYTES {
                continue;
            }
            let Ok(file) = FileDescriptorProto::decode(&*bytes) else { continue };
            let server = self.servers.entry(address).or_default();
            if !server.files.contains_key(file.name()) {
                server.files.insert(file.name().to_owned(), file);
                self.cost += cost + server.pool.take().map_or(0, |_| server.cost);
                server.cost += cost;
                is_new = true;
            }
        }
        is_new
    }

    pub fn pool(&self, address: SocketAddr) -> Option<DescriptorPool> {
        let Server { files, pool, cost } = self.servers.get(&address)?;
        let effort = Effort { left: LINKING_BYTES, pool_cost: *cost };
        Some(pool.get_or_init(|| link(files.values().cloned(), builtin::pool(), effort).0).clone())
    }
}

/// The contents of each field with this number.
fn delimited(mut message: Reader<'_>, number: u32) -> impl Iterator<Item = Reader<'_>> {
    std::iter::from_fn(move || message.record()).filter_map(move |record| match record.payload {
        Payload::Delimited(content) if record.number == number => Some(content),
        _ => None,
    })
}
