//! Every finding, each beside a near miss: the closest traffic that must not raise it.

mod frames;
mod harm;
mod http1;
mod messages;
mod states;
mod websocket;

use crate::finding::{Code, Finding, Severity};
use crate::flow::Direction;
use crate::testing::exchange::greeted;
use crate::testing::in_repo;
use crate::testing::observe::Seen;
use crate::testing::traffic::{CLIENT, Conversation};

struct Case {
    code: Code,
    sender: Option<Direction>,
    /// Part of the message.
    says: &'static str,
    fault: Conversation,
    near_miss: Conversation,
}

/// Which of its two conversations a case is building.
#[derive(Clone, Copy)]
struct Variant {
    is_fault: bool,
}

impl Variant {
    fn pick<T>(self, fault: T, near_miss: T) -> T {
        if self.is_fault { fault } else { near_miss }
    }
}

/// `build` is given a connection that is past its prefaces, and may replace it.
fn case(
    code: Code,
    sender: impl Into<Option<Direction>>,
    says: &'static str,
    build: impl Fn(&mut Conversation, Variant),
) -> Case {
    let [fault, near_miss] = [true, false].map(|is_fault| {
        let mut talk = greeted();
        build(&mut talk, Variant { is_fault });
        talk
    });
    Case { code, sender: sender.into(), says, fault, near_miss }
}

/// The client sends one or the other straight after the prefaces.
fn sent(code: Code, says: &'static str, fault: Vec<u8>, near_miss: Vec<u8>) -> Case {
    case(code, CLIENT, says, |talk, variant| {
        talk.client(variant.pick(&fault, &near_miss));
    })
}

fn cases() -> Vec<Case> {
    let groups = [
        frames::compression(),
        frames::framing(),
        frames::prefaces(),
        states::streams(),
        states::push(),
        states::windows(),
        messages::requests(),
        messages::responses(),
        http1::warnings(),
        harm::warnings(),
        harm::notes(),
        websocket::cases(),
    ];
    groups.into_iter().flatten().collect()
}

#[test]
fn every_code_has_a_case() {
    let mut covered = crate::http3::tests::rules::codes_found();
    covered.extend(cases().iter().map(|case| case.code));
    // Those take two connections, and are tested with the hops.
    for code in Code::ALL.iter().filter(|code| !code.rests_on_link()) {
        assert!(covered.contains(code), "{}", code.name());
    }
}

#[test]
fn each_fault_is_found_once_and_causes_no_other_error() {
    let is_missed = |case: &Case| {
        let seen = Seen::of(&case.fault);
        let is_right = matches!(seen.with_code(case.code)[..], [finding]
            if finding.message.contains(case.says) && finding.direction == case.sender);
        let is_alone = seen.errors().iter().all(|error| error.code == case.code);
        (!is_right || !is_alone).then(|| format!("{}: {:?}", case.says, seen.findings))
    };
    let missed: Vec<_> = cases().iter().filter_map(is_missed).collect();
    assert!(missed.is_empty(), "{}", missed.join("\n\n"));
}

#[test]
fn no_near_miss_is_blamed() {
    let is_blamed = |case: &Case| {
        let seen = Seen::of(&case.near_miss);
        (!seen.with_code(case.code).is_empty() || !seen.errors().is_empty())
            .then(|| format!("{}: {:?}", case.says, seen.findings))
    };
    let blamed: Vec<_> = cases().iter().filter_map(is_blamed).collect();
    assert!(blamed.is_empty(), "{}", blamed.join("\n\n"));
}

#[test]
fn errors_cite_a_rule_and_do_not_depend_on_segment_boundaries() {
    let errors = |talk: &Conversation| -> Vec<_> {
        Seen::of(talk)
            .errors()
            .iter()
            .map(|error| (error.code, error.scope.stream().unwrap_or(0) as u32, error.rule))
            .collect()
    };
    for case in cases().iter().filter(|case| case.code.severity() == Severity::Error) {
        let writes = Seen::of(&case.fault).writes;
        let is_small = writes.iter().map(|write| write.bytes.len()).sum::<usize>() < 2000;
        let split = crate::testing::observe::replay(&writes, if is_small { 1 } else { 333 });
        let expected = errors(&case.fault);
        assert!(expected.iter().all(|(_, _, rule)| rule.is_some()), "{}", case.says);
        assert_eq!(errors(&split), expected, "{}", case.says);
    }
}

#[test]
fn the_manual_lists_every_code_with_its_severity_and_rule() {
    let manual = std::fs::read_to_string(in_repo("docs/findings.md")).unwrap();
    let rows = manual.lines().filter(|line| line.starts_with("| `"));
    let listed: Vec<_> =
        rows.map(|row| row.split('|').map(str::trim).skip(1).take(3).collect::<Vec<_>>()).collect();
    let expected = Code::ALL.iter().map(|&code| {
        let rule = Finding::new(code, Default::default(), "").rule.unwrap_or_default();
        vec![format!("`{}`", code.name()), code.severity().name().to_owned(), rule.to_owned()]
    });
    assert_eq!(listed, expected.collect::<Vec<_>>());
}
