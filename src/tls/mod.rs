//! TLS records to plaintext.
