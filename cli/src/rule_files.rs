//! Loads rule files without a store, for the commands that only look at them.

use std::collections::BTreeSet;
use std::path::Path;

use nightbell_remote::Aws;
use nightbell_ruler::{Config, Error, open_source};
use nightbell_rules::{Diagnostic, LoadOptions, RuleFile};

use crate::args::ConfigArg;
use crate::failure::Failure;

pub(crate) struct LoadedFile {
    /// As the user would write it: the path given, and the file's place below that.
    pub(crate) name: String,
    pub(crate) rules: Result<RuleFile, Vec<Diagnostic>>,
}

#[derive(Default)]
pub(crate) struct LoadedFiles {
    pub(crate) files: Vec<LoadedFile>,
    /// Paths and files that could not be read.
    pub(crate) unreadable: Vec<String>,
}

/// With no configuration there is nothing to check the names of channels and data sources against.
pub(crate) fn load_options(arg: &ConfigArg, config: &Config) -> LoadOptions {
    if arg.config.is_some() { config.load_options() } else { LoadOptions::default() }
}

pub(crate) async fn load(paths: &[String], options: &LoadOptions, aws: &Aws) -> LoadedFiles {
    let (mut loaded, mut seen) = (LoadedFiles::default(), BTreeSet::new());
    for path in paths {
        if let Err(error) = loaded.add(path, options, aws, &mut seen).await {
            loaded.unreadable.push(error.to_string());
        }
    }
    loaded
}

impl LoadedFiles {
    async fn add(
        &mut self,
        path: &str,
        options: &LoadOptions,
        aws: &Aws,
        seen: &mut BTreeSet<String>,
    ) -> Result<(), Error> {
        let source = open_source(path, aws).await?;
        let listing = source.list().await?;
        if listing.is_empty() {
            tracing::warn!("{path} holds no rule files: their names end in .yml, .yaml, .json or .rules");
        }
        for listed in listing.into_iter().filter(|listed| seen.insert(listed.name.clone())) {
            let name = match listed.name[source.root().len()..].strip_prefix('/') {
                Some(below) => Path::new(path).join(below).display().to_string(),
                None => path.to_owned(),
            };
            match source.read(&listed.name).await {
                Ok(Some(file)) => {
                    self.files.push(LoadedFile { name, rules: nightbell_rules::load(&file.bytes, options) })
                }
                Ok(None) => {}
                Err(error) => self.unreadable.push(error.to_string()),
            }
        }
        Ok(())
    }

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
