//! Entry points for the fuzzers in `fuzz/`, with seeds made from our own captures.
//! Each takes any bytes, and panics only if the code under it is wrong.

mod analysis;
mod codecs;
mod http1;
mod http3;
mod messages;
mod packets;
mod pipeline;
mod protobuf;
mod quic;
mod script;
mod seeds;
mod streams;
#[cfg(test)]
mod tests;

use std::path::Path;

#[cfg(test)]
pub use self::streams::secrets_for;

pub struct Target {
    pub name: &'static str,
    pub run: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: &[Target] = &[
    Target { name: "capture", run: packets::capture, seeds: packets::capture_seeds },
    Target { name: "net", run: packets::net, seeds: packets::net_seeds },
    Target { name: "tcp", run: packets::tcp, seeds: packets::tcp_seeds },
    Target { name: "quic", run: quic::quic, seeds: quic::seeds },
    Target { name: "tls", run: streams::tls, seeds: streams::tls_seeds },
    Target { name: "key_log", run: streams::key_log, seeds: streams::key_log_seeds },
    Target { name: "frames", run: streams::frames, seeds: streams::frame_seeds },
    Target { name: "http1", run: http1::http1, seeds: http1::http1_seeds },
    Target { name: "http3", run: http3::http3, seeds: http3::http3_seeds },
    Target { name: "qpack", run: http3::qpack, seeds: http3::qpack_seeds },
    Target { name: "codecs", run: codecs::codecs, seeds: codecs::codec_seeds },
    Target { name: "paste", run: codecs::paste, seeds: codecs::paste_seeds },
    Target { name: "filter", run: analysis::filter, seeds: analysis::filter_seeds },
    Target { name: "bodies", run: analysis::bodies, seeds: analysis::body_seeds },
    Target { name: "protobuf", run: protobuf::messages, seeds: protobuf::seeds },
    Target { name: "messages", run: messages::messages, seeds: messages::message_seeds },
    Target { name: "session", run: analysis::session, seeds: analysis::session_seeds },
    Target { name: "pipeline", run: pipeline::pipeline, seeds: pipeline::pipeline_seeds },
];

impl Target {
    pub fn named(name: &str) -> &'static Self {
        TARGETS.iter().find(|target| target.name == name).expect("no target has this name")
    }

    /// Adds the seeds to the target's corpus, a folder in `corpora`.
    pub fn sow(&self, corpora: &Path) -> std::io::Result<()> {
        let folder = corpora.join(self.name);
        std::fs::create_dir_all(&folder)?;
        let mut seeds = (self.seeds)().into_iter().enumerate();
        seeds.try_for_each(|(number, seed)| {
            std::fs::write(folder.join(format!("seed-{number}")), seed)
        })
    }
}
