//! Reads which file names which, from the tokens of a crate's source.
//!
//! Tokens rather than a syntax tree, because those show the paths inside macro calls too.

use std::collections::BTreeMap;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// The segments of a path. That of a module starts below `crate`.
pub type Path = Vec<String>;

/// A path as it is written, and the module that it is written in.
#[derive(Clone)]
pub struct Mention {
    pub module: Path,
    pub path: Path,
}

/// A crate without its tests and fuzzers.
#[derive(Default)]
pub struct Source {
    /// Each module, and the one whose file it is in: itself, unless it is inline.
    pub modules: BTreeMap<Path, Path>,
    pub mentions: Vec<Mention>,
    /// What `use` has bound each name to, by module and name.
    bindings: BTreeMap<(Path, String), Path>,
}

/// Gives the text of a file below `src`.
type Files<'a> = &'a dyn Fn(&str) -> Option<String>;

impl Source {
    pub fn read(files: Files<'_>) -> Self {
        let mut source = Self::default();
        source.read_file(Path::new(), files);
        source
    }

    /// The module that defines what is mentioned, behind any re-exports; `None` if it is foreign.
    pub fn definition(&self, Mention { module, path }: &Mention) -> Option<Path> {
        let mut at = module.clone();
        for (place, name) in path.iter().enumerate() {
            let child = [&at[..], std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => at.clear(),
                "super" => drop(at.pop()),
                "self" => {}
                _ if self.modules.contains_key(&child) => at = child,
                _ => match self.bindings.get(&(at.clone(), name.clone())) {
                    // `use hex::hex` would lead back to itself.
                    Some(bound) if bound[0] != *name => {
                        let path = [bound, &path[place + 1..]].concat();
                        return self.definition(&Mention { module: at, path });
                    }
                    _ => return (place > 0).then_some(at),
                },
            }
        }
        Some(at)
    }

    fn read_file(&mut self, module: Path, files: Files<'_>) {
        let stem = if module.is_empty() { "lib".to_owned() } else { module.join("/") };
        let text = files(&format!("{stem}.rs")).or_else(|| files(&format!("{stem}/mod.rs")));
        let tokens = text.unwrap_or_else(|| panic!("{stem} has no file")).parse().expect(&stem);
        self.modules.insert(module.clone(), module.clone());
        self.read_tokens(tokens, &module, files);
    }

    fn read_tokens(&mut self, tokens: TokenStream, module: &Path, files: Files<'_>) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let mut rest = &tokens[..];
        while let [first, after @ ..] = rest {
            rest = match (first, after) {
                (hash, [TokenTree::Group(attribute), item @ ..])
                    if is(hash, "#") && is_for_tests(attribute.stream()) =>
                {
                    after_item(item)
                }
                (word, [TokenTree::Ident(name), body, after @ ..]) if is(word, "mod") => {
                    let child = [&module[..], &[name.to_string()]].concat();
                    if let TokenTree::Group(body) = body {
                        self.modules.insert(child.clone(), self.modules[module].clone());
                        self.read_tokens(body.stream(), &child, files);
                    } else {
                        self.read_file(child, files);
                    }
                    after
                }
                (word, _) if is(word, "use") => self.read_path(after, Path::new(), module, true),
                (TokenTree::Ident(_), _) if after_colons(after).is_some() => {
                    self.read_path(rest, Path::new(), module, false)
                }
                (TokenTree::Group(group), _) => {
                    self.read_tokens(group.stream(), module, files);
                    after
                }
                _ => after,
            };
        }
    }

    /// Reads a path, or the tree of them in a `use`, and returns what follows it.
    fn read_path<'a>(
        &mut self,
        tokens: &'a [TokenTree],
        mut path: Path,
        module: &Path,
        is_use: bool,
    ) -> &'a [TokenTree] {
        let mut rest = tokens;
        match tokens {
            [TokenTree::Group(list), after @ ..] if is_use => {
                let list: Vec<_> = list.stream().into_iter().collect();
                for tree in list.split(|token| is(token, ",")).filter(|tree| !tree.is_empty()) {
                    self.read_path(tree, path.clone(), module, true);
                }
                return after;
            }
            [name, after @ ..] if matches!(name, TokenTree::Ident(_)) || is(name, "*") => {
                if !is(name, "self") || path.is_empty() {
                    path.push(name.to_string());
                }
                match after_colons(after) {
                    Some(after) => return self.read_path(after, path, module, is_use),
                    None => rest = after,
                }
            }
            _ => {}
        }
        if is_use && let Some(last) = path.last() {
            let name = match rest {
                [word, alias, ..] if is(word, "as") => alias.to_string(),
                _ => last.clone(),
            };
            self.bindings.insert((module.clone(), name), path.clone());
        }
        self.mentions.push(Mention { module: module.clone(), path });
        rest
    }
}

fn is(token: &TokenTree, text: &str) -> bool {
    !matches!(token, TokenTree::Group(_)) && token.to_string() == text
}

fn after_colons(tokens: &[TokenTree]) -> Option<&[TokenTree]> {
    match tokens {
        [first, second, after @ ..] if is(first, ":") && is(second, ":") => Some(after),
        _ => None,
    }
}

fn is_for_tests(attribute: TokenStream) -> bool {
    let text = attribute.to_string().replace(' ', "");
    ["cfg(test)", "cfg(fuzzing)", "cfg(any(test,fuzzing))", "cfg(all(test,"]
        .iter()
        .any(|condition| text.starts_with(condition))
}

/// An item ends with its first semicolon or its first braces.
fn after_item(tokens: &[TokenTree]) -> &[TokenTree] {
    let is_end = |token: &TokenTree| match token {
        TokenTree::Group(group) => group.delimiter() == Delimiter::Brace,
        token => is(token, ";"),
    };
    tokens.iter().position(is_end).map_or(&[], |end| &tokens[end + 1..])
}
