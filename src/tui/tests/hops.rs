//! Both sides of a proxy in the browser.

use super::User;
use crate::testing::hops::Calls;

/// Two requests at once, of which the backend fails one and turns the other away.
pub fn proxied() -> User {
    let (mut calls, front, back) = (Calls::default(), "10.0.0.2:80", "10.0.0.3:9000");
    calls.http2("10.0.0.1", front, 10, "/items/1", &[("x_key", "k")]).answer(70, 401, &[]);
    calls.http2("10.0.0.1", front, 20, "/items/2", &[]).answer(90, 502, &[]);
    calls.http1("10.0.0.2", back, 30, "/items/1", &[("via", "2 p")]).answer(60, 401, &[]);
    calls.http1("10.0.0.2", back, 40, "/items/2", &[]).hang_up(80);
    User::of(calls.input())
}

#[test]
fn hops_nest_under_their_causes_and_show_what_changed() {
    let mut user = proxied();
    let screen = user.resize(160, 48).screen();
    let paths: Vec<_> = screen.lines().filter(|line| line.contains(" GET ")).take(4).collect();
    for (line, path) in paths.iter().zip(["  /items/1", "└ /items/1", "  /items/2", "└ /items/2"])
    {
        assert!(
            line.contains(path) || line.contains(&path[1..]) && !line.contains('└'),
            "{screen}"
        );
        assert_eq!(line.contains('└'), path.contains('└'), "{screen}");
    }
    for words in
        ["10.0.0.2:80 dropped x_key from the request", "added   via: 2 p", "10.0.0.1 → 10.0.0.2:80"]
    {
        assert!(screen.contains(words), "{words} is not in\n{screen}");
    }
    let screen = user.press("jj").screen();
    assert!(
        screen.contains("502 made by 10.0.0.2:80: its backend 10.0.0.3:9000 closed the connection")
    );
}

#[test]
fn the_findings_view_has_the_warnings_that_rest_on_links() {
    let mut user = proxied();
    let screen = user.resize(160, 48).press("5").screen();
    assert!(screen.contains("proxy_error") && screen.contains("dropped_field"), "{screen}");
    let screen = user.press("/status == 401\n").screen();
    assert!(!screen.contains("proxy_error") && screen.contains("dropped_field"), "{screen}");
    let screen = user.press("\x1b/finding == proxy_error\n").screen();
    assert!(screen.contains("until after filtering"), "{screen}");
}

#[test]
fn the_diagram_and_the_figures_follow_the_filter() {
    let mut user = proxied();
    assert!(user.press("7").screen().contains("3 hosts"));
    let screen = user.press("/tcp.port == 9000\n").screen();
    assert!(screen.contains("2 hosts") && screen.contains("connection closed"), "{screen}");
    let screen = user.press("6ttt").screen();
    assert!(
        screen.lines().any(|line| line.contains("/items/{id}") && line.contains(" 2 ")),
        "{screen}"
    );
}

#[test]
fn many_hosts_fit_any_width() {
    let mut calls = Calls::default();
    for host in 1..30 {
        let (server, path) =
            (format!("[2001:db8::{}]:80", host * 7 % 29 + 30), "/nudm-sdm/v2/日本語");
        let agent = [("user-agent", "AMF-1")];
        calls
            .http2(&format!("2001:db8::{}", host % 5 + 1), &server, 10 * host, path, &agent)
            .answer(10 * host + 25, 200, &[]);
    }
    let mut user = User::of(calls.input());
    assert!(user.press("7").screen().contains("AMF (2001:db8::2, by its user-agent) → UDM"));
    for width in [1, 12, 20, 31, 47, 80, 200] {
        user.resize(width, 24).press("gg").press(&"j".repeat(58));
    }
    assert!(user.screen().contains("in sight"));
}
