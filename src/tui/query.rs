//! What is typed after `/`: a filter, or else text to search names, values and bodies for.

use regex::bytes::{Regex, RegexBuilder};

use super::describe::quoted;
use crate::analysis::filter::{Filter, FilterError, NAMES};
use crate::finding::Code;

use crate::http::grpc;
use crate::http2::frame::FrameType;

/// A filter or a search.
#[derive(Clone, Debug)]
pub struct Query {
    /// As it was typed.
    pub text: String,
    /// In the filter language.
    source: String,
    pub filter: Filter,
    /// What a search looks for.
    wanted: Option<Regex>,
}

impl PartialEq for Query {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

/// Whether text that is no filter was still meant as one, so that its mistake is worth telling.
fn is_meant_as_filter(text: &str) -> bool {
    const SIGNS: [&str; 10] =
        ["==", "!=", "<", ">", "&&", "||", "[\"", " contains ", " matches ", " in {"];
    let first = text.trim_start_matches(['(', '!', ' ']).split([' ', '=']).next().unwrap_or("");
    SIGNS.iter().any(|sign| text.contains(sign)) || NAMES.iter().any(|name| name.text == first)
}

impl Query {
    /// `None` for a blank line. Text in quotes is always searched for.
    pub fn parse(typed: &str) -> Result<Option<Self>, FilterError> {
        let text = typed.trim().to_owned();
        let in_quotes = text.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let wanted = match (Filter::parse(typed), in_quotes) {
            _ if text.is_empty() => return Ok(None),
            (Ok(filter), _) => {
                return Ok(Some(Self { source: text.clone(), text, filter, wanted: None }));
            }
            (Err(_), Some(inner)) => inner,
            (Err(mistake), None) if is_meant_as_filter(&text) => return Err(mistake),
            (Err(_), None) => &text,
        };
        let pattern = regex::escape(wanted);
        let wanted = RegexBuilder::new(&pattern).case_insensitive(true).build().ok();
        let pattern = quoted(pattern.as_bytes());
        let source = format!(
            "header.name matches {pattern} || header.value matches {pattern} || body matches {pattern}"
        );
        let filter = Filter::parse(&source)
            .map_err(|mistake| FilterError { span: 0..typed.len(), ..mistake })?;
        Ok(Some(Self { text, source, filter, wanted }))
    }

    pub fn is_search(&self) -> bool {
        self.source != self.text
    }

    /// Whether this is a search for something in `text`.
    pub fn finds(&self, text: &[u8]) -> bool {
        self.wanted.as_ref().is_some_and(|wanted| wanted.is_match(text))
    }

    /// The filter for what this selects and `term` too.
    pub fn and(&self, term: &str) -> String {
        match &self.source {
            source if source.split(" && ").any(|part| part == term) => source.clone(),
            source
                if source.contains("||")
                    || source
                        .split(|c: char| !c.is_alphabetic())
                        .any(|word| word.eq_ignore_ascii_case("or")) =>
            {
                format!("({source}) && {term}")
            }
            source => format!("{source} && {term}"),
        }
    }
}

/// What `word` may become, given the line in front of it.
pub fn completions(before: &str, word: &str) -> Vec<String> {
    let before = before.trim_end();
    let last = before.rsplit([' ', '(', '!']).next().unwrap_or("");
    let compared = before.strip_suffix("==").or(before.strip_suffix("!="));
    let candidates: Vec<&str> =
        match compared.and_then(|rest| rest.trim_end().rsplit([' ', '(']).next()) {
            Some("finding") => {
                ["error", "warning", "note"].into_iter().chain(Code::filterable()).collect()
            }
            Some("grpc.status") => (0..).map_while(grpc::status_name).collect(),
            Some("http2.type") => (0..=u8::MAX).filter_map(|kind| FrameType(kind).name()).collect(),
            Some("method") => {
                vec!["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS", "CONNECT"]
            }
            Some(_) => Vec::new(),
            None if ["", "&&", "||", "and", "or", "not"].contains(&last) => {
                NAMES.iter().map(|name| name.text).collect()
            }
            None if NAMES.iter().any(|name| name.text == last) || last.ends_with(']') => {
                vec!["==", "!=", "contains", "matches", "in", "<", "<=", ">", ">="]
            }
            None => Vec::new(),
        };
    let fits = |candidate: &&str| {
        candidate.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
            && *candidate != word
    };
    candidates.into_iter().filter(fits).map(str::to_owned).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_text_is_searched_for_but_a_broken_filter_is_told() {
        let is_search = |text| Query::parse(text).map(|query| query.unwrap().is_search()).ok();
        for text in ["sid=a.b", "/api/v1", "\"path\"", "a(b \\ 'é'"] {
            assert_eq!(is_search(text), Some(true), "{text}");
        }
        assert_eq!(is_search("path"), Some(false));
        assert_eq!(["status = 500", "metod == GET", "status >"].map(is_search), [None; 3]);
    }

    #[test]
    fn a_term_narrows_the_whole_filter() {
        let and = |text| Query::parse(text).unwrap().unwrap().and("stream == 1");
        assert_eq!(and("status == 200 or path"), "(status == 200 or path) && stream == 1");
        assert_eq!(and("authority && stream == 1"), "authority && stream == 1");
    }

    #[test]
    fn completion_offers_names_operators_and_values_in_their_places() {
        assert_eq!(completions("path && ", "me"), ["method", "message"]);
        assert_eq!(completions("path ", "con"), ["contains"]);
        assert_eq!(completions("(grpc.status == ", "not"), ["NOT_FOUND"]);
        assert!(completions("path contains ", "me").is_empty());
    }
}
