//! The types that need no `--proto`: the well-known ones, `google.rpc`, health and reflection.

use std::sync::LazyLock;

use prost_reflect::DescriptorPool;
use protox::file::File;

use super::link::{Effort, link};

/// Built on first use, so a run without protobuf does not pay for it.
pub(super) fn pool() -> &'static DescriptorPool {
    static POOL: LazyLock<DescriptorPool> = LazyLock::new(|| {
        let reflection = include_str!("reflection.proto");
        let alpha = reflection.replace("grpc.reflection.v1", "grpc.reflection.v1alpha");
        let sources = [
            ("google/rpc/code.proto", include_str!("code.proto")),
            ("google/rpc/status.proto", include_str!("status.proto")),
            ("google/rpc/error_details.proto", include_str!("error_details.proto")),
            ("grpc/health/v1/health.proto", include_str!("health.proto")),
            ("grpc/reflection/v1/reflection.proto", reflection),
            ("grpc/reflection/v1alpha/reflection.proto", &alpha),
        ];
        let parse = |(name, source)| File::from_source(name, source).expect("it is tested").into();
        let well_known = DescriptorPool::global();
        let files = well_known.file_descriptor_protos().cloned().chain(sources.map(parse));
        link(files, &well_known, Effort::UNLIMITED).0
    });
    &POOL
}
