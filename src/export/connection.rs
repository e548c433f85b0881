//! One record for each connection that is HTTP or TLS.

use super::json::{Hex, Lossy, Millis, Object, Shown, Word};
use super::{SCHEMA, Style, frame};
use crate::analysis::{ConnectionInfo, GapReport, Needs, Report};
use crate::flow::{Ending, Role};
use crate::http::Version;
use crate::session::Proxy;
use crate::tcp::Counts;
use crate::tls;

#[derive(Clone)]
pub struct ConnectionRecords(pub Style);

impl Report for ConnectionRecords {
    type Item = u8;

    fn needs(&self) -> Needs {
        Needs { findings: true, ..Needs::default() }
    }

    fn connection(&mut self, info: &ConnectionInfo, out: &mut Vec<u8>) {
        if info.is_of_interest() {
            self.0.framing.record(out, |record| describe(record, info));
        }
    }
}

fn describe(record: &mut Object<'_>, info: &ConnectionInfo) {
    let (ends, description) = (&info.ends, &info.description);
    let reset_by = match info.ending {
        Ending::Reset(direction) => Some(ends.role(direction).name()),
        _ => None,
    };
    record
        .put("schema", SCHEMA)
        .put("connection", ends.id.0)
        .put("client", ends.address(Role::Client))
        .put("server", ends.address(Role::Server))
        .put_some("original_client", description.proxies.iter().find_map(Proxy::client).map(Shown))
        .put("client_evidence", info.client_evidence.map(|evidence| evidence.name()))
        .put("protocol", description.protocol.name())
        .put("http_version", ends.version.map(Version::name))
        .put("upgraded", description.upgraded)
        .put("first_packet", info.first.packet)
        .put("last_packet", info.last.packet)
        .put("packets", info.packets)
        .put("time", info.first.time)
        .put("duration_ms", Millis(info.last.time.since(info.first.time)))
        .put("ending", info.ending.name())
        .put_some("reset_by", reset_by)
        .objects("proxies", &description.proxies, |object, proxy| {
            object
                .put("kind", proxy.name())
                .put_some("client", proxy.client().map(Shown))
                .put_some("target", proxy.target().as_deref());
        });
    if let Some(tls) = &description.tls {
        record.object("tls", |object| write_tls(object, tls, info));
    }
    if let Some(quic) = description.quic {
        record.object("quic", |object| {
            object
                .put("version", quic.version.map(Shown))
                .put("version_refused", quic.is_version_refused)
                .put("retries", quic.retries)
                .put("migrations", quic.migrations)
                .put("client_bytes", quic.bytes[ends.client])
                .put("server_bytes", quic.bytes[ends.client.opposite()]);
        });
    }
    record
        .put("streams", info.streams)
        .object("from_client", |object| write_side(object, info, Role::Client))
        .object("from_server", |object| write_side(object, info, Role::Server))
        .objects("gaps", &info.gaps, |object, gap| {
            write_gap(object.put("sender", ends.role(gap.loss.direction).name()), gap);
        })
        .list("findings", info.findings.iter().map(|code| Word(code.name())));
}

fn write_tls(object: &mut Object<'_>, tls: &tls::Info, info: &ConnectionInfo) {
    let is_decrypted = |role| tls.decrypted[info.ends.direction(role)];
    object
        .put("sni", tls.sni.as_deref().map(Lossy))
        .put("alpn", tls.alpn.as_deref().map(Lossy))
        .list("alpn_offered", tls.alpn_offered.iter().map(|protocol| Lossy(protocol)))
        .put("version", tls.version.map(Shown))
        .put("cipher_suite", tls.cipher_suite.map(Shown))
        .put("client_random", tls.client_random.as_ref().map(|random| Hex(random)))
        .put("client_decrypted", is_decrypted(Role::Client))
        .put("server_decrypted", is_decrypted(Role::Server));
    if let Some(trouble) = info.tls_trouble() {
        object
            .put("problem", trouble.code())
            .put("reason", Shown(trouble))
            .put("advice", trouble.advice());
    }
}

fn write_side(object: &mut Object<'_>, info: &ConnectionInfo, sender: Role) {
    let side = info.side(sender);
    object
        .put("tcp_bytes", info.description.quic.map_or(side.bytes, |_| 0))
        .put("frames", side.http2.frames)
        .put("blocks", side.blocks)
        .put("partial_blocks", side.partial_blocks)
        .put("failed_blocks", side.failed_blocks)
        .put("unknown_fields", side.unknown_fields)
        .put("header_bytes", side.header_bytes)
        .put("data_bytes", side.data_bytes)
        .put("skipped_bytes", side.skipped_bytes)
        .put("started_late", side.started_late)
        .put("window", side.http2.window);
    if let Some(counts) = &side.tcp {
        object.object("tcp", |object| write_tcp(object, counts));
    }
    frame::write_settings(object, side.http2.settings.announced().iter().copied());
    if let Some(goaway) = &side.http2.goaway {
        object.object("goaway", |object| {
            object.put("packet", goaway.stamp.packet).put("last_stream", goaway.last_stream);
            frame::write_error(object, &goaway.error.into());
            object.put("debug", goaway.debug.to_string().as_str());
        });
    }
}

fn write_tcp(object: &mut Object<'_>, counts: &Counts) {
    let trips = Some(counts.round_trips).filter(|trips| trips.samples > 0);
    object
        .put("rtt_min_ms", trips.map(|trips| Millis(trips.min)))
        .put("rtt_mean_ms", counts.round_trips.mean().map(Millis))
        .put("rtt_max_ms", trips.map(|trips| Millis(trips.max)))
        .put("retransmissions", counts.retransmissions)
        .put("needless_retransmissions", counts.needless_retransmissions)
        .put("reordered", counts.reordered)
        .put("recorded_twice", counts.recorded_twice)
        .put("uncaptured_bytes", counts.uncaptured_bytes)
        .put("duplicate_acks", counts.duplicate_acks)
        .put("zero_windows", counts.zero_windows)
        .put("max_bytes_in_flight", counts.max_bytes_in_flight);
}

fn write_gap(object: &mut Object<'_>, report: &GapReport) {
    let gap = report.loss.gap;
    object
        .put("cause", gap.cause.name())
        .put("after_packet", gap.after_packet)
        .put("packet", gap.stamp.packet)
        .put("missing_bytes", gap.size.bytes())
        .put("entries_forgotten", report.loss.entries_forgotten.unwrap_or(0))
        .put("skipped_bytes", report.skipped_bytes)
        .put("unknown_fields", report.unknown_fields)
        .put("description", report.describe());
}
