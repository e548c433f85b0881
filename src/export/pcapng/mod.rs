//! The packets of the selected connections, as a small capture of their own.
//!
//! A connection's verdict is in only at its end, and a pipe cannot be read twice. So `spool` notes
//! every packet on disk, and the chosen ones are written once the capture is over.

mod secrets;
mod spool;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::sync::atomic::Ordering;

use foldhash::HashMap;

use self::secrets::Secrets;
use self::spool::{Owners, Spool};
use crate::analysis::{ConnectionInfo, Ends, Needs, Report};
use crate::capture::{Capture, PacketBlock, Writer};
use crate::engine::{self, Options, Tally};
use crate::finding::Finding;
use crate::tcp::ConnectionId;
use crate::text::counted;
use crate::{limits, quic, tls};

enum Item {
    Comment { packet: u64, text: String },
    Adopted { packet: u64, id: ConnectionId },
    Selected { id: ConnectionId, tls: Option<Box<tls::Info>> },
}

#[derive(Clone)]
struct Selector {
    with_secrets: bool,
}

impl Report for Selector {
    type Item = Item;

    fn needs(&self) -> Needs {
        Needs { findings: true, quic_packets: true, ..Needs::default() }
    }

    fn quic_packet(&mut self, ends: &Ends, packet: &quic::Packet, _: &[u8], out: &mut Vec<Item>) {
        out.extend(
            packet.was_stray.then_some(Item::Adopted { packet: packet.stamp.packet, id: ends.id }),
        );
    }

    fn finding(&mut self, ends: &Ends, finding: &Finding, out: &mut Vec<Item>) {
        let Finding { code, message, rule, stamp, direction, scope, .. } = finding;
        let mut text = format!("h2scope {} [{}]", code.severity().name(), code.name());
        text.extend(scope.stream().map(|id| format!(", stream {id}")));
        text.extend(direction.map(|way| format!(", {}", ends.role(way).name())));
        // A message may quote what was encrypted, which must stay so in a file without secrets.
        if self.with_secrets || !ends.is_tls {
            text += &format!(": {message}");
        }
        text.extend(rule.map(|rule| format!(" ({rule})")));
        text += &format!("; packet {} of the original capture", stamp.packet);
        out.push(Item::Comment { packet: stamp.packet, text });
    }

    fn connection(&mut self, info: &ConnectionInfo, out: &mut Vec<Item>) {
        if info.is_of_interest() {
            let tls = info.description.tls.clone().map(Box::new);
            out.push(Item::Selected { id: info.ends.id, tls });
        }
    }
}

/// The comments of each packet.
#[derive(Default)]
struct Comments {
    by_packet: BTreeMap<u64, Vec<String>>,
    bytes: usize,
    left_out: u64,
}

impl Comments {
    fn add(&mut self, packet: u64, text: String) {
        const OVERHEAD: usize = 160;
        let known = self.by_packet.get(&packet).map_or(0, Vec::len);
        if self.bytes > limits::COMMENT_BYTES || known == limits::PACKET_COMMENTS {
            self.left_out += 1;
            return;
        }
        self.bytes += text.capacity() + OVERHEAD;
        self.by_packet.entry(packet).or_default().push(text);
    }
}

/// A set of connections, with a bit for each.
#[derive(Default)]
struct Connections {
    words: HashMap<u64, u64>,
    count: u64,
}

impl Connections {
    fn insert(&mut self, id: ConnectionId) {
        *self.words.entry(id.0 / 64).or_default() |= 1 << (id.0 % 64);
        self.count += 1;
    }

    fn contains(&self, id: ConnectionId) -> bool {
        self.words.get(&(id.0 / 64)).is_some_and(|word| word >> (id.0 % 64) & 1 == 1)
    }
}

pub fn write(
    capture: Capture,
    options: &Options,
    with_secrets: bool,
    out: &mut dyn Write,
) -> io::Result<Tally> {
    if options.redaction.is_some() {
        return Err(io::Error::other(super::Conflict::RedactedPackets));
    }
    let is_live = capture.has_pipe();
    let mut spool = Spool::new(capture.inputs(), with_secrets)?;
    let mut secrets = with_secrets.then(Secrets::new).transpose()?;
    let (mut selected, mut comments, mut encrypted) =
        (Connections::default(), Comments::default(), 0);
    let mut strays = Owners::new()?;
    let mut take = |item| {
        match item {
            Item::Comment { packet, text } => comments.add(packet, text),
            Item::Adopted { packet, id } => strays.adopt(packet, id)?,
            Item::Selected { id, tls } => {
                selected.insert(id);
                encrypted += u64::from(tls.is_some());
                if let Some((secrets, tls)) = secrets.as_mut().zip(tls) {
                    secrets.want(&tls)?;
                }
            }
        }
        Ok(())
    };
    let mut tally =
        engine::run(capture, options, &Selector { with_secrets }, &mut spool, &mut take)?;

    let mut writer = Writer::new(BufWriter::with_capacity(1 << 17, out))?;
    let sessions = match secrets {
        Some(secrets) => {
            options.keys.with_log(|log| secrets.write([log, &spool.embedded], &mut writer))?
        }
        None => 0,
    };
    let (mut packets, mut replay) = (0, spool.replay(strays)?);
    // Ctrl-C is how a live capture ends, and what it gave is still wanted.
    while (is_live || !options.stop.load(Ordering::Relaxed))
        && let Some((number, packet)) = replay.next(|id| selected.contains(id), &mut writer)?
    {
        let comments = comments.by_packet.remove(&number).unwrap_or_default();
        writer.packet(PacketBlock { comments: &comments, ..packet })?;
        packets += 1;
    }
    writer.into_inner().flush()?;

    if comments.left_out > 0 {
        let findings = counted(comments.left_out, "finding");
        tally.warnings.push(format!("the limit on packet comments leaves out {findings}"));
    }
    tally.remarks.push(match selected.count {
        0 => "no connection is selected, so the pcapng holds no packet".to_owned(),
        count => format!(
            "the pcapng holds {} of {}",
            counted(packets, "packet"),
            counted(count, "connection")
        ),
    });
    tally.remarks.extend(match (with_secrets, sessions) {
        (true, 0) => Some("it holds no secret: none is known for those connections".to_owned()),
        (true, _) => Some(format!(
            "it holds the secrets of {}: whoever has the file can read all that was sent in them",
            counted(sessions, "TLS session")
        )),
        (false, _) if encrypted > 0 => Some(
            "it holds no secret; --with-secrets lets it be decrypted without a key log".to_owned(),
        ),
        (false, _) => None,
    });
    Ok(tally)
}
