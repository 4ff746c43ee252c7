//! The patterns of `--exclude`.

use regex::Regex;

use crate::glob;

/// One pattern. It leaves out the files that it matches, and everything in the folders that it matches.
#[derive(Clone)]
pub(crate) struct Exclusion {
    pub(crate) written: String,
    parts: Vec<Part>,
}

#[derive(Clone)]
enum Part {
    Name(Regex),
    /// `**`
    AnyFolders,
}

fn parts_of(path: &str) -> impl Iterator<Item = &str> {
    path.split('/').filter(|part| !matches!(*part, "" | "."))
}

impl Exclusion {
    pub(crate) fn parse(written: &str) -> Result<Self, String> {
        let part = |part| if part == "**" { Some(Part::AnyFolders) } else { glob::compile(part).map(Part::Name) };
        let parts = parts_of(written).map(part).collect::<Option<Vec<_>>>().filter(|parts| !parts.is_empty());
        let parts = parts.ok_or("write a name or a path, with `*`, `?`, `[a-z]` or `**`")?;
        Ok(Self { written: written.to_owned(), parts })
    }

    /// `shown` is the file as the user would write it, and `below` its place under the path given.
    ///
    /// The folders of that path count only for a pattern with a `/`, so `tests` leaves `tests/rules` its files.
    pub(crate) fn covers(&self, shown: &str, below: &str) -> bool {
        let [shown, below] = [shown, below].map(|path| Vec::from_iter(parts_of(path)));
        if self.written.trim_end_matches('/').contains('/') {
            begins(&shown, &self.parts) || begins(&below, &self.parts)
        } else {
            (0..below.len()).any(|depth| begins(&below[depth..], &self.parts))
        }
    }
}

fn begins(path: &[&str], pattern: &[Part]) -> bool {
    match (pattern, path) {
        ([], _) => true,
        ([Part::AnyFolders, rest @ ..], _) => (0..=path.len()).any(|skipped| begins(&path[skipped..], rest)),
        ([Part::Name(name), rest @ ..], [first, below @ ..]) => name.is_match(first) && begins(below, rest),
        (_, []) => false,
    }
}
