//! `nightbell check`: errors and warnings, for people or as JSON.

mod gauges;
mod labels;
mod probe;
mod queries;
mod selectors;
mod skipped;

use nightbell_remote::{Aws, QueryError};
use nightbell_ruler::Remotes;
use nightbell_rules::{Diagnostic, Severity, WARNINGS};
use probe::Probe;
use serde::Serialize;
use skipped::Skipped;

use crate::args::{CheckArgs, Format};
use crate::failure::Failure;
use crate::output::{self, counted};
use crate::rule_files;

const NO_RULES: &str = "no-rules";

#[derive(Default, Serialize)]
struct Report<'a> {
    files: usize,
    groups: usize,
    rules: usize,
    errors: usize,
    warnings: usize,
    problems: Vec<Problem<'a>>,
    /// What stopped part of the check, such as a path or a server, and settings that cannot work.
    failures: Vec<String>,
    /// What the configuration names and cannot be read here.
    configuration_warnings: Vec<String>,
    /// About the paths as a whole.
    path_warnings: Vec<PathWarning>,
    skipped: Vec<Skipped<'a>>,
}

#[derive(Serialize)]
struct Problem<'a> {
    file: &'a str,
    #[serde(flatten)]
    diagnostic: Diagnostic,
}

#[derive(Serialize)]
struct PathWarning {
    name: &'static str,
    message: String,
}

/// What `--ignore` takes.
pub(crate) fn warning_names() -> impl Iterator<Item = &'static str> {
    WARNINGS.iter().copied().chain([NO_RULES])
}

pub(crate) async fn run(args: CheckArgs) -> Result<(), Failure> {
    let aws = Aws::from_env();
    let config = args.querier.config_source().current(&aws).await?;
    let options = rule_files::load_options(&args.querier.config, &config);
    let loaded = rule_files::load_except(&args.rules.paths, &args.exclude, &options, &aws).await;
    // Where expressions are left to the source, so are those of templates.
    let unchecked = (!options.check_expressions).then_some("invalid-template-query");
    let is_ignored = |name: &str| args.ignore.iter().any(|ignored| ignored == name) || unchecked == Some(name);
    let mut report = Report { files: loaded.files.len(), failures: loaded.unreadable.clone(), ..Report::default() };
    report.skipped = loaded.skipped.iter().map(Skipped::new).collect();
    let unusable = Remotes::validate(&config, &aws).err().map(|error| error.to_string());
    report
        .failures
        .extend(config.link_problem().map(|problem| format!("configuration: {problem}")).into_iter().chain(unusable));
    report.failures.extend(nightbell_api::unguarded(&config.api).map(|problem| format!("configuration: {problem}")));
    report.configuration_warnings = config.forebodings(&aws).await;
    for file in &loaded.files {
        let diagnostics = match &file.rules {
            Ok(rules) => {
                report.groups += rules.groups.len();
                report.rules += rules.groups.iter().map(|group| group.rules.len()).sum::<usize>();
                let unheard = rules.unheard(&|rule| config.leaves_unheard(rule));
                rules.warnings().into_iter().chain(unheard).filter(|warning| !is_ignored(warning.name)).collect()
            }
            Err(errors) => errors.clone(),
        };
        report.problems.extend(diagnostics.into_iter().map(|diagnostic| Problem { file: &file.name, diagnostic }));
    }
    let all_loaded = loaded.unreadable.is_empty() && loaded.files.iter().all(|file| file.rules.is_ok());
    if report.rules == 0 && all_loaded && !is_ignored(NO_RULES) {
        let message = format!("found no rules in {}", args.rules.paths.join(", "));
        report.path_warnings.push(PathWarning { name: NO_RULES, message });
    }
    if args.querier.querier.is_some() {
        let mut probe = Probe::new(&loaded.files, Remotes::new(&config, &aws)?, config.query_concurrency);
        let mut found = Vec::new();
        let asked = async {
            if !is_ignored(queries::WARNING) {
                found.extend(queries::failing(&probe).await?);
            }
            if !is_ignored(selectors::WARNING) {
                found.extend(selectors::unmatched(&mut probe).await?);
            }
            if !is_ignored(labels::WARNING) {
                found.extend(labels::missing(&mut probe).await?);
            }
            if !is_ignored(gauges::WARNING) {
                found.extend(gauges::misread(&probe, &config, &aws).await);
            }
            Ok::<_, QueryError>(())
        };
        report.failures.extend(asked.await.err().map(|error| error.to_string()));
        report.problems.extend(found.into_iter().map(|(file, diagnostic)| Problem { file, diagnostic }));
    }
    report.problems.sort_by_key(|problem| (problem.file, problem.diagnostic.line, problem.diagnostic.column));
    report.warnings = report.problems.iter().filter(|problem| problem.diagnostic.severity == Severity::Warning).count();
    report.errors = report.problems.len() - report.warnings + report.failures.len();
    report.warnings += report.configuration_warnings.len() + report.path_warnings.len();
    output::print(match args.format {
        Format::Text => report.text(),
        Format::Json => output::json(&report)?,
    })?;
    Failure::unless(report.errors == 0 && (report.warnings == 0 || !args.strict))
}

impl Report<'_> {
    fn text(&self) -> String {
        let problems = self.problems.iter().map(|p| format!("{}\n\n", p.diagnostic.render(p.file).trim_end()));
        let failures = self.failures.iter().map(|failure| format!("error: {failure}\n\n"));
        let warnings =
            self.configuration_warnings.iter().map(|warning| format!("warning: configuration: {warning}\n\n"));
        let of_paths = self.path_warnings.iter().map(|it| format!("warning: {} [{}]\n\n", it.message, it.name));
        let failures = failures.chain(warnings).chain(of_paths).chain([skipped::text(&self.skipped)]);
        let counts = [
            (self.files, "file"),
            (self.groups, "group"),
            (self.rules, "rule"),
            (self.errors, "error"),
            (self.warnings, "warning"),
        ];
        let [files, groups, rules, errors, warnings] = counts.map(|(count, noun)| counted(count, noun));
        problems.chain(failures).chain([format!("{files}, {groups}, {rules}: {errors}, {warnings}\n")]).collect()
    }
}
