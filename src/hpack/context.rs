//! Requests and responses, which the early formats compress with different tables.

/// The direction, which selects the tables of the formats up to draft-04.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub enum Context {
    #[default]
    Request,
    Response,
}

impl Context {
    pub const ALL: [Self; 2] = [Self::Request, Self::Response];

    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "request",
            Self::Response => "response",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|context| context.name() == name)
    }
}
