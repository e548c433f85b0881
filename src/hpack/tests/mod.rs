//! Tests of all six formats through [`Codec`](super::Codec).

mod corpus;
mod properties;
