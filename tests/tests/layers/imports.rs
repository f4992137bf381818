//! Finds which modules of a crate name which others.
//!
//! It reads tokens and not syntax, so that the bodies of macros count too. Comments and
//! `#[cfg(test)]` items do not count.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// For each module in one folder, the other ones there that it names, each with a file that does so.
pub type Graph = BTreeMap<String, BTreeMap<String, PathBuf>>;

/// The path of a module or an item, from the crate's root.
type Name = Vec<String>;

/// Reads the crate whose `lib.rs` is in `folder`. `read` returns a file's text, if there is the file.
/// Returns the graph of the top-level modules, and then that of the children of each other module.
///
/// Panics at a path that cannot be traced to one top-level module, such as `crate::*`.
pub fn graphs(folder: &Path, read: &dyn Fn(&Path) -> Option<String>) -> Vec<Graph> {
    let (modules, imports, mentions) = Default::default();
    let mut scanner = Scanner {
        folder,
        read,
        modules,
        imports,
        mentions,
    };
    scanner.module_file(&[]);
    let mut graphs = BTreeMap::<&[String], Graph>::new();
    for (name, parent) in scanner
        .modules
        .iter()
        .filter_map(|module| module.split_last())
    {
        graphs
            .entry(parent)
            .or_default()
            .insert(name.clone(), [].into());
    }
    for (from, to, file) in &scanner.mentions {
        let to = scanner.trace(to);
        let depth = from.iter().zip(&to).take_while(|(a, b)| a == b).count();
        match (
            from.get(depth),
            to.get(..=depth).filter(|to| scanner.modules.contains(*to)),
        ) {
            (Some(name), Some(to)) => {
                let imports = graphs
                    .get_mut(&from[..depth])
                    .unwrap()
                    .get_mut(name)
                    .unwrap();
                imports.insert(to[depth].clone(), file.clone());
            }
            (Some(_), None) if depth == 0 => {
                let name = to.first().map_or("*", String::as_str);
                panic!("{}: `crate::{name}` is in no one module", file.display())
            }
            // A module and its own children may name each other.
            _ => {}
        }
    }
    graphs.into_values().collect()
}

struct Scanner<'a> {
    folder: &'a Path,
    read: &'a dyn Fn(&Path) -> Option<String>,
    modules: BTreeSet<Name>,
    /// Each name that a `use` makes, with what it stands for.
    imports: BTreeMap<Name, Name>,
    /// A module, a name that it uses, and the file.
    mentions: Vec<(Name, Name, PathBuf)>,
}

impl Scanner<'_> {
    /// Follows re-exports to where `name` is defined.
    fn trace(&self, name: &[String]) -> Name {
        let mut name = name.to_vec();
        let mut followed = BTreeSet::new();
        while let Some(len) = (1..=name.len()).find(|&len| !self.modules.contains(&name[..len]))
            && let Some(source) = self.imports.get(&name[..len])
            && followed.insert(source)
        {
            name.splice(..len, source.iter().cloned());
        }
        name
    }

    fn module_file(&mut self, module: &[String]) {
        let base = self.folder.join(module.join("/"));
        let files = match module {
            [] => vec![base.join("lib.rs")],
            _ => vec![base.with_extension("rs"), base.join("mod.rs")],
        };
        let found = files.iter().find_map(|f| Some((f, (self.read)(f)?)));
        let (file, text) = found.unwrap_or_else(|| panic!("there is none of {files:?}"));
        self.scan(&tokens(text.parse().expect("it is Rust")), module, file);
    }

    fn scan(&mut self, mut rest: &[TokenTree], module: &[String], file: &Path) {
        while let [first, after @ ..] = rest {
            let inner = |name: &TokenTree| [module, &[name.to_string()]].concat();
            rest = match after {
                [TokenTree::Group(attribute), ..] if is(first, "#") && is_for_tests(attribute) => {
                    let end = after.iter().position(|t| is(t, ";") || is_block(t));
                    end.map_or(&[], |end| &after[end + 1..])
                }
                [name, body, after @ ..]
                    if is(first, "mod") && (is(body, ";") || is_block(body)) =>
                {
                    self.modules.insert(inner(name));
                    match body {
                        TokenTree::Group(g) => self.scan(&tokens(g.stream()), &inner(name), file),
                        _ => self.module_file(&inner(name)),
                    }
                    after
                }
                // An exported macro is a name of the crate's root.
                [_, name, after @ ..] if is(first, "macro_rules") && !module.is_empty() => {
                    let home = self.imports.entry(vec![name.to_string()]);
                    home.or_insert_with(|| inner(name));
                    after
                }
                [next, ..] if is(first, "use") && !is(next, "<") => {
                    let end = after.iter().position(|t| is(t, ";")).unwrap_or(after.len());
                    for (path, name) in paths(&after[..end]) {
                        self.note(&path, name, module, file);
                    }
                    &after[end..]
                }
                [colon, ..] if is(colon, ":") && (is(first, "crate") || is(first, "super")) => {
                    let (path, after) = segments(rest);
                    self.note(&path, None, module, file);
                    after
                }
                _ => {
                    if let TokenTree::Group(group) = first {
                        self.scan(&tokens(group.stream()), module, file);
                    }
                    after
                }
            };
        }
    }

    /// Takes note of `path`, which occurs in `module`, and is imported there if it has a `name`.
    fn note(&mut self, path: &[String], name: Option<String>, module: &[String], file: &Path) {
        let mut absolute = module.to_vec();
        for segment in path {
            match segment.as_str() {
                "crate" => absolute.clear(),
                "super" => drop(absolute.pop()),
                "self" => {}
                _ => absolute.push(segment.clone()),
            }
        }
        self.imports
            .extend(name.map(|name| ([module, &[name]].concat(), absolute.clone())));
        self.mentions.push((module.to_vec(), absolute, file.into()));
    }
}

fn tokens(stream: TokenStream) -> Vec<TokenTree> {
    stream.into_iter().collect()
}

fn is(token: &TokenTree, text: &str) -> bool {
    !matches!(token, TokenTree::Group(_)) && token.to_string() == text
}

fn is_block(token: &TokenTree) -> bool {
    matches!(token, TokenTree::Group(group) if group.delimiter() == Delimiter::Brace)
}

fn is_for_tests(attribute: &proc_macro2::Group) -> bool {
    let text = attribute.stream().to_string().replace(' ', "");
    text == "cfg(test)" || text.starts_with("cfg(all(test,")
}

/// Splits `a::b::c` off the front of `rest`.
fn segments(mut rest: &[TokenTree]) -> (Vec<String>, &[TokenTree]) {
    let mut path = Vec::new();
    while let [
        segment @ (TokenTree::Ident(_) | TokenTree::Punct(_)),
        after @ ..,
    ] = rest
    {
        path.push(segment.to_string());
        match after {
            [one, two, after @ ..] if is(one, ":") && is(two, ":") => rest = after,
            _ => return (path, after),
        }
    }
    (path, rest)
}

/// Every path in the tree of a `use`, with the name that it gets.
fn paths(tree: &[TokenTree]) -> Vec<(Vec<String>, Option<String>)> {
    // This skips the `$` of `$crate`, and a leading `::`.
    let start = tree.iter().take_while(|t| is(t, "$") || is(t, ":")).count();
    let (prefix, rest) = segments(&tree[start..]);
    match rest {
        [TokenTree::Group(group)] => (tokens(group.stream()).split(|token| is(token, ",")))
            .filter(|branch| !branch.is_empty())
            .flat_map(paths)
            .map(|(path, name)| match name {
                Some(name) if name == "self" => (prefix.clone(), prefix.last().cloned()),
                _ => ([&prefix[..], &path].concat(), name),
            })
            .collect(),
        [_as, alias] => vec![(prefix, Some(alias.to_string()))],
        _ => vec![(prefix.clone(), prefix.last().cloned())],
    }
}
