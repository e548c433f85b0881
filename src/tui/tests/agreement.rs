//! The browser and the command line say the same of every stream.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::{GET, User, greeted};
use crate::capture::{Capture, Input};
use crate::engine::Options;
use crate::export::Request;
use crate::flow::Role;
use crate::http2::frame::{END_STREAM, FrameType};
use crate::testing::{frames, in_repo};
use crate::{body, limits};

/// Returns how many streams were compared.
fn compare(input: &Input) -> usize {
    let (options, mut out) = (Options::default(), Vec::new());
    options.keys.add_file(&in_repo("captures/tls.keys")).unwrap();
    let export = Request { bodies: true, ..Request::default() }.check().unwrap();
    export.write(Capture::open(std::slice::from_ref(input)).unwrap(), &options, &mut out).unwrap();
    let user = User::with(input.clone(), &options);
    let store = &user.app.model.store;
    let records = serde_json::Deserializer::from_slice(&out).into_iter::<Value>();
    let records: Vec<_> = records.map(Result::unwrap).collect();
    assert_eq!(records.len(), store.streams().len());
    for row in store.streams() {
        let key = json!([row.connection, row.id, row.packet]);
        let is_it =
            |it: &&Value| json!([it["connection"], it["stream"], it["first_packet"]]) == key;
        let (record, mut stored) =
            (records.iter().find(is_it).unwrap(), store.exchange(row).unwrap());
        assert_eq!(record["outcome"], row.outcome.name(), "{key}");
        let plain = record["status"].as_u64().map(|status| json!(status.to_string()));
        assert_eq!(record.get("failure").is_some(), row.has_failed, "{key}");
        let says_more = row.has_failed || stored.exchange.call_status().is_some();
        let is_plain = !says_more && record["outcome"] != "reset";
        if let Some(status) = record.get("grpc_status_name").or(plain.as_ref().filter(|_| is_plain))
        {
            assert_eq!(*status, *store.name(row.status).text(), "{key}");
        }
        for (name, sender) in [("request", Role::Client), ("response", Role::Server)] {
            store.read_body(&mut stored, sender, limits::BODY_BYTES);
            let (exchange, sent) = (&stored.exchange, &record[name]);
            let exported = |list: &Value| -> Vec<_> {
                let fields = list.as_array().into_iter().flatten();
                fields.map(|field| json!([field["name"], field["value"]])).collect()
            };
            let shown =
                exchange.head(sender).into_iter().chain(exchange.trailers(sender)).flat_map(
                    |section| {
                        let (list, text) = (&section.list, String::from_utf8_lossy);
                        list.fields.iter().map(move |field| {
                            json!([list.name(field).map(text), list.value(field).map(text)])
                        })
                    },
                );
            assert_eq!(
                shown.collect::<Vec<_>>(),
                [exported(&sent["headers"]), exported(&sent["trailers"])].concat(),
                "{key}"
            );
            let content = match (sent["body"]["text"].as_str(), sent["body"]["base64"].as_str()) {
                (Some(text), _) => Some(text.as_bytes().to_vec()),
                (_, digits) => digits.map(|digits| STANDARD.decode(digits).unwrap()),
            };
            assert!(body::of(exchange, sender).map(|body| body.content) == content, "{key} {name}");
            let is_whole = content.map(|_| exchange.message(sender).is_whole());
            assert_eq!(sent["body"]["complete"].as_bool(), is_whole, "{key} {name}");
        }
    }
    records.len()
}

/// A pcap file without some of its packets, now and then without all of the first ones.
fn with_losses(file: &[u8], random: &mut fastrand::Rng) -> Input {
    let (mut kept, mut rest) = (file[..24].to_vec(), &file[24..]);
    let mut late = if random.bool() { random.usize(..20) } else { 0 };
    while let Some(len) = rest.get(8..12) {
        let packet;
        (packet, rest) = rest.split_at(16 + u32::from_le_bytes(len.try_into().unwrap()) as usize);
        if late == 0 && random.u8(..16) > 0 {
            kept.extend(packet);
        }
        late = late.saturating_sub(1);
    }
    Input::Memory(kept.into())
}

#[test]
fn on_the_samples_whole_and_with_losses() {
    let mut random = fastrand::Rng::with_seed(12);
    let samples = ["showcase", "grpc", "nghttp2", "nginx", "curl-upgrade", "tls"];
    let samples = samples.map(|name| format!("captures/{name}.pcap"));
    for name in samples.iter().map(String::as_str).chain(["tests/data/http1/proxy.pcap"]) {
        let path = in_repo(name);
        let file = std::fs::read(&path).unwrap();
        assert!(compare(&Input::File(path)) > 0, "{name}");
        assert!(
            (0..8).map(|_| compare(&with_losses(&file, &mut random))).sum::<usize>() > 0,
            "{name}"
        );
    }
}

#[test]
fn on_the_sample_of_http3() {
    assert_eq!(compare(&Input::File(in_repo("captures/http3.pcapng"))), 61);
}

#[test]
fn a_lost_ping_leaves_a_body_whole() {
    let mut talk = greeted();
    let head = frames::literals(&[(":status", "200"), ("content-length", "10")]);
    talk.client(frames::headers(1, END_STREAM, GET)).server(frames::headers(1, 0, &head));
    let lost = talk.server(frames::data(1, 0, b"first")).packets.len();
    talk.server(frames::frame(FrameType::PING, 0, 0, &[0; 8]));
    talk.server(frames::data(1, END_STREAM, b" last")).close().packets.remove(lost);
    assert_eq!(compare(&talk.input()), 1);
    User::of(talk.input()).press("tt").sees("first last").sees_no("Not whole");
}
