#![no_main]

h2scope_fuzz::target!("qpack");
