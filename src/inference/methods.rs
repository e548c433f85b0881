//! Tells which method the calls that share an unknown entry are likely to be.

use std::collections::BTreeMap;

use super::calls::{Calls, Group, SIDES};
use super::guesses::{CallKey, Guesses};
use crate::compression::block::UnknownEntry;
use crate::flow::Role;
use crate::http::{Basis, CallGuess};
use crate::limits;
use crate::protobuf::{Method, Schema};

/// Messages with fewer different fields are like those of too many methods that no example shows.
const FIELDS: usize = 2;

/// The calls to one server whose path was captured.
#[derive(Clone, Debug, Default)]
pub(super) struct Examples {
    /// With the first two connections that called it and were captured from their start.
    by_path: BTreeMap<Box<[u8]>, (Group, Vec<u64>)>,
    is_full: bool,
    memory: usize,
}

impl Examples {
    pub fn memory(&self) -> usize {
        self.memory
    }

    /// `witness` is the connection, if it was captured from its start.
    pub fn learn(&mut self, calls: &Calls, witness: Option<u64>) {
        for (key, group) in calls.groups().filter(|(_, group)| group.is_grpc) {
            let CallKey::Path(path) = key else { continue };
            if self.by_path.len() == limits::EPOCH_ENTRIES && !self.by_path.contains_key(path) {
                self.is_full = true;
                continue;
            }
            let (known, witnesses) = self.by_path.entry(path.clone()).or_insert_with(|| {
                self.memory += key.memory() + Group::default().memory();
                (Group::default(), Vec::new())
            });
            witnesses.extend(witness.filter(|_| witnesses.len() < 2));
            self.memory -= known.memory();
            known.absorb(group);
            self.memory += known.memory();
        }
    }

    /// The method whose messages resemble the group's, if those of all others differ.
    ///
    /// A connection's own examples only speak against a match: the methods that it is seen to call
    /// are the ones that its unknown entries are least likely to be.
    pub fn only_match(&self, group: &Group, own: u64) -> Option<(Vec<u8>, Basis)> {
        let sides = |known| group.shapes.iter().zip(known);
        let mut possible = (self.by_path.iter())
            .filter(|(_, (known, _))| !sides(&known.shapes).any(|(a, b)| a.differs_from(b)));
        let (path, (known, witnesses)) = possible.next()?;
        let connection = witnesses.iter().copied().find(|&witness| witness != own)?;
        let is_sure = !self.is_full && sides(&known.shapes).all(|(a, b)| a.resembles(b));
        (is_sure && possible.next().is_none())
            .then(|| (path.to_vec(), Basis::Messages { connection }))
    }
}

/// The methods that calls are tried against. Servers answer health checks without being told to,
/// so those are always among them.
pub fn candidates(schema: &Schema) -> Vec<Method> {
    let mut methods = schema.methods();
    for path in ["/grpc.health.v1.Health/Check", "/grpc.health.v1.Health/Watch"] {
        if !methods.is_empty() && methods.iter().all(|method| method.path() != path) {
            methods.extend(schema.method(path.as_bytes()));
        }
    }
    methods
}

/// The one method that fits. A schema lists every method, so examples cannot settle its doubts.
fn only_fit(
    group: &Group,
    methods: &[Method],
    like_example: impl Fn(&Group) -> Option<(Vec<u8>, Basis)>,
) -> Option<(Vec<u8>, Basis)> {
    let allows = |method: &&Method| {
        (group.shapes.iter().zip(SIDES))
            .all(|(it, side)| it.most <= 1 || method.is_streamed_by(side))
    };
    let fields: usize = group.shapes.iter().map(|shape| shape.field_count()).sum();
    let fitting = group.fitting.iter().flatten().filter_map(|&index| methods.get(index));
    match fitting.filter(allows).collect::<Vec<_>>()[..] {
        // Empty messages fit any type.
        _ if fields == 0 => None,
        [method] => Some((method.path().into_bytes(), Basis::Schema)),
        [] if fields >= FIELDS => like_example(group),
        _ => None,
    }
}

/// The calls that are known to be of one method.
#[derive(Default)]
struct Alike<'a> {
    keys: Vec<&'a CallKey>,
    group: Group,
}

/// Marks the calls that seem to be gRPC, and gives their paths where one method alone fits.
///
/// `epoch_of` tells entries that were in the table together.
pub(super) fn guess(
    calls: &Calls,
    methods: &[Method],
    like_example: impl Fn(&Group) -> Option<(Vec<u8>, Basis)>,
    epoch_of: impl Fn(UnknownEntry) -> Option<u32>,
    guesses: &mut Guesses,
) {
    // Where it is open which of several entries is the path, they stand for it together.
    let mut by_entries = BTreeMap::<Vec<UnknownEntry>, Alike>::new();
    for (key, group) in calls.groups() {
        if group.is_other || !(group.is_grpc || guesses.is_grpc) {
            continue;
        }
        let is_unary = group.shapes[1].is_single();
        guesses.calls.insert(key.clone(), CallGuess { is_unary, ..CallGuess::default() });
        let CallKey::Entries(entries) = key else { continue };
        let guess = |entry| guesses.entries.get(entry);
        let path = entries.iter().find(|it| guess(it).is_some_and(|guess| guess.name == ":path"));
        if path.and_then(guess).is_none_or(|guess| guess.value.is_none()) {
            let alike = by_entries.entry(path.map_or(entries.clone(), |&it| vec![it])).or_default();
            alike.keys.push(key);
            alike.group.absorb(group);
        }
    }
    let mut found = BTreeMap::<_, Vec<_>>::new();
    for (entries, Alike { keys, group }) in &by_entries {
        if let Some((path, basis)) = only_fit(group, methods, &like_example) {
            found.entry((path, epoch_of(entries[0]))).or_default().push((entries, keys, basis));
        }
    }
    for ((path, _), rivals) in found {
        // An encoder does not keep one field twice, so two entries that fit alike are two methods.
        let [(entries, keys, basis)] = rivals[..] else { continue };
        if let [entry] = entries[..]
            && let Some(guess) = guesses.entries.get_mut(&entry).filter(|it| it.name == ":path")
        {
            (guess.value, guess.basis) = (Some(path.clone()), basis);
        }
        let method = methods.iter().find(|method| method.path().as_bytes() == path);
        for &key in keys {
            let call = guesses.calls.entry(key.clone()).or_default();
            call.is_unary = method.map_or(call.is_unary, |it| !it.is_streamed_by(Role::Server));
            (call.path, call.basis) = (Some(path.clone()), basis);
        }
    }
}
