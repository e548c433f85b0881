//! Finds the type of a message: among the user's, the server's own, and the built-in ones.

use std::net::SocketAddr;
use std::sync::{Arc, LazyLock, OnceLock, PoisonError, RwLock};

use prost_reflect::{DescriptorPool, MessageDescriptor, MethodDescriptor};

use super::builtin;
use super::reflection::{Reflected, is_reflection};
use super::typed::{Decoder, Misfit, Typed};
use crate::flow::Role;

/// All that a run knows of types. Clones are cheap, and share what is learnt by reflection.
#[derive(Clone, Debug, Default)]
pub struct Schemas {
    given: Option<DescriptorPool>,
    reflected: Arc<RwLock<Reflected>>,
    /// Learns all that there is to learn, when a type is first looked for.
    read_ahead: Option<Arc<ReadAhead>>,
}

type ReadAhead = LazyLock<(), Box<dyn FnOnce() + Send>>;

/// The types that hold for one server. The default has only the built-in ones.
#[derive(Clone, Debug, Default)]
pub struct Schema {
    given: Option<DescriptorPool>,
    reflected: OnceLock<Option<DescriptorPool>>,
    /// Where to get that, if it is not here yet.
    pending: Option<(Schemas, SocketAddr)>,
}

/// A method of a gRPC service.
#[derive(Clone, Debug)]
pub struct Method {
    descriptor: MethodDescriptor,
    schema: Schema,
}

/// A type, with the schema in which to look for those that an `Any` names.
#[derive(Clone, Debug)]
pub struct MessageType {
    descriptor: MessageDescriptor,
    schema: Schema,
}

impl Schemas {
    pub(super) fn new(given: DescriptorPool) -> Self {
        Self { given: Some(given), ..Self::default() }
    }

    /// A clone that learns only what `read_ahead` teaches the original, for a run whose threads must
    /// all see the same types.
    pub fn sealed(&self, read_ahead: impl FnOnce() + Send + 'static) -> Self {
        Self { read_ahead: Some(Arc::new(LazyLock::new(Box::new(read_ahead)))), ..self.clone() }
    }

    /// What the user gave, which is the same throughout a run.
    pub fn given(&self) -> Schema {
        Schema { given: self.given.clone(), ..Schema::default() }
    }

    /// What is known so far.
    pub fn of(&self, server: SocketAddr) -> Schema {
        match self.read_ahead {
            Some(_) => Schema { pending: Some((self.clone(), server)), ..self.given() },
            None => Schema { reflected: self.reflected(server).into(), ..self.given() },
        }
    }

    fn reflected(&self, server: SocketAddr) -> Option<DescriptorPool> {
        self.read_ahead.iter().for_each(|read_ahead| *LazyLock::force(read_ahead));
        self.reflected.read().unwrap_or_else(PoisonError::into_inner).pool(server)
    }

    /// Of the reflection that has been read so far.
    pub fn warnings(&self) -> Vec<String> {
        self.reflected.read().unwrap_or_else(PoisonError::into_inner).warnings()
    }

    /// Takes a response to a call that [`is_reflection`]. Returns whether it told anything new.
    pub fn learn(&self, server: SocketAddr, response: &[u8]) -> bool {
        self.read_ahead.is_none()
            && self
                .reflected
                .write()
                .unwrap_or_else(PoisonError::into_inner)
                .learn(server, response)
    }
}

impl Schema {
    fn own_pools(&self) -> impl Iterator<Item = &DescriptorPool> {
        let fetch = || self.pending.as_ref().and_then(|(all, server)| all.reflected(*server));
        // A type that the user gave spares the reading ahead.
        let reflected = std::iter::once_with(move || self.reflected.get_or_init(fetch));
        self.given.iter().chain(reflected.flatten())
    }

    fn find<T>(&self, look: impl Fn(&DescriptorPool) -> Option<T>) -> Option<T> {
        self.own_pools().find_map(&look).or_else(|| look(builtin::pool()))
    }

    /// The method that a `:path` calls. Gateways, Connect and Twirp may put a prefix before it.
    pub fn method(&self, path: &[u8]) -> Option<Method> {
        let mut segments = str::from_utf8(path).ok()?.split('?').next()?.rsplit('/');
        let (name, service) = (segments.next()?, segments.next()?);
        let descriptor = self.find(|pool| {
            pool.get_service_by_name(service)?.methods().find(|method| method.name() == name)
        })?;
        Some(Method { descriptor, schema: self.clone() })
    }

    /// The user's and the server's methods, by path. Built-in ones and reflection are left out.
    pub fn methods(&self) -> Vec<Method> {
        let mut methods = Vec::new();
        for service in self.own_pools().flat_map(DescriptorPool::services) {
            let method = |descriptor| Method { descriptor, schema: self.clone() };
            methods.extend(service.methods().map(method));
        }
        methods.retain(|method| !is_reflection(method.path().as_bytes()));
        methods.sort_by_cached_key(Method::path);
        methods.dedup_by_key(|method| method.path());
        methods
    }

    /// By its full name.
    pub fn message_type(&self, name: &str) -> Option<MessageType> {
        let descriptor = self.find(|pool| pool.get_message_by_name(name))?;
        Some(MessageType { descriptor, schema: self.clone() })
    }

    /// The type of a `-bin` field's value: gRPC's error details, or a type that the field is named
    /// after, as in `google.rpc.retryinfo-bin`.
    pub fn metadata_type(&self, field_name: &[u8]) -> Option<MessageType> {
        let name = str::from_utf8(field_name.strip_suffix(b"-bin")?).ok()?;
        if name == "grpc-status-details" {
            return self.message_type("google.rpc.Status");
        }
        let is_it = |message: &MessageDescriptor| message.full_name().eq_ignore_ascii_case(name);
        let descriptor =
            name.contains('.').then(|| self.find(|it| it.all_messages().find(is_it)))??;
        Some(MessageType { descriptor, schema: self.clone() })
    }
}

impl Method {
    /// As in `/shop.v1.Orders/GetOrder`.
    pub fn path(&self) -> String {
        format!("/{}/{}", self.descriptor.parent_service().full_name(), self.descriptor.name())
    }

    /// The input type for the client, and the output type for the server.
    pub fn sent_by(&self, sender: Role) -> MessageType {
        let descriptor = match sender {
            Role::Client => self.descriptor.input(),
            Role::Server => self.descriptor.output(),
        };
        MessageType { descriptor, schema: self.schema.clone() }
    }

    /// Whether this end may send more than one message in a call.
    pub fn is_streamed_by(&self, sender: Role) -> bool {
        match sender {
            Role::Client => self.descriptor.is_client_streaming(),
            Role::Server => self.descriptor.is_server_streaming(),
        }
    }
}

impl MessageType {
    /// With its package.
    pub fn name(&self) -> &str {
        self.descriptor.full_name()
    }

    /// Fields that the type lacks are kept as unknown ones. A declared field must have its wire
    /// type, and a value that its type can hold.
    pub fn decode<'a>(&self, bytes: &'a [u8]) -> Result<Typed<'a>, Misfit> {
        let find = |name: &str| self.schema.find(|pool| pool.get_message_by_name(name));
        Decoder::decode(&self.descriptor, bytes, &find)
    }

    /// The strict test: it decodes, with no unknown field and every required one. `None` if a
    /// limit keeps us from telling.
    pub fn fits(&self, bytes: &[u8]) -> Option<bool> {
        match self.decode(bytes) {
            Ok(message) => Some(message.is_exact()),
            Err(misfit) => (!misfit.is_limit).then_some(false),
        }
    }
}
