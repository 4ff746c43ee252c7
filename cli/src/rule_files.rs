//! Loads rule files without a store, for the commands that only look at them.

use std::collections::BTreeSet;
use std::path::Path;

use nightbell_remote::Aws;
use nightbell_ruler::{Config, Error, RuleSource, open_source};
use nightbell_rules::{Diagnostic, FoundFile, LoadOptions, OtherFile, RuleFile};

use crate::args::ConfigArg;
use crate::exclusion::Exclusion;
use crate::failure::Failure;

pub(crate) struct LoadedFile {
    /// As the user would write it: the path given, and the file's place below that.
    pub(crate) name: String,
    pub(crate) rules: Result<RuleFile, Vec<Diagnostic>>,
}

pub(crate) struct SkippedFile {
    pub(crate) name: String,
    pub(crate) why: Skip,
}

pub(crate) enum Skip {
    Other(OtherFile),
    /// By this pattern.
    Excluded(String),
}

#[derive(Default)]
pub(crate) struct LoadedFiles {
    pub(crate) files: Vec<LoadedFile>,
    pub(crate) skipped: Vec<SkippedFile>,
    /// Paths and files that could not be read.
    pub(crate) unreadable: Vec<String>,
}

/// With no configuration there is nothing to check the names of channels and data sources against.
pub(crate) fn load_options(arg: &ConfigArg, config: &Config) -> LoadOptions {
    if arg.config.is_some() { config.load_options() } else { LoadOptions::default() }
}

pub(crate) async fn load(paths: &[String], options: &LoadOptions, aws: &Aws) -> LoadedFiles {
    load_except(paths, &[], options, aws).await
}

pub(crate) async fn load_except(
    paths: &[String],
    exclusions: &[Exclusion],
    options: &LoadOptions,
    aws: &Aws,
) -> LoadedFiles {
    let (mut loaded, mut sources) = (LoadedFiles::default(), Vec::new());
    for path in paths {
        match open_source(path, aws).await {
            Ok(source) => sources.push((path, source)),
            Err(error) => loaded.unreadable.push(error.to_string()),
        }
    }
    let named = sources.iter().map(|(_, source)| source.root()).collect();
    let mut walk = Walk { exclusions, options, named, seen: BTreeSet::new(), loaded };
    for (path, source) in &sources {
        if let Err(error) = walk.add(path, &**source).await {
            walk.loaded.unreadable.push(error.to_string());
        }
    }
    walk.loaded
}

struct Walk<'a> {
    exclusions: &'a [Exclusion],
    options: &'a LoadOptions,
    /// A file among these must be a rule file, even if a folder that was given has it too.
    named: BTreeSet<&'a str>,
    seen: BTreeSet<String>,
    loaded: LoadedFiles,
}

impl Walk<'_> {
    async fn add(&mut self, path: &str, source: &dyn RuleSource) -> Result<(), Error> {
        let mut listing = source.list().await?;
        if listing.is_empty() {
            tracing::warn!("{path} holds no rule files: their names end in .yml, .yaml, .json, .rules or .alerts");
        }
        listing.retain(|listed| self.seen.insert(listed.name.clone()));
        for listed in listing {
            let (name, below) = match listed.name[source.root().len()..].strip_prefix('/') {
                Some(below) => (Path::new(path).join(below).display().to_string(), below),
                None => (path.to_owned(), path.rsplit('/').next().unwrap_or(path)),
            };
            if let Some(exclusion) = self.exclusions.iter().find(|exclusion| exclusion.covers(&name, below)) {
                self.loaded.skipped.push(SkippedFile { name, why: Skip::Excluded(exclusion.written.clone()) });
                continue;
            }
            match source.read(&listed.name).await {
                Ok(Some(file)) => self.file(name, &file.bytes, self.named.contains(&*listed.name)),
                Ok(None) => {}
                Err(error) => self.loaded.unreadable.push(error.to_string()),
            }
        }
        Ok(())
    }

    fn file(&mut self, name: String, bytes: &[u8], is_named: bool) {
        let rules = match nightbell_rules::load_found(bytes, self.options) {
            Ok(FoundFile::Other(_)) if is_named => nightbell_rules::load(bytes, self.options),
            Ok(FoundFile::Other(other)) => {
                return self.loaded.skipped.push(SkippedFile { name, why: Skip::Other(other) });
            }
            Ok(FoundFile::Rules(rules)) => Ok(rules),
            Err(problems) => Err(problems),
        };
        self.loaded.files.push(LoadedFile { name, rules });
    }
}

impl LoadedFiles {
    /// The files by name if all are valid. Otherwise it prints what is wrong.
    pub(crate) fn all_valid(self) -> Result<Vec<(String, RuleFile)>, Failure> {
        self.unreadable.iter().for_each(|problem| eprintln!("error: {problem}"));
        let (count, mut valid) = (self.files.len(), Vec::new());
        for LoadedFile { name, rules } in self.files {
            match rules {
                Ok(rules) => valid.push((name, rules)),
                Err(problems) => problems.iter().for_each(|problem| eprintln!("{}", problem.render(&name))),
            }
        }
        Failure::unless(self.unreadable.is_empty() && valid.len() == count).map(|()| valid)
    }
}
