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

/// The work that linking may take beyond reading each file once, in bytes of descriptors.
pub(super) struct Effort {
    pub left: usize,
    /// What it takes to copy the pool, or to clear it of a file that it has refused.
    pub pool_cost: usize,
}

impl Effort {
    pub const UNLIMITED: Self = Self { left: usize::MAX, pool_cost: 0 };
    /// What it takes to follow one public import, beside the length of its name.
    const IMPORT_COST: usize = 1024;

    fn spend(&mut self, cost: usize) {
        self.left = self.left.saturating_sub(cost);
    }
}

/// The files that have been linked.
struct Linker {
    pool: DescriptorPool,
    public_imports: BTreeMap<String, Vec<String>>,
    effort: Effort,
}

/// Imports that are not among `files` are taken from `stock`. One that is in neither is passed
/// over, since most such imports only declare options; a file that needs its types is rejected.
/// Of two files with one name, the first counts.
pub(super) fn link(
    files: impl IntoIterator<Item = FileDescriptorProto>,
    stock: &DescriptorPool,
    effort: Effort,
) -> (DescriptorPool, Vec<Rejected>) {
    let (mut waiting, mut stack) = (BTreeMap::new(), Vec::new());
    for file in files {
        stack.push(file.name().to_owned());
        waiting.entry(file.name().to_owned()).or_insert(file);
    }
    stack.reverse();
    let mut linker =
        Linker { pool: DescriptorPool::new(), public_imports: BTreeMap::new(), effort };
    let mut rejected = Vec::new();
    // A file stays on the stack while its imports are linked above it.
    let (mut opened, mut seen) = (BTreeMap::new(), BTreeSet::new());
    while let Some(name) = stack.pop() {
        if let Some(file) = opened.remove(&name) {
            rejected.extend(linker.add(file).err());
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
    (linker.pool, rejected)
}

pub(super) fn is_well_known(name: &str) -> bool {
    name.starts_with("google/protobuf/")
}

impl Linker {
    fn add(&mut self, mut file: FileDescriptorProto) -> Result<(), Rejected> {
        let name = file.name().to_owned();
        if self.effort.left == 0 {
            let cause = "the limit on the work of linking is passed".to_owned();
            return Err(Rejected { file: name, line: None, cause });
        }
        let public: BTreeSet<_> = std::mem::take(&mut file.public_dependency).into_iter().collect();
        let public = (0..).zip(&file.dependency).filter(|(index, _)| public.contains(index));
        let public = public.map(|(_, import)| import.clone()).collect();
        file.dependency = self.visible(&file.dependency);
        // A pool that refuses a file keeps dangling references to the file's extensions.
        let before = simplify(&mut file).then(|| self.pool.clone());
        let added = self.pool.add_file_descriptor_proto(file);
        if before.is_some() || added.is_err() {
            self.effort.spend(self.effort.pool_cost);
        }
        let Err(error) = added else {
            self.public_imports.insert(name, public);
            return Ok(());
        };
        if let Some(before) = before {
            self.pool = before;
        }
        let line = error.line().map(|line| line + 1);
        Err(Rejected { file: name, line, cause: error.to_string() })
    }

    /// The linked files among `imports`, and all that those pass on by `import public`.
    ///
    /// The pool's own search stops after one step, or else takes every path anew.
    fn visible(&mut self, imports: &[String]) -> Vec<String> {
        let (mut stack, mut found) = (Vec::from_iter(imports), BTreeSet::new());
        while let Some(import) = stack.pop() {
            if let Some(passed_on) = self.public_imports.get(import)
                && found.insert(import)
            {
                self.effort.spend(passed_on.iter().map(|it| Effort::IMPORT_COST + it.len()).sum());
                stack.extend(passed_on);
            }
        }
        found.into_iter().cloned().collect()
    }
}

/// Drops what reading a message does not need, options above all. Returns whether the file still
/// extends a message.
fn simplify(file: &mut FileDescriptorProto) -> bool {
    // On the wire, an edition allows nothing that proto2 does not. The pool panics at any other name.
    if file.syntax() != "proto3" {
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
        (names.reserved_range, names.reserved_name) = Default::default();
        names.value.iter_mut().for_each(|value| value.options = None);
    }
    let mut extends = !extensions.is_empty();
    for message in messages {
        let map_entry = message.options.take().and_then(|options| options.map_entry);
        message.options = map_entry.map(|_| MessageOptions { map_entry, ..Default::default() });
        (message.reserved_range, message.reserved_name) = Default::default();
        message.field.iter_mut().for_each(simplify_field);
        message.oneof_decl.iter_mut().for_each(|oneof| oneof.options = None);
        message.extension_range.iter_mut().for_each(|range| range.options = None);
        let DescriptorProto { nested_type, enum_type, extension, .. } = message;
        extends |= simplify_scope(nested_type, enum_type, extension);
    }
    extends
}
