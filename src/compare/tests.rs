use serde_json::json;

use super::*;
use crate::hpack::Codec;
use crate::hpack::codec::Encoder;

fn comparison() -> Comparison {
    Comparison::new(&[TableSize::DEFAULT])
}

fn channel(connection: u64) -> Channel {
    Channel { connection, is_reverse: false }
}

#[test]
fn interleaved_directions_cost_what_each_costs_alone() {
    let mut comparison = comparison();
    let new = |codec| Encoder::new(codec, Context::Request, TableSize::DEFAULT);
    let mut encoders = [(); 2].map(|()| Codec::ALL.map(new));
    let mut wires = Codec::ALL.map(|_| Vec::new());
    // Enough for several batches in the spool.
    for n in 0..400 {
        let (connection, value) = (n % 2, format!("{:01000}", n % 2 + n / 50));
        let fields = [Header { name: b"a", value: value.as_bytes() }];
        comparison.add(channel(connection as u64), Context::Request, &fields, Some(3)).unwrap();
        for (encoder, wire) in encoders[connection].iter_mut().zip(&mut wires) {
            encoder.encode(&fields, wire).unwrap();
        }
    }
    let report = comparison.finish().unwrap();
    assert_eq!((report.contexts, report.blocks), (2, 400));
    assert_eq!(report.sent, Volume { blocks: 400, plain_bytes: 400_400, wire_bytes: 1200 });
    for (outcome, wire) in report.outcomes.iter().zip(wires) {
        assert_eq!((outcome.volume.wire_bytes, outcome.mismatches), (wire.len() as u64, 0));
    }
}

#[test]
fn a_block_that_a_format_cannot_carry_is_left_out_of_that_format_alone() {
    let mut comparison = comparison();
    for value in [&b"\xff"[..], b"text"] {
        comparison
            .add(channel(0), Context::Request, &[Header { name: b"a", value }], None)
            .unwrap();
    }
    let outcomes = comparison.finish().unwrap().outcomes;
    let figures: Vec<_> = outcomes.iter().map(|o| (o.refused, o.volume.plain_bytes)).collect();
    assert_eq!(figures, [(0, 7), (1, 5), (1, 5), (0, 7), (0, 7), (0, 7), (0, 7)]);
}

#[test]
fn a_har_file_gets_pseudo_headers_and_a_connection_for_each_origin() {
    let host = [json!({"name": "Host", "value": "a"}), json!({"name": "x", "value": null})];
    let log = json!({"entries": [
        {"request": {"method": "GET", "url": "https://a/p?q#f", "headers": host}, "response": {"status": 200}},
        {"request": {"method": "GET", "url": "https://b", "headers": [{"name": ":path", "value": "/"}]},
         "response": {"status": 0}},
        {"request": {"method": "GET", "url": "data:text/plain,http://x"}},
    ]});
    let mut comparison = comparison();
    serde_json::from_value::<har::Log>(log).unwrap().add_to(&mut comparison).unwrap();
    let report = comparison.finish().unwrap();
    assert_eq!(
        (report.contexts, report.blocks, report.fields, report.unknown_fields),
        (3, 3, 6, 1)
    );
    let all = ":methodGET:schemehttps:authoritya:path/p?q:status200:path/";
    assert_eq!(report.plain_bytes, all.len() as u64);
}
