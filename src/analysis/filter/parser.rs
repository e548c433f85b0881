//! The grammar. `not` binds tightest, then `and`, then `or`.

use nom::branch::alt;
use nom::bytes::complete::{tag, tag_no_case, take_while1};
use nom::character::complete::{multispace0, satisfy};
use nom::combinator::{not, opt, value};
use nom::error::{ErrorKind, ParseError};
use nom::sequence::{preceded, terminated};
use nom::{IResult, Parser};

use super::error::FilterError;
use super::expression::{Comparison, Expression};
use super::names::{self, Family, NAMES, Name};
use super::predicate::{Literal, Order, Test};
use super::value::{Type, nearest};
use crate::limits;
use crate::text::excerpt;

/// `at` is the text to point at: a slice of the filter.
#[derive(Debug)]
struct Mistake<'a> {
    at: &'a str,
    message: String,
}

impl<'a> ParseError<&'a str> for Mistake<'a> {
    fn from_error_kind(at: &'a str, _: ErrorKind) -> Self {
        Self { at, message: String::new() }
    }

    fn append(_: &'a str, _: ErrorKind, other: Self) -> Self {
        other
    }
}

type Parsed<'a, T> = IResult<&'a str, T, Mistake<'a>>;

fn fail<T>(at: &str, message: impl Into<String>) -> Result<T, nom::Err<Mistake<'_>>> {
    Err(nom::Err::Failure(Mistake { at, message: message.into() }))
}

/// Fails at the next word or sign.
fn expected<'a, T>(input: &'a str, what: &str) -> Parsed<'a, T> {
    let input = input.trim_start();
    match input.split_whitespace().next() {
        Some(found) => {
            fail(found, format!("expected {what}, found `{}`", excerpt(found.as_bytes())))
        }
        None => fail(input, format!("expected {what}, but the filter ends here")),
    }
}

fn is_name_char(c: char) -> bool {
    c.is_alphanumeric() || matches!(c, '_' | '.' | '-')
}

fn sign<'a>(text: &'static str) -> impl Parser<&'a str, Output = &'a str, Error = Mistake<'a>> {
    preceded(multispace0, tag(text))
}

fn word<'a>(text: &'static str) -> impl Parser<&'a str, Output = &'a str, Error = Mistake<'a>> {
    preceded(multispace0, terminated(tag_no_case(text), not(satisfy(is_name_char))))
}

#[derive(Clone, Copy)]
enum Operator {
    Equal,
    NotEqual,
    Ordered(Order),
    Contains,
    Matches,
    In,
    NotIn,
}

fn operator(input: &str) -> Parsed<'_, Operator> {
    let either = |text, name, operator| value(operator, alt((sign(text), word(name))));
    alt((
        either("==", "eq", Operator::Equal),
        either("!=", "ne", Operator::NotEqual),
        either("<=", "le", Operator::Ordered(Order::AtMost)),
        either(">=", "ge", Operator::Ordered(Order::AtLeast)),
        either("<", "lt", Operator::Ordered(Order::Less)),
        either(">", "gt", Operator::Ordered(Order::Greater)),
        either("~", "matches", Operator::Matches),
        value(Operator::Contains, word("contains")),
        value(Operator::In, word("in")),
        value(Operator::NotIn, (word("not"), word("in"))),
    ))
    .parse(input)
}

/// One of C's escapes, which are Wireshark's, from after its backslash: its bytes and its length.
fn escape(source: &[u8]) -> Option<(Vec<u8>, usize)> {
    let digits = |from: usize, most: usize, radix| {
        let is_digit = |byte: &&u8| char::from(**byte).is_digit(radix);
        let end = from + source[from..].iter().take(most).take_while(is_digit).count();
        Some((u32::from_str_radix(str::from_utf8(&source[from..end]).ok()?, radix).ok()?, end))
    };
    let byte = |(code, len): (u32, usize)| Some((vec![u8::try_from(code).ok()?], len));
    match *source.first()? {
        b'x' => byte(digits(1, 2, 16)?),
        b'0'..=b'7' => byte(digits(0, 3, 8)?),
        letter @ (b'u' | b'U') => {
            let count = if letter == b'u' { 4 } else { 8 };
            let (code, len) = digits(1, count, 16).filter(|&(_, len)| len > count)?;
            Some((char::from_u32(code)?.to_string().into_bytes(), len))
        }
        letter => {
            let at = memchr::memchr(letter, b"abfnrtv\\'\"")?;
            Some((vec![b"\x07\x08\x0c\n\r\t\x0b\\'\""[at]], 1))
        }
    }
}

/// A backslash that starts no escape stays, for regular expressions.
fn quoted(input: &str) -> Parsed<'_, Literal> {
    let (body, (raw, quote)) = (opt(tag("r")), alt((tag("\""), tag("'")))).parse(input)?;
    let (source, quote) = (body.as_bytes(), quote.as_bytes()[0]);
    let (mut bytes, mut at) = (Vec::new(), 0);
    loop {
        let (byte, len) = match source[at..] {
            [] => return fail(&input[..input.len() - body.len()], "this quote is never closed"),
            [end, ..] if end == quote => {
                let is_character = quote == b'\'' && bytes.len() == 1;
                return Ok((&body[at + 1..], Literal { bytes, is_quoted: true, is_character }));
            }
            [b'\\', next, ..] if next == quote => (next, 2),
            [b'\\', ..] if raw.is_none() => {
                let (meant, len) = escape(&source[at + 1..]).unwrap_or((vec![b'\\'], 0));
                bytes.extend(meant);
                at += 1 + len;
                continue;
            }
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        at += len;
    }
}

/// Reads a literal and makes something of it; what `build` says against it points at it.
fn literal<T>(input: &str, build: impl FnOnce(&Literal) -> Result<T, String>) -> Parsed<'_, T> {
    let input = input.trim_start();
    let bare = take_while1(|c: char| !c.is_whitespace() && !"(){}[],&|\"'=<>!".contains(c));
    let (rest, Some(literal)) = opt(alt((quoted, bare.map(Literal::bare)))).parse(input)? else {
        return expected(input, "a value");
    };
    match build(&literal) {
        Ok(built) => Ok((rest, built)),
        Err(message) => fail(&input[..input.len() - rest.len()], message),
    }
}

/// What `name` is compared with. Nothing of a stream is kept, so that cannot be another name.
fn operand<'a>(
    input: &'a str,
    name: &Name,
    build: impl FnOnce(Type, &Literal) -> Result<Test, String>,
) -> Parsed<'a, Test> {
    literal(input, |literal| {
        let word = String::from_utf8_lossy(&literal.bytes);
        // Some of our plain names are also those of header fields, or a scheme.
        let is_value =
            !word.contains('.') && (*name == Name::FieldNames || word.starts_with("http"));
        let is_text = matches!(name.value_type(), Type::Text | Type::Digits);
        let built = build(name.value_type(), literal);
        let is_doubtful = is_text || (built.is_err() && word.contains('.'));
        if is_doubtful && !literal.is_quoted && !is_value && names::is_name(&word) {
            let word = excerpt(&literal.bytes);
            return Err(format!(
                "`{word}` is a name, and two names cannot be compared; for the text write \"{word}\""
            ));
        }
        built
    })
}

fn closing<'a>(input: &'a str, text: &'static str) -> Parsed<'a, ()> {
    sign(text).map(|_| ()).parse(input).or_else(|_| expected(input, &format!("`{text}`")))
}

fn name(input: &str) -> Parsed<'_, Name> {
    let Ok((rest, typed)) = take_while1::<_, _, ()>(is_name_char)(input.trim_start()) else {
        return expected(input, "a name such as `method` or `status`");
    };
    match Name::find(typed) {
        Some(Name::Header(name)) if name.is_empty() => {
            let (rest, ()) = closing(rest, "[")?;
            let (rest, name) = literal(rest, |name| Ok(name.bytes.to_ascii_lowercase()))?;
            Ok((closing(rest, "]")?.0, Name::Header(name)))
        }
        Some(Name::Message(_)) => {
            let (rest, ()) = closing(rest, "[")?;
            let (rest, path) =
                literal(rest, |path| Ok(String::from_utf8_lossy(&path.bytes).into_owned()))?;
            Ok((closing(rest, "]")?.0, Name::Message(path)))
        }
        Some(name) => Ok((rest, name)),
        None => {
            let spellings = NAMES.iter().map(|spelling| spelling.text);
            let shown = excerpt(typed.as_bytes());
            let hint = match nearest(typed, spellings).unwrap_or_default() {
                _ if typed.contains('-') && !typed.starts_with("grpc-s") => {
                    format!("header[\"{shown}\"]")
                }
                "header" => "header[\"name\"]".to_owned(),
                "message" => "message[\"field\"]".to_owned(),
                name => name.to_owned(),
            };
            fail(typed, format!("unknown name `{shown}`; did you mean `{hint}`?"))
        }
    }
}

fn set<'a>(input: &'a str, name: &Name) -> Parsed<'a, Test> {
    let (mut input, ()) = closing(input, "{")?;
    let mut members = Vec::new();
    loop {
        let (rest, member) = operand(input, name, Test::member)?;
        members.push(member);
        let (rest, (_, end)) = (opt(sign(",")), opt(sign("}"))).parse(rest)?;
        match end {
            Some(_) => return Ok((rest, Test::OneOf(members))),
            None if rest.trim().is_empty() => return expected(rest, "`}`"),
            None => input = rest,
        }
    }
}

#[derive(Default)]
struct Grammar {
    comparisons: Vec<Comparison>,
}

impl Grammar {
    fn holds(&mut self, name: &Name, only_in: Option<u8>, test: Test) -> Expression {
        self.comparisons.push(Comparison { name: name.clone(), test, only_in });
        Expression::Holds(self.comparisons.len() - 1)
    }

    fn comparison<'a>(&mut self, input: &'a str) -> Parsed<'a, Expression> {
        let (rest, mut name) = name(input)?;
        let only_in = names::only_in(input[..input.len() - rest.len()].trim());
        let (rest, Some(operator)) = opt(operator).parse(rest)? else {
            if let Ok((_, lone)) = sign("=").parse(rest) {
                return fail(lone, "expected `==`, found `=`");
            }
            return Ok((rest, self.holds(&name, only_in, Test::Present)));
        };
        let (rest, test) = match operator {
            Operator::Equal | Operator::NotEqual => operand(rest, &name, Test::equals)?,
            Operator::Ordered(order) => operand(rest, &name, |t, l| Test::ordered(t, order, l))?,
            Operator::Contains => operand(rest, &name, Test::contains)?,
            Operator::Matches => operand(rest, &name, Test::matches)?,
            Operator::In | Operator::NotIn => set(rest, &name)?,
        };
        if name == Name::Address(Family::V4) && test.may_name_ipv6() {
            name = Name::Address(Family::Any);
        }
        let mut expression = self.holds(&name, only_in, test);
        // As in Wireshark: there is a value, and none is equal.
        if matches!(operator, Operator::NotEqual | Operator::NotIn) {
            expression = Expression::All(vec![
                self.holds(&name, only_in, Test::Known),
                Expression::Not(expression.into()),
            ]);
        }
        Ok((rest, expression))
    }

    fn term<'a>(&mut self, input: &'a str, depth: usize) -> Parsed<'a, Expression> {
        let (rest, Some(opener)) = opt(alt((sign("("), sign("!"), word("not")))).parse(input)?
        else {
            return self.comparison(input);
        };
        if depth == limits::FILTER_DEPTH {
            return fail(opener, format!("the filter nesting limit of {depth} is passed"));
        }
        if opener == "(" {
            let (rest, inner) = self.any(rest, depth + 1)?;
            return Ok((closing(rest, ")")?.0, inner));
        }
        self.term(rest, depth + 1).map(|(rest, inner)| (rest, Expression::Not(inner.into())))
    }

    fn joined<'a>(
        &mut self,
        mut input: &'a str,
        [text, name]: [&'static str; 2],
        mut part: impl FnMut(&mut Self, &'a str) -> Parsed<'a, Expression>,
    ) -> Parsed<'a, Vec<Expression>> {
        let mut parts = Vec::new();
        loop {
            let (rest, next) = part(self, input)?;
            parts.push(next);
            match opt(alt((sign(text), word(name)))).parse(rest)? {
                (rest, Some(_)) => input = rest,
                (rest, None) => return Ok((rest, parts)),
            }
        }
    }

    fn any<'a>(&mut self, input: &'a str, depth: usize) -> Parsed<'a, Expression> {
        let all = |grammar: &mut Self, input| {
            let (rest, terms) =
                grammar.joined(input, ["&&", "and"], |g, input| g.term(input, depth))?;
            Ok((rest, Expression::All(terms)))
        };
        self.joined(input, ["||", "or"], all).map(|(rest, terms)| (rest, Expression::Any(terms)))
    }
}

pub(super) fn parse(text: &str) -> Result<(Expression, Vec<Comparison>), FilterError> {
    let mut grammar = Grammar::default();
    let whole = grammar.any(text, 0).and_then(|(rest, expression)| match rest.trim() {
        "" => Ok((rest, expression)),
        _ => expected(rest, "an operator, `&&`, `||` or the end"),
    });
    match whole {
        Ok((_, expression)) => Ok((expression, grammar.comparisons)),
        Err(
            nom::Err::Error(Mistake { at, message }) | nom::Err::Failure(Mistake { at, message }),
        ) => {
            let start = at.as_ptr().addr().saturating_sub(text.as_ptr().addr()).min(text.len());
            Err(FilterError { span: start..start + at.len(), message })
        }
        Err(nom::Err::Incomplete(_)) => Err(FilterError {
            span: text.len()..text.len(),
            message: "the filter ends too soon".to_owned(),
        }),
    }
}
