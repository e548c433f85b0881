//! Every view, as it is drawn. `cargo insta review` shows what has changed.

use super::User;

fn snapshots(name: &str, user: &mut User) {
    for (width, height) in [(80, 24), (160, 48)] {
        let screen = user.resize(width, height).screen();
        insta::with_settings!({ prepend_module_to_snapshot => false, omit_expression => true }, {
            insta::assert_snapshot!(format!("{name}-{width}x{height}"), screen);
        });
    }
}

#[test]
fn streams() {
    snapshots("streams", User::open("showcase.pcap").press("\tjj"));
}

#[test]
fn streams_with_a_grpc_body() {
    snapshots("grpc", User::open("grpc.pcap").press("tt"));
}

#[test]
fn packets() {
    snapshots("packets", User::open("tls.pcap").press("\t").go_to("user-agent").press("2l"));
}

#[test]
fn table() {
    snapshots("table", User::open("showcase.pcap").press("G3"));
}

#[test]
fn table_after_a_gap() {
    snapshots("table-gap", User::of(super::lossy().input()).press("G3"));
}

#[test]
fn connections() {
    snapshots("connections", User::open("tls.pcap").press("4"));
}

#[test]
fn timing() {
    snapshots("timing", super::delays::lossy_user().press("T"));
}

#[test]
fn charts() {
    snapshots("charts", super::delays::lossy_user().press("4\tt"));
}

#[test]
fn findings() {
    snapshots("findings", User::open("showcase.pcap").press("5"));
}

#[test]
fn stats() {
    snapshots("stats", User::open("showcase.pcap").press("6"));
}

#[test]
fn hops() {
    snapshots("hops", &mut super::hops::proxied());
}

#[test]
fn sequence() {
    snapshots("sequence", super::hops::proxied().press("7"));
}

#[test]
fn help() {
    snapshots("help", User::open("showcase.pcap").press("?"));
}
