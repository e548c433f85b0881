//! The tables that the earlier formats fix. Every code is canonical, so its lengths define it.

pub mod delta;
pub mod draft00;
pub mod draft03;
pub mod draft04;
pub mod draft07;
