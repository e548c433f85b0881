//! What the user knows about table entries that the capture does not show (`--assume`).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::FieldSection;
use crate::compression::block::UnknownEntry;
use crate::text;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Assumption {
    /// An exported field that was not filled in has none.
    name: Option<String>,
    value: Option<String>,
}

/// Why an `--assume` file cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum AssumptionError {
    #[error(
        "line {line}: expected `NUMBER NAME` or `NUMBER NAME: VALUE`, but it starts with `{found}`"
    )]
    Line { line: usize, found: String },
    #[error(
        "expected objects like {{\"unknown_entry\":3,\"name\":\"te\",\"value\":\"trailers\"}}: {0}"
    )]
    Json(#[from] serde_json::Error),
    #[error("unknown entry {0} is given twice, differently")]
    Conflict(UnknownEntry),
}

/// Names and values by the number of their unknown entry.
#[derive(Clone, Debug, Default)]
pub struct Assumptions(BTreeMap<UnknownEntry, Assumption>);

/// The JSON forms: a field as `export` writes it, a list of those, or a map by number.
#[derive(Deserialize)]
#[serde(untagged)]
enum Document {
    Field(Numbered),
    Fields(Vec<Numbered>),
    Map(BTreeMap<String, Mapped>),
}

#[derive(Deserialize)]
struct Numbered {
    unknown_entry: UnknownEntry,
    #[serde(flatten)]
    assumption: Assumption,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Mapped {
    Name(String),
    Whole(Assumption),
}

impl Assumptions {
    pub fn parse(file: &str) -> Result<Self, AssumptionError> {
        let mut assumptions = Self::default();
        if file.trim_start().starts_with(['{', '[']) {
            for document in serde_json::Deserializer::from_str(file).into_iter() {
                for field in fields(document?)? {
                    assumptions.add(field)?;
                }
            }
            return Ok(assumptions);
        }
        for (index, line) in file.lines().map(str::trim).enumerate() {
            if !line.is_empty() && !line.starts_with('#') {
                // Only the first word is quoted, in case the file is a key log.
                let found =
                    text::excerpt(line.split_whitespace().next().unwrap_or(line).as_bytes());
                assumptions.add(
                    parse_line(line).ok_or(AssumptionError::Line { line: index + 1, found })?,
                )?;
            }
        }
        Ok(assumptions)
    }

    fn add(&mut self, mut field: Numbered) -> Result<(), AssumptionError> {
        let name = &mut field.assumption.name;
        // Without a name, a value is that of one field as it was exported, not the entry's.
        if name.is_none() {
            return Ok(());
        }
        // No table holds a name in upper case (RFC 9113 §8.2).
        name.iter_mut().for_each(|name| name.make_ascii_lowercase());
        match self.0.insert(field.unknown_entry, field.assumption.clone()) {
            Some(earlier) if earlier != field.assumption => {
                Err(AssumptionError::Conflict(field.unknown_entry))
            }
            _ => Ok(()),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes `NAME` or `NAME: VALUE` for an entry, or forgets it for an empty text. Returns whether
    /// the text is one of those.
    pub fn set(&mut self, entry: UnknownEntry, text: &str) -> bool {
        match parse_line(&format!("{entry} {text}")) {
            _ if text.is_empty() => self.0.remove(&entry),
            Some(field) => self.0.insert(entry, field.assumption),
            None => return false,
        };
        true
    }

    /// What [`Self::set`] takes.
    pub fn text_of(&self, entry: UnknownEntry) -> Option<String> {
        let Assumption { name, value } = self.0.get(&entry)?;
        let name = name.as_ref()?;
        Some(value.as_ref().map_or(name.clone(), |value| format!("{name}: {value}")))
    }

    /// As lines, or as JSON where those would not be read back the same.
    pub fn to_file(&self) -> String {
        let line = |&entry| Some(format!("{entry} {}\n", self.text_of(entry)?));
        let lines: String = self.0.keys().filter_map(line).collect();
        match Self::parse(&lines) {
            Ok(read) if read.0 == self.0 => lines,
            _ => serde_json::to_string_pretty(&self.0).unwrap_or_default() + "\n",
        }
    }

    /// Fills in only what is unknown: a captured name or value is never replaced.
    pub fn apply(&self, section: &mut FieldSection) {
        for index in 0..section.list.fields.len() {
            let mut field = section.list.fields[index].clone();
            let Some(assumption) = field.unknown_entry.and_then(|entry| self.0.get(&entry)) else {
                continue;
            };
            if let Some(name) = assumption.name.as_ref().filter(|_| !field.name.is_known()) {
                field.name = section.list.store(name.as_bytes());
                section.infer(index).is_assumed = true;
            }
            if let Some(value) = assumption.value.as_ref().filter(|_| !field.value.is_known()) {
                field.value = section.list.store(value.as_bytes());
                section.infer(index).is_assumed = true;
            }
            section.list.fields[index] = field;
        }
    }
}

fn fields(document: Document) -> Result<Vec<Numbered>, serde_json::Error> {
    let numbered = |(number, mapped): (String, Mapped)| {
        let assumption = match mapped {
            Mapped::Name(name) => Assumption { name: Some(name), value: None },
            Mapped::Whole(assumption) => assumption,
        };
        Ok(Numbered { unknown_entry: serde_json::from_str(&number)?, assumption })
    };
    match document {
        Document::Field(field) => Ok(vec![field]),
        Document::Fields(fields) => Ok(fields),
        Document::Map(map) => map.into_iter().map(numbered).collect(),
    }
}

fn parse_line(line: &str) -> Option<Numbered> {
    let (number, field) = line.split_once([' ', '\t', '='])?;
    let field = field.trim_start_matches([' ', '\t', '=']);
    // A pseudo-header's own colon does not end its name.
    let colon = field.get(1..)?.find(':').map(|at| at + 1);
    let name = field[..colon.unwrap_or(field.len())].trim_end().to_owned();
    let value = colon.map(|colon| field[colon + 1..].trim().to_owned());
    let unknown_entry = number.trim_end_matches(':').parse().ok()?;
    (!name.contains([' ', '\t']))
        .then_some(Numbered { unknown_entry, assumption: Assumption { name: Some(name), value } })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_and_json_say_the_same() {
        let text = Assumptions::parse("# known\r\n1 :authority: a.test:50051\n\n2\tte\n").unwrap();
        for json in [
            r#"{"1":{"name":":authority","value":"a.test:50051"},"2":"te"}"#,
            r#"{"unknown_entry":1,"name":":authority","value":"a.test:50051"}
               {"unknown_entry":2,"name":"te","value":null}"#,
            r#"{"name":null,"value":null,"unknown_entry":3}
               {"name":null,"value":"literal","unknown_entry":2}
               {"name":"TE","value":null,"unknown_entry":2}
               {"name":":authority","value":"a.test:50051","unknown_entry":1}"#,
        ] {
            assert_eq!(Assumptions::parse(json).unwrap().0, text.0);
        }
    }

    #[test]
    fn a_saved_file_reads_back_the_same() {
        for file in ["1 :path: /a\n2 te\n3 grpc-message:", r#"{"1":{"name":"x","value":" a\nb"}}"#]
        {
            let names = Assumptions::parse(file).unwrap();
            assert_eq!(Assumptions::parse(&names.to_file()).unwrap().0, names.0);
        }
    }

    #[test]
    fn mistakes_are_refused_with_their_place() {
        let message = |file| Assumptions::parse(file).unwrap_err().to_string();
        assert!(message("1 te\nte trailers").starts_with("line 2:"));
        assert!(message("1 te\n1 host").contains("entry 1 is given twice"));
    }
}
