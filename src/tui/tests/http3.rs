//! QPACK in the browser.

use super::User;

#[test]
fn the_table_steps_through_instructions_and_sections_and_packets_show_their_bits() {
    let mut user = User::open("http3.pcapng");
    user.resize(160, 48).press("3[").sees("· encoder").sees("table size 4,096");
    user.press("]]]]]]]]").sees("Acked").sees("yes");
    let mut texts = String::new();
    for _ in 0..4 {
        texts += &user.press("]2").screen();
        user.press("3");
    }
    assert!(texts.contains("HTTP/3 HEADERS") && texts.contains("Required Insert Count"), "{texts}");
}
