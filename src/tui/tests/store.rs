//! The store tells the same as the engine does to the command line.

use std::time::Instant;

use super::{GET, User, greeted, lossy};
use crate::analysis::{Ends, Needs, Report};
use crate::capture::{Capture, Input};
use crate::engine::{self, Options};
use crate::flow::StreamId;
use crate::http::Exchange;
use crate::http2::frame::END_STREAM;
use crate::limits;
use crate::tcp::ConnectionId;
use crate::testing::{frames, in_repo};
use crate::tui::query::Query;

#[derive(Clone)]
struct StreamIds;

impl Report for StreamIds {
    type Item = (ConnectionId, StreamId);

    fn needs(&self) -> Needs {
        Needs { streams: true, ..Needs::default() }
    }

    fn exchange(&mut self, ends: &Ends, stream: &Exchange, out: &mut Vec<Self::Item>) {
        out.push((ends.id, stream.id));
    }
}

#[test]
fn a_filter_selects_the_same_streams_as_on_the_command_line() {
    let filters = [
        "method == POST && status < 400",
        "grpc.status != OK",
        "header[\"cookie\"] || path contains shop",
        "not header[\"x-after\"] == known",
        "duration > 20ms",
        "finding",
        "finding == warning",
        "http2.type == RST_STREAM || http2.type == PUSH_PROMISE",
        "frame.number in {10, 18, 31, 60}",
        "tcp.port == 8080 && stream > 40",
    ];
    let samples = ["showcase", "grpc", "nghttp2", "curl-upgrade"];
    let samples = samples.map(|name| Input::File(in_repo(&format!("captures/{name}.pcap"))));
    let mut counts = [0; 10];
    for input in samples.into_iter().chain([lossy().input()]) {
        let mut user = User::of(input.clone());
        for (text, count) in filters.into_iter().zip(&mut counts) {
            let query = Query::parse(text).unwrap().unwrap();
            let options = Options { filter: Some(query.filter.clone()), ..Options::default() };
            let (capture, mut expected) =
                (Capture::open(std::slice::from_ref(&input)).unwrap(), Vec::new());
            let mut collect = |id| {
                expected.push(id);
                Ok(())
            };
            engine::run(capture, &options, &StreamIds, &mut (), &mut collect).unwrap();
            user.app.model.filter(Some(query));
            user.settle();
            let model = &user.app.model;
            let rows = model.lists.streams.iter().map(|number| model.store.stream(number));
            let mut listed: Vec<_> = rows.map(|row| (row.connection(), row.id)).collect();
            listed.sort();
            expected.sort();
            assert_eq!(listed, expected, "{text} on {}", input.name());
            *count += listed.len();
        }
    }
    assert!(!counts.contains(&0), "{counts:?}");
}

#[test]
fn a_filter_works_in_slices_and_tells_how_far_it_is() {
    let model = &mut User::open("showcase.pcap").app.model;
    model.filter(Query::parse("path").unwrap());
    model.work(Instant::now());
    assert_eq!(model.lists.streams.len(), 1);
    assert_eq!(model.status().unwrap(), "filtering 2%");
}

#[test]
fn a_very_long_stream_shows_both_its_ends_and_the_start_of_its_body() {
    let mut talk = greeted();
    talk.client(frames::headers(1, END_STREAM, GET)).server(frames::headers(1, 0, b"\x88"));
    talk.server(frames::data(1, 0, b"line\n").repeat(limits::SHOWN_FRAMES + 5));
    let mut user = User::of(talk.server(frames::data(1, END_STREAM, b"")).input());
    user.press("\ttt").sees("50,025 bytes sent").sees("only the start").sees_no("gap");
    user.press("tG").sees("7 in the middle left out").sees("0 END_STREAM");
}
