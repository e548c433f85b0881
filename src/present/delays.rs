//! Delays in words.

use std::time::Duration;

use crate::delay::Delay;
use crate::http::Exchange;
use crate::text;

/// Less than this is not worth naming in a list.
const NOTABLE: Duration = Duration::from_millis(10);

/// The largest delay, if it is a good part of why the exchange took long.
pub fn main_delay(exchange: &Exchange) -> Option<&Delay> {
    let least = NOTABLE.max(exchange.duration().unwrap_or_default() / 5);
    exchange.delays.main().filter(|delay| delay.most() >= least)
}

/// `700.2 ms`, or `≤700.2 ms` for a bound.
pub fn delay_time(delay: &Delay) -> String {
    text::pushed(push_delay_time, delay)
}

fn push_delay_time(out: &mut String, delay: &Delay) {
    out.extend(delay.at_most.map(|_| '≤'));
    text::push_duration(out, delay.most());
}

/// `loss 700.2 ms`.
pub fn delay_label(delay: &Delay) -> String {
    text::pushed(push_delay_label, delay)
}

pub fn push_delay_label(out: &mut String, delay: &Delay) {
    out.push_str(delay.cause.name());
    out.push(' ');
    push_delay_time(out, delay);
}
