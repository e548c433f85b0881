//! What servers have said of their own types, by gRPC's server reflection.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::OnceLock;

use prost_reflect::DescriptorPool;
use prost_reflect::prost::Message;
use prost_reflect::prost_types::FileDescriptorProto;

use super::link::{Effort, Rejected, link};
use super::wire::{Payload, Reader};
use super::{builtin, extent};
use crate::limits;
use crate::text::excerpt;

const FILE_DESCRIPTOR_RESPONSE: u32 = 4;
const FILE_DESCRIPTOR_PROTO: u32 = 1;
/// Linking costs about as much for an empty file as for one of this size.
const LEAST_FILE_COST: usize = 4096;
/// The work that one server's refused files, extensions and public imports may cause.
const LINKING_BYTES: usize = 4 * limits::REFLECTION_BYTES;
/// Replicas of one service all have the same fault.
const WARNED_SERVERS: usize = 3;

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
    has_left_out: bool,
}

#[derive(Debug, Default)]
struct Server {
    /// By name. The first version of a file stays.
    files: BTreeMap<String, FileDescriptorProto>,
    cost: usize,
    linked: OnceLock<Linked>,
}

/// What came of a server's files.
#[derive(Debug)]
struct Linked {
    pool: DescriptorPool,
    first_rejected: Option<Rejected>,
}

impl Server {
    fn linked(&self) -> &Linked {
        self.linked.get_or_init(|| {
            let effort = Effort { left: LINKING_BYTES, pool_cost: self.cost };
            let (pool, rejected) = link(self.files.values().cloned(), builtin::pool(), effort);
            Linked { pool, first_rejected: rejected.into_iter().next() }
        })
    }
}

impl Reflected {
    /// Takes a `ServerReflectionResponse`. Returns whether it held a file that is new.
    pub fn learn(&mut self, address: SocketAddr, response: &[u8]) -> bool {
        let mut is_new = false;
        let answers = delimited(Reader::new(response), FILE_DESCRIPTOR_RESPONSE);
        for bytes in answers.flat_map(|answer| delimited(answer, FILE_DESCRIPTOR_PROTO)) {
            let Some((file, cost)) = self.decode(bytes.rest) else {
                self.has_left_out = true;
                continue;
            };
            let server = self.servers.entry(address).or_default();
            if !server.files.contains_key(file.name()) {
                server.files.insert(file.name().to_owned(), file);
                self.cost += cost + server.linked.take().map_or(0, |_| server.cost);
                server.cost += cost;
                is_new = true;
            }
        }
        is_new
    }

    /// With its cost, if there is room for that.
    fn decode(&self, bytes: &[u8]) -> Option<(FileDescriptorProto, usize)> {
        let (bytes, cost) = extent::weigh_descriptor(bytes)?;
        let cost = cost.max(LEAST_FILE_COST);
        let has_room = self.cost.saturating_add(cost) <= limits::REFLECTION_BYTES;
        has_room.then(|| FileDescriptorProto::decode(&*bytes).ok())?.map(|file| (file, cost))
    }

    pub fn pool(&self, address: SocketAddr) -> Option<DescriptorPool> {
        Some(self.servers.get(&address)?.linked().pool.clone())
    }

    /// Why types that were reflected are missing.
    pub fn warnings(&self) -> Vec<String> {
        let rejected = self.servers.iter().filter_map(|(address, server)| {
            let Rejected { file, cause, .. } = server.linked().first_rejected.as_ref()?;
            let [file, cause] = [file, cause].map(|text| excerpt(text.as_bytes()));
            Some(format!(
                "the reflection of {address} has a file that cannot be used, {file}: {cause}"
            ))
        });
        let left_out = self.has_left_out.then(|| {
            "some descriptors from reflection are corrupt or pass a limit, and are not used"
                .to_owned()
        });
        rejected.take(WARNED_SERVERS).chain(left_out).collect()
    }
}

/// The contents of each field with this number.
fn delimited(mut message: Reader<'_>, number: u32) -> impl Iterator<Item = Reader<'_>> {
    std::iter::from_fn(move || message.record()).filter_map(move |record| match record.payload {
        Payload::Delimited(content) if record.number == number => Some(content),
        _ => None,
    })
}
