//! What an exchange shows of a gRPC call, beside a captured status.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Digest, FieldSection, Kind};

/// Gathered from the sections of every exchange, since any may turn out to be a call.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Call {
    pub timeout: Option<Duration>,
    pub assumed_status: Option<u32>,
    pub guessed_status: Option<u32>,
    /// The server must send a status: a captured content type is gRPC's.
    pub has_grpc_type: bool,
    pub has_other_type: bool,
    pub has_connect_type: bool,
    /// A field section ends the response, as it does a call's.
    pub ends_with_section: bool,
    pub has_trailers: bool,
    pub has_error_text: bool,
    /// A status may be among the response's fields or content that cannot be read.
    pub may_hide_status: bool,
    /// The status came in a gRPC-Web or Connect body.
    pub has_web_trailers: bool,
    /// Their `grpc-message`, still percent-encoded.
    pub web_message: Option<Box<[u8]>>,
}

impl Call {
    pub fn add_section(&mut self, section: &FieldSection, digest: &Digest<'_>, is_request: bool) {
        self.has_grpc_type |= digest.has_grpc_type();
        self.has_connect_type |= digest.has_connect_type();
        self.has_other_type |= digest.content_type.is_some() && !digest.has_grpc_type();
        if is_request {
            self.timeout = self.timeout.or(digest.grpc_timeout);
            return;
        }
        self.assumed_status = digest.assumed_grpc_status.or(self.assumed_status);
        if !section.inferences.is_empty() {
            let likely = |name| section.likely(section.position(name)?)[1];
            let status = likely("grpc-status").and_then(|it| str::from_utf8(it).ok()?.parse().ok());
            self.guessed_status = status.or(self.guessed_status);
            self.has_error_text |= likely("grpc-message")
                .is_some_and(|text| !text.is_empty() && !text.eq_ignore_ascii_case(b"OK"));
        }
        self.ends_with_section |= section.envelope.end_stream;
        self.has_trailers |= section.kind == Kind::Trailers;
        self.has_error_text |= digest.has_grpc_error;
        self.may_hide_status |= digest.may_hide_grpc_status || digest.has_content_coding;
    }

    /// Whether its deadline was at hand after `elapsed`. Clients round the timeout up, and start
    /// their clock before the request reaches the wire.
    pub fn is_due(&self, elapsed: Duration) -> bool {
        self.timeout.is_some_and(|timeout| elapsed >= timeout - timeout / 20)
    }
}
