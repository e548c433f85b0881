//! Calls between several hosts, each on a connection of its own. Times are in milliseconds.

use std::net::SocketAddr;

use super::exchange::{Fields, request_block, response};
use super::frames::{headers, preface, rst_stream, settings};
use super::traffic::{CLIENT, Conversation, SERVER, START, pcap};
use crate::capture::Input;
use crate::flow::PerDirection;
use crate::http2::frame::{END_STREAM, ErrorCode};

/// The calls of a capture.
#[derive(Default)]
pub struct Calls(Vec<Conversation>);

/// A request that has been sent.
pub struct Pending<'a> {
    talk: &'a mut Conversation,
    is_http2: bool,
}

fn at(talk: &mut Conversation, time: i64) -> &mut Conversation {
    talk.time = START;
    talk.wait(time)
}

fn lines(fields: Fields<'_>) -> String {
    fields.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect()
}

impl Calls {
    fn connect(&mut self, client: &str, server: &str, time: i64) -> &mut Conversation {
        let client = SocketAddr::new(client.parse().unwrap(), 40_000 + self.0.len() as u16);
        let ends = PerDirection([client, server.parse().unwrap()]);
        self.0.push(Conversation { ends, ..Conversation::new() });
        at(self.0.last_mut().unwrap(), time - 5).handshake()
    }

    pub fn http2(
        &mut self,
        client: &str,
        server: &str,
        time: i64,
        path: &str,
        fields: Fields<'_>,
    ) -> Pending<'_> {
        let talk = self.connect(client, server, time).client(preface(&[])).server(settings(&[]));
        at(talk, time).client(headers(1, END_STREAM, &request_block("GET", path, fields)));
        Pending { talk, is_http2: true }
    }

    pub fn http1(
        &mut self,
        client: &str,
        server: &str,
        time: i64,
        path: &str,
        fields: Fields<'_>,
    ) -> Pending<'_> {
        let talk = self.connect(client, server, time);
        at(talk, time)
            .client(format!("GET {path} HTTP/1.1\r\nHost: shop.example\r\n{}\r\n", lines(fields)));
        Pending { talk, is_http2: false }
    }

    pub fn input(&self) -> Input {
        let mut packets: Vec<_> = self.0.iter().flat_map(|talk| talk.packets.clone()).collect();
        packets.sort_by_key(|packet| packet.time);
        Input::Memory(pcap(&packets).into())
    }
}

impl Pending<'_> {
    /// Returns the client's address.
    pub fn answer(self, time: i64, status: u16, fields: Fields<'_>) -> SocketAddr {
        let fields = [fields, &[("content-length", "0")]].concat();
        at(self.talk, time).server(match self.is_http2 {
            true => response(1, END_STREAM, &status.to_string(), &fields),
            false => format!("HTTP/1.1 {status} -\r\n{}\r\n", lines(&fields)).into_bytes(),
        });
        self.talk.ends[CLIENT]
    }

    /// Only in HTTP/2.
    pub fn cancel(self, time: i64) {
        at(self.talk, time).client(rst_stream(1, ErrorCode::CANCEL));
    }

    /// The server closes the connection.
    pub fn hang_up(self, time: i64) {
        for direction in [SERVER, CLIENT] {
            at(self.talk, time).fin(direction);
        }
        self.talk.ack(SERVER);
    }
}
