//! JSON on many lines.

pub const INDENT: &str = "  ";
/// Deeper levels stay at this one, so that nesting cannot multiply the text.
const DEEPEST_INDENT: usize = 32;

/// Only white space changes, so duplicate keys and long numbers stay as they were sent.
pub fn indented(json: &str) -> String {
    let (mut out, mut depth, mut in_string) = (String::new(), 0usize, false);
    let mut characters = json.chars().peekable();
    let new_line = |out: &mut String, depth: usize| {
        out.push('\n');
        out.push_str(&INDENT.repeat(depth.min(DEEPEST_INDENT)));
    };
    while let Some(c) = characters.next() {
        if !in_string && matches!(c, '}' | ']') {
            depth = depth.saturating_sub(1);
            new_line(&mut out, depth);
        }
        if in_string || !c.is_ascii_whitespace() {
            out.push(c);
        }
        match c {
            '"' => in_string = !in_string,
            '\\' => out.extend(characters.next()),
            _ if in_string => {}
            '{' | '[' => {
                while characters.next_if(char::is_ascii_whitespace).is_some() {}
                match characters.next_if(|next| matches!(next, '}' | ']')) {
                    Some(end) => out.push(end),
                    None => {
                        depth += 1;
                        new_line(&mut out, depth);
                    }
                }
            }
            ',' => new_line(&mut out, depth),
            ':' => out.push(' '),
            _ => {}
        }
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn indenting_changes_only_white_space() {
        let json = r#"{"a":[ ],"a" : [1e400,{"k\":,":"{ x"}]}"#;
        let expected = "{\n  \"a\": [],\n  \"a\": [\n    1e400,\n    {\n      \"k\\\":,\": \"{ x\"\n    }\n  ]\n}";
        assert_eq!(indented(json), expected);
    }
}
