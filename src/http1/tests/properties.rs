//! Random conversations whose bodies imitate HTTP, cut into random segments, some of them lost.

use std::collections::BTreeSet;

use fastrand::Rng;

use super::{fields, text};
use crate::finding::Severity;
use crate::flow::{Direction, Role};
use crate::http::{FieldSection, Outcome};
use crate::testing::observe::Seen;
use crate::testing::traffic::{CLIENT, Conversation, SERVER};

const LOOKALIKES: [&str; 5] = [
    "HTTP/1.1 500 Decoy\r\nContent-Length: 0\r\nX-Id: decoy\r\n\r\n",
    "GET /decoy HTTP/1.1\r\nX-Id: decoy\r\n\r\n",
    "HTTP/1.1 200 OK\r\nX-Id: decoy\r\nContent-Length: 7\r\n\r\n",
    "0\r\nX-Id: decoy\r\n\r\n",
    "plain words, ",
];

/// A field section as it was sent.
struct Sent {
    fields: Vec<String>,
    /// The packets that hold it.
    packets: BTreeSet<usize>,
    is_head: bool,
}

struct Script {
    rng: Rng,
    talk: Conversation,
    sections: Vec<Sent>,
    /// By exchange: the request's and the response's.
    bodies: Vec<[String; 2]>,
}

impl Script {
    /// The client sends up to `depth` requests before it waits.
    fn new(seed: u64, depth: usize) -> Self {
        let mut script = Self {
            rng: Rng::with_seed(seed),
            talk: Conversation::open(),
            sections: Vec::new(),
            bodies: Vec::new(),
        };

        while script.bodies.len() < 16 {
            let first = script.bodies.len();
            let methods: Vec<_> =
                (0..script.rng.usize(1..=depth)).map(|_| script.request()).collect();
            (first..).zip(methods).for_each(|(id, method)| script.response(id, method));
        }
        script.talk.close();
        script
    }

    fn request(&mut self) -> &'static str {
        let (id, method) =
            (self.bodies.len(), self.rng.choice(["GET", "GET", "HEAD", "POST"]).unwrap());
        let pseudo = vec![format!(":method={method}"), format!(":path=/{id}")];
        let body = (method == "POST").then(|| self.content());
        self.message(CLIENT, format!("{method} /{id} HTTP/1.1"), pseudo, id, body.as_deref(), true);
        self.bodies.push([body.unwrap_or_default(), String::new()]);
        method
    }

    fn response(&mut self, id: usize, method: &str) {
        let send = |script: &mut Self, status: u16, body: Option<&str>, is_sent| {
            let pseudo = vec![format!(":status={status}")];
            script.message(SERVER, format!("HTTP/1.1 {status} X"), pseudo, id, body, is_sent);
        };
        if self.rng.u8(..8) == 0 {
            send(self, 103, None, false);
        }
        let status = self.rng.choice([200, 200, 404, 204, 304]).unwrap();
        let body = matches!(status, 200 | 404).then(|| self.content());
        send(self, status, body.as_deref(), method != "HEAD");
        self.bodies[id][1] = body.filter(|_| method != "HEAD").unwrap_or_default();
    }

    /// It ends in plain text: content that is whole messages and no more cannot always be told.
    fn content(&mut self) -> String {
        let pieces = (0..self.rng.usize(..40)).map(|_| self.rng.choice(LOOKALIKES).unwrap());
        pieces.collect::<String>() + "(the end)"
    }

    fn message(
        &mut self,
        way: Direction,
        line: String,
        mut fields: Vec<String>,
        id: usize,
        body: Option<&str>,
        is_sent: bool,
    ) {
        let is_chunked = body.is_some() && self.rng.bool();
        let mut lines = vec![format!("x-id={id}")];
        if !line.contains(" 103 ") {
            lines.push(format!("x-pad={}", "p".repeat(self.rng.usize(40..200))));
        }
        lines.extend(body.map(|body| match is_chunked {
            true => "transfer-encoding=chunked".to_owned(),
            false => format!("content-length={}", body.len()),
        }));
        let head = format!("{line}\r\n{}\r\n\r\n", lines.join("\r\n").replace('=', ": "));
        fields.append(&mut lines);
        let mut rest = body.filter(|_| is_sent).unwrap_or_default();
        let mut wire = head.clone();
        while is_chunked && !rest.is_empty() {
            let (chunk, after) = rest.split_at(self.rng.usize(1..=rest.len()));
            wire += &format!("{:x}\r\n{chunk}\r\n", chunk.len());
            rest = after;
        }
        wire += rest;
        if is_chunked && is_sent {
            wire += &format!("0\r\nx-id: {id}\r\n\r\n");
            let fields = vec![format!("x-id={id}")];
            self.sections.push(Sent { fields, packets: BTreeSet::new(), is_head: false });
        }
        let (mut at, mut packets) = (0, BTreeSet::new());
        while at < wire.len() {
            packets.extend((at < head.len()).then_some(self.talk.packets.len()));
            let end = wire.len().min(at + self.rng.usize(20..900));
            self.talk.packet(way, &wire.as_bytes()[at..end]);
            at = end;
        }
        self.sections.push(Sent { fields, packets, is_head: true });
    }

    fn is_sent(&self, section: &FieldSection) -> bool {
        let found = fields(section);
        let is_cut = section.envelope.cut.is_some();
        self.sections
            .iter()
            .any(|sent| sent.fields == found || (is_cut && sent.fields.starts_with(&found)))
    }
}

fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("H2SCOPE_SEEDS").map_or(300, |count| count.parse().unwrap())
}

#[test]
fn a_whole_capture_gives_every_exchange() {
    for seed in 0..40 {
        let script = Script::new(seed, 1 + seed as usize % 4);
        let seen = Seen::of(&script.talk);
        assert!(seen.findings.is_empty(), "seed {seed}: {:?}", seen.findings);
        assert_eq!(seen.blocks.len(), script.sections.len(), "seed {seed}");
        assert!(seen.blocks.iter().all(|block| script.is_sent(block)), "seed {seed}");
        for (id, bodies) in (1..).zip(&script.bodies) {
            assert_eq!(seen.stream(id).outcome(), Outcome::Complete, "seed {seed}");
            assert_eq!(
                &[Role::Client, Role::Server].map(|end| super::body(&seen, id, end)),
                bodies
            );
        }
    }
}

/// What came of captures that start late half of the time, and lose one packet in twenty.
struct Tally {
    /// Heads that were captured whole, and those of them that were read.
    captured: usize,
    recovered: usize,
    /// The first wrong head, wrong pair or blame of each capture that has one.
    misled: Vec<String>,
}

#[test]
fn damage_gives_no_wrong_head_no_wrong_pair_and_no_blame() {
    let Tally { captured, recovered, misled } = read_damaged(1, seeds());
    assert!(misled.is_empty(), "{}", misled.join("\n"));
    assert!(recovered * 100 >= captured * 98, "{recovered} of {captured}");
}

/// Turns and counts say little of a client that pipelines: see `docs/gaps.md`.
#[test]
fn damage_seldom_misleads_where_the_client_pipelines() {
    let Tally { captured, recovered, misled } = read_damaged(4, seeds());
    assert!(misled.len() as u64 * 1000 <= seeds().end, "{}", misled.join("\n"));
    assert!(recovered * 100 >= captured * 97, "{recovered} of {captured}");
}

#[test]
fn rare_coincidences_do_not_mislead() {
    let kinds: [(&str, &[u64]); 7] = [
        ("pipelining shows only where responses are unpaired", &[160, 670, 875, 1920, 3966, 4386]),
        ("responses pass while a request's head is unfinished", &[1682, 2601, 4233, 5446]),
        ("chunks follow the answer to a HEAD and a gap", &[2665]),
        ("the length in the answer to a HEAD leads to a status line", &[348, 1886, 1955]),
        ("a turn ends in a gap, or with the answer to a HEAD", &[368, 2583, 5971]),
        ("a turn's first request and last response are lost", &[3636, 5764, 6913, 7177]),
        ("what lies between two gaps is all heads", &[5534, 6798, 8065, 8095]),
    ];
    for (kind, seeds) in kinds {
        assert_eq!(read_damaged(4, seeds.iter().copied()).misled, [""; 0], "{kind}");
    }
}

fn read_damaged(depth: usize, seeds: impl IntoIterator<Item = u64>) -> Tally {
    let (mut captured, mut recovered, mut misled) = (0, 0, Vec::new());
    for seed in seeds {
        let (mut script, mut wrong) = (Script::new(seed, depth), Vec::new());
        let (rng, count) = (&mut script.rng, script.talk.packets.len());
        let start = if rng.bool() { rng.usize(3..count / 2) } else { 0 };
        let is_kept = |&index: &usize| index >= start && (index < 3 || rng.u8(..20) > 0);
        let kept: BTreeSet<_> = (0..count).filter(is_kept).collect();
        let mut talk = script.talk.clone();
        talk.packets = kept.iter().map(|&index| talk.packets[index].clone()).collect();
        let seen = Seen::of(&talk);
        for block in seen.blocks.iter().filter(|block| !script.is_sent(block)) {
            wrong.push(format!("seed {seed}: {:?} was not sent", fields(block)));
        }
        for exchange in &seen.streams {
            let ids = exchange.sections.iter().filter_map(|section| {
                let path = section.list.get(b":path").map(|path| &path[1..]);
                path.or(section.list.get(b"x-id")).map(text)
            });
            let ids: BTreeSet<_> = ids.collect();
            wrong.extend((ids.len() > 1).then(|| format!("seed {seed}: {ids:?} are paired")));
        }
        let blame = seen.findings.iter().filter(|f| f.code.severity() > Severity::Note);
        wrong.extend(blame.map(|finding| format!("seed {seed}: {}", finding.message)));
        misled.extend(wrong.into_iter().next());
        let found: BTreeSet<_> = seen.blocks.iter().map(fields).collect();
        for sent in script.sections.iter().filter(|s| s.is_head && s.packets.is_subset(&kept)) {
            captured += 1;
            recovered += usize::from(found.contains(&sent.fields));
        }
    }
    println!("depth {depth}: {recovered} of {captured} heads; {} captures mislead", misled.len());
    Tally { captured, recovered, misled }
}
