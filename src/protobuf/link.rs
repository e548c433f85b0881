//! Joins file descriptors into a pool, keeping every file that can be used.

use std::collections::{BTreeMap, BTreeSet};

use prost_reflect::DescriptorPool;
use prost_reflect::prost_types::{
    DescriptorProto, EnumDescriptorProto, EnumOptions, FieldDescriptorProto, FileDescriptorProto,
    MessageOptions,
};

/// A file that was left out.
#[derive(Debug)]
pub(super) struct Rejected {
    pub file: String,
    /// From 1.
    pub line: Option<usize>,
    pub cause: String,
}

/// Imports that are not among `files` are taken from `stock`. One that is in neither is passed
/// over, since most such imports only declare options; a file that needs its types is rejected.
/// Of two files with one name, the first counts.
pub(super) fn link(
    files: impl IntoIterator<Item = FileDescriptorProto>,
    stock: &DescriptorPool,
) -> (DescriptorPool, Vec<Rejected>) {
    let (mut waiting, mut stack) = (BTreeMap::new(), Vec::new());
    for file in files {
        stack.push(file.name().to_owned());
        waiting.entry(file.name().to_owned()).or_insert(file);
    }
    stack.reverse();
    let (mut pool, mut rejected) = (DescriptorPool::new(), Vec::new());
    // A file stays on the stack while its imports are linked above it.
    let (mut opened, mut seen) = (BTreeMap::new(), BTreeSet::new());
    while let Some(name) = stack.pop() {
        if let Some(file) = opened.remove(&name) {
            rejected.extend(add(&mut pool, file).err());
        } else if seen.insert(name.clone()) {
            let stocked =
                stock.get_file_by_name(&name).map(|it| it.file_descriptor_proto().clone());
            // The well-known types have JSON forms that count on their fields.
            let own = waiting.remove(&name).filter(|_| !is_well_known(&name) || stocked.is_none());
            let Some(file) = own.or(stocked) else { continue };
            stack.push(name.clone());
            stack.extend(file.dependency.iter().rev().filter(|it| !seen.contains(*it)).cloned());
            opened.insert(name, file);
        }
    }
    (pool, rejected)
}

pub(super) fn is_well_known(name: &str) -> bool {
    name.starts_with("google/protobuf/")
}

fn add(pool: &mut DescriptorPool, mut file: FileDescriptorProto) -> Result<(), Rejected> {
    let name = file.name().to_owned();
    let public: BTreeSet<_> = std::mem::take(&mut file.public_dependency).into_iter().collect();
    for (index, import) in (0..).zip(std::mem::take(&mut file.dependency)) {
        if pool.get_file_by_name(&import).is_some() {
            file.public_dependency.extend(public.get(&index).map(|_| file.dependency.len() as i32));
            file.dependency.push(import);
        }
    }
    // A pool that refuses a file keeps dangling references to the file's extensions.
    let before = simplify(&mut file).then(|| pool.clone());
    pool.add_file_descriptor_proto(file).map_err(|error| {
        if let Some(before) = before {
            *pool = before;
        }
        Rejected { file: name, line: error.line().map(|line| line + 1), cause: error.to_string() }
    })
}

/// Drops what reading a message does not need, options above all. Returns whether the file still
/// extends a message.
fn simplify(file: &mut FileDescriptorProto) -> bool {
    // On the wire, an edition allows nothing that proto2 does not.
    if file.syntax() == "editions" {
        file.syntax = None;
    }
    file.options = None;
    file.weak_dependency.clear();
    for service in &mut file.service {
        service.options = None;
        service.method.iter_mut().for_each(|method| method.options = None);
    }
    simplify_scope(&mut file.message_type, &mut file.enum_type, &mut file.extension)
}

fn simplify_scope(
    messages: &mut [DescriptorProto],
    enums: &mut [EnumDescriptorProto],
    extensions: &mut Vec<FieldDescriptorProto>,
) -> bool {
    let simplify_field = |field: &mut FieldDescriptorProto| {
        (field.options, field.default_value) = (None, None);
    };
    extensions.retain(|it| !it.extendee().trim_start_matches('.').starts_with("google.protobuf."));
    extensions.iter_mut().for_each(simplify_field);
    for names in enums {
        names.options = Some(EnumOptions { allow_alias: Some(true), ..EnumOptions::default() });
        names.value.iter_mut().for_each(|value| value.options = None);
    }
    let mut extends = !extensions.is_empty();
    for message in messages {
        let map_entry = message.options.take().and_then(|options| options.map_entry);
        message.options = map_entry.map(|_| MessageOptions { map_entry, ..Default::default() });
        message.field.iter_mut().for_each(simplify_field);
        message.oneof_decl.iter_mut().for_each(|oneof| oneof.options = None);
        message.extension_range.iter_mut().for_each(|range| range.options = None);
        let DescriptorProto { nested_type, enum_type, extension, .. } = message;
        extends |= simplify_scope(nested_type, enum_type, extension);
    }
    extends
}
