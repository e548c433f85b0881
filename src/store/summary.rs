//! A connection's summary, in the form in which it is put away.

use serde::{Deserialize, Serialize};

use crate::analysis::{ConnectionInfo, Series, Side};
use crate::flow::{Direction, Ending, Role};
use crate::http2::frame::SettingId;
use crate::present::protocol_label;
use crate::tcp::Counts;
use crate::text::excerpt;

/// A setting, as it was last sent.
#[derive(Serialize, Deserialize)]
pub struct Announced {
    pub id: SettingId,
    pub value: u32,
}

/// Something that happened at a packet, in words.
#[derive(Serialize, Deserialize)]
pub struct Incident {
    pub packet: u64,
    pub sender: Direction,
    pub words: String,
}

/// What one peer sent.
#[derive(Serialize, Deserialize)]
pub struct Peer {
    pub bytes: u64,
    pub frames: u64,
    pub blocks: u64,
    pub incomplete_blocks: u64,
    pub unknown_fields: u64,
    pub header_bytes: u64,
    pub data_bytes: u64,
    pub gaps: u64,
    pub window: Option<i64>,
    pub settings: Vec<Announced>,
    pub tcp: Option<Counts>,
}

/// A connection's TLS, in words.
#[derive(Serialize, Deserialize)]
pub struct Tls {
    /// Server name, ALPN, version and cipher suite.
    pub summary: String,
    pub server_name: Option<String>,
    /// Why it yielded no HTTP, or not all of it, and what to do.
    pub trouble: Option<String>,
}

/// All of its text is safe to print.
#[derive(Serialize, Deserialize)]
pub struct ConnectionSummary {
    pub protocol: String,
    /// The same for a narrow column.
    pub protocol_label: String,
    pub ending: String,
    pub is_reset: bool,
    pub last_packet: u64,
    /// 0 while it is open.
    pub packets: u64,
    pub streams: u64,
    pub tls: Option<Tls>,
    /// Proxies and upgrades, and doubt about who is the client.
    pub remarks: Vec<String>,
    pub client: Peer,
    pub server: Peer,
    pub goaways: Vec<Incident>,
    pub gaps: Vec<Incident>,
    pub series: Series,
}

impl Peer {
    fn of(side: &Side) -> Self {
        let announced = side.http2.settings.announced().iter();
        Self {
            bytes: side.bytes,
            frames: side.http2.frames,
            blocks: side.blocks,
            incomplete_blocks: side.partial_blocks + side.failed_blocks,
            unknown_fields: side.unknown_fields,
            header_bytes: side.header_bytes,
            data_bytes: side.data_bytes,
            gaps: side.gaps,
            tcp: side.tcp.as_deref().copied(),
            window: side.http2.window,
            settings: announced
                .map(|setting| Announced { id: setting.id, value: setting.value })
                .collect(),
        }
    }
}

fn remarks(info: &ConnectionInfo) -> Vec<String> {
    let proxies =
        info.description.proxies.iter().map(|proxy| match (proxy.target(), proxy.client()) {
            (Some(target), _) => format!("Through a proxy ({}) to {target}", proxy.name()),
            (_, Some(client)) => format!("The PROXY header names the client {client}"),
            _ => "The PROXY header names no client".to_owned(),
        });
    let is_guess = info.client_evidence == Some(crate::http2::ClientEvidence::Ports);
    let quic = info.description.quic.unwrap_or_default();
    let others = [
        quic.is_version_refused.then_some("The server does not speak this version of QUIC"),
        (quic.retries > 0).then_some("The server asked for a Retry"),
        (quic.migrations > 0).then_some("It moved to other addresses; the first are shown"),
        info.description.upgraded.then_some("Upgraded from HTTP/1.1"),
        is_guess.then_some("Which end is the client is a guess from the ports"),
        info.limit.as_deref(),
    ];
    proxies.chain(others.into_iter().flatten().map(str::to_owned)).collect()
}

impl ConnectionSummary {
    pub fn of(info: &ConnectionInfo) -> Self {
        let goaways = Direction::BOTH.into_iter().filter_map(|sender| {
            let goaway = info.sides[sender].http2.goaway.as_ref()?;
            let mut words = format!("GOAWAY {}, last stream {}", goaway.error, goaway.last_stream);
            if !goaway.debug.bytes().is_empty() {
                words += &format!(": {}", goaway.debug);
            }
            Some(Incident { packet: goaway.stamp.packet, sender, words })
        });
        let gaps = info.gaps.iter().map(|gap| Incident {
            packet: gap.loss.gap.stamp.packet,
            sender: gap.loss.direction,
            words: gap.describe(),
        });
        let server_name =
            info.description.tls.as_ref().and_then(|tls| tls.sni.as_deref()).map(excerpt);
        let trouble = info
            .tls_trouble()
            .map(|trouble| format!("Trouble: {trouble}. To do: {}.", trouble.advice()));
        Self {
            protocol: info.description.protocol.title().to_owned(),
            protocol_label: protocol_label(
                info.description.protocol,
                info.description.tls.is_some(),
            )
            .to_owned(),
            ending: match info.ending {
                Ending::Fin(_) => "closed".to_owned(),
                Ending::Reset(direction) => {
                    format!("reset by {}", info.ends.role(direction).name())
                }
                other => other.name().to_owned(),
            },
            is_reset: matches!(info.ending, Ending::Reset(_)),
            last_packet: info.last.packet,
            packets: info.packets,
            streams: info.streams,
            tls: info.tls_summary().map(|summary| Tls { summary, server_name, trouble }),
            remarks: remarks(info),
            client: Peer::of(info.side(Role::Client)),
            server: Peer::of(info.side(Role::Server)),
            goaways: goaways.collect(),
            gaps: gaps.collect(),
            series: info.series.clone(),
        }
    }
}
