//! Stories: the blocks of one compression context as JSON, in the shape of hpack-test-case.

use serde_json::{Map, Value};

use super::Context;
use super::codec::{TableSize, TableSizeError};
use crate::compression::{Header, HeaderList};

type Object = Map<String, Value>;

/// Keeps the keys that it does not know, and the order of all.
#[derive(Debug)]
pub struct Story {
    /// Its `cases` is a placeholder.
    root: Object,
    pub cases: Vec<Case>,
}

/// One block of a story: its bytes, its header list, or both.
#[derive(Debug)]
pub struct Case(Object);

/// Why some JSON is not a usable story.
#[derive(Debug, thiserror::Error)]
pub enum StoryError {
    #[error("not JSON: {0}")]
    Json(#[from] serde_json::Error),
    #[error("`{key}` must be {shape}")]
    Shape { key: &'static str, shape: &'static str },
    #[error("there is no `{0}`")]
    Missing(&'static str),
    #[error(transparent)]
    TableSize(#[from] TableSizeError),
}

/// A key that is null counts as absent.
fn get<'a>(object: &'a Object, key: &str) -> Option<&'a Value> {
    object.get(key).filter(|value| !value.is_null())
}

impl Story {
    pub fn parse(json: &[u8]) -> Result<Self, StoryError> {
        match serde_json::from_slice(json)? {
            Value::Object(root) => Self::from_object(root),
            _ => Err(StoryError::Missing("cases")),
        }
    }

    /// For JSON that has been parsed already.
    pub fn from_object(mut root: Object) -> Result<Self, StoryError> {
        let cases = root.get_mut("cases").ok_or(StoryError::Missing("cases"))?.take();
        let cases: Vec<Object> = serde_json::from_value(cases)
            .map_err(|_| StoryError::Shape { key: "cases", shape: "an array of objects" })?;
        Ok(Self { root, cases: cases.into_iter().map(Case).collect() })
    }

    pub fn context(&self) -> Result<Option<Context>, StoryError> {
        let wrong = StoryError::Shape { key: "context", shape: "\"request\" or \"response\"" };
        let parse = |value: &Value| value.as_str().and_then(Context::named).ok_or(wrong);
        get(&self.root, "context").map(parse).transpose()
    }

    pub fn set_context(&mut self, context: Context) {
        self.root.insert("context".into(), context.name().into());
    }

    pub fn into_json(mut self) -> Value {
        self.root["cases"] = self.cases.into_iter().map(|case| Value::Object(case.0)).collect();
        self.root.into()
    }
}

impl Case {
    /// The table size from this case on.
    pub fn table_size(&self) -> Result<Option<TableSize>, StoryError> {
        const KEY: &str = "header_table_size";
        let Some(size) = get(&self.0, KEY) else { return Ok(None) };
        let size =
            size.as_u64().ok_or(StoryError::Shape { key: KEY, shape: "a number of bytes" })?;
        Ok(Some(TableSize::new(size)?))
    }

    pub fn set_table_size(&mut self, size: TableSize) {
        self.0.insert("header_table_size".into(), size.get().into());
    }

    pub fn wire(&self) -> Result<Vec<u8>, StoryError> {
        let wire = get(&self.0, "wire").ok_or(StoryError::Missing("wire"))?;
        let bytes = wire.as_str().and_then(|digits| hex::decode(digits).ok());
        bytes.ok_or(StoryError::Shape { key: "wire", shape: "a string of pairs of hex digits" })
    }

    pub fn set_wire(&mut self, wire: &[u8]) {
        self.0.insert("wire".into(), hex::encode(wire).into());
    }

    pub fn headers(&self) -> Result<HeaderList, StoryError> {
        match get(&self.0, "headers_hex") {
            Some(list) => {
                read_list(list, |digits| hex::decode(digits).ok()).ok_or(StoryError::Shape {
                    key: "headers_hex",
                    shape: "an array of {\"name\": \"value\"} objects, all in hex",
                })
            }
            None => {
                let list = get(&self.0, "headers").ok_or(StoryError::Missing("headers"))?;
                read_list(list, |text| Some(text.into())).ok_or(StoryError::Shape {
                    key: "headers",
                    shape: "an array of {\"name\": \"value\"} objects",
                })
            }
        }
    }

    /// A list that is not all UTF-8 gets replacement characters, and is exact in `headers_hex`.
    pub fn set_headers(&mut self, headers: &[Header]) {
        let list = |show: fn(&[u8]) -> String| -> Value {
            let object = |h: &Header| Object::from_iter([(show(h.name), show(h.value).into())]);
            headers.iter().map(object).collect()
        };
        self.0.insert("headers".into(), list(|bytes| String::from_utf8_lossy(bytes).into()));
        self.0.shift_remove("headers_hex");
        if headers.iter().any(|h| str::from_utf8(h.name).and(str::from_utf8(h.value)).is_err()) {
            self.0.insert("headers_hex".into(), list(|bytes| hex::encode(bytes)));
        }
    }

    /// Says why `headers` is incomplete, or takes that back.
    pub fn set_error(&mut self, error: Option<String>) {
        match error {
            Some(error) => self.0.insert("error".into(), error.into()),
            None => self.0.shift_remove("error"),
        };
    }
}

fn read_list(list: &Value, bytes: fn(&str) -> Option<Vec<u8>>) -> Option<HeaderList> {
    let mut headers = HeaderList::default();
    for object in list.as_array()? {
        for (name, value) in object.as_object()? {
            headers.push(Header { name: &bytes(name)?, value: &bytes(value.as_str()?)? });
        }
    }
    Some(headers)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn other_keys_keep_their_places() {
        let json = r#"{"a":1,"cases":[{"wire":"","header_table_size":null,"b":2}],"z":3}"#;
        let mut story = Story::parse(json.as_bytes()).unwrap();
        assert_eq!(story.cases[0].table_size().unwrap(), None);
        story.cases[0].set_wire(&[0x82]);
        assert_eq!(story.into_json().to_string(), json.replace(r#""""#, r#""82""#));
    }

    #[test]
    fn bytes_that_are_not_text_survive() {
        let (mut case, headers) = (Case(Object::new()), [Header { name: b"a", value: b"\xff" }]);
        case.set_headers(&headers);
        assert_eq!(case.0["headers"][0]["a"], "\u{fffd}");
        assert_eq!(case.headers().unwrap().headers(), headers);
    }

    #[test]
    fn a_wrong_shape_names_its_key() {
        let json = br#"{"context":1,"cases":[{"wire":"8","headers":[{"a":1}]}]}"#;
        let story = Story::parse(json).unwrap();
        assert!(story.context().unwrap_err().to_string().starts_with("`context` must be"));
        assert!(story.cases[0].wire().unwrap_err().to_string().starts_with("`wire` must be"));
        assert!(story.cases[0].headers().unwrap_err().to_string().starts_with("`headers` must be"));
        assert_eq!(Story::parse(b"[]").unwrap_err().to_string(), "there is no `cases`");
    }
}
