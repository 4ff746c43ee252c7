//! Why a list of alerts may lack some that ought to be there.

use nightbell_ruler::Grid;
use nightbell_rules::Reads;
use nightbell_series::{Duration, Timestamp};
use serde::Deserialize;

use super::api::{Api, Listing};
use super::filter::FilterArgs;
use crate::output::counted;
use crate::table::{harmless, time};

const RULES: Listing = Listing {
    what: "rules",
    path: "/api/v1/rules?exclude_alerts=true",
    limit: "group_limit=100",
    token: "group_next_token",
};
/// Of each sort.
const EXAMPLES: usize = 3;
/// A group whose last slot is further ahead than this is not evaluated.
const FAR_AHEAD: Duration = Duration::from_mins(5);

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Page {
    groups: Vec<Group>,
    #[serde(default)]
    broken_groups: Vec<Broken>,
    #[serde(default)]
    rejected_files: Vec<Rejected>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Group {
    file: String,
    name: String,
    interval: f64,
    last_evaluation: Timestamp,
    rules: Vec<Rule>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Rule {
    name: String,
    #[serde(default)]
    r#type: String,
    #[serde(default)]
    query: String,
    #[serde(default)]
    named_queries: Vec<Query>,
    keep_firing_while: Option<String>,
    health: String,
    #[serde(default)]
    last_error: String,
    #[serde(default)]
    paused: bool,
}

#[derive(Deserialize)]
struct Query {
    expr: String,
}

#[derive(Deserialize)]
struct Broken {
    file: String,
    name: String,
    error: String,
}

#[derive(Deserialize)]
struct Rejected {
    file: String,
    problems: Vec<String>,
}

impl Group {
    fn is_overdue(&self, now: Timestamp) -> bool {
        let (last, interval) = (self.last_evaluation, Duration::from_millis((self.interval * 1e3) as i64));
        let is_overdue = Grid { anchor: last, interval }.is_overdue(Some(last), last, now);
        // The year 1 stands for never, which its rules report.
        last >= Timestamp::default() && (is_overdue || last - now > FAR_AHEAD)
    }
}

/// The rules that the filter chooses, then the recording rules that they read, directly or through others.
fn concerned<'a>(pages: &'a [Page], filter: &FilterArgs) -> Vec<(&'a Group, &'a Rule)> {
    let groups = pages.iter().flat_map(|page| &page.groups);
    let (mut rules, mut others): (Vec<_>, Vec<_>) = groups
        .flat_map(|group| group.rules.iter().map(move |rule| (group, rule)))
        .partition(|(group, rule)| filter.group(&group.file, &group.name) && filter.rule(&rule.name));
    others.retain(|(_, rule)| rule.r#type == "recording");
    let (mut reads, mut seen) = (Reads::default(), 0);
    while seen < rules.len() && !others.is_empty() {
        for (_, rule) in &rules[seen..] {
            let named = rule.named_queries.iter().map(|query| &query.expr);
            named.chain([&rule.query]).chain(&rule.keep_firing_while).for_each(|expr| reads.add_text(expr));
        }
        seen = rules.len();
        rules.extend(others.extract_if(.., |(_, rule)| reads.metrics.contains(&rule.name)));
    }
    rules
}

#[derive(Default)]
pub(super) struct Doubts {
    /// Each in a few words, with its cases.
    all: Vec<(String, Vec<String>)>,
    pub(super) has_broken_groups: bool,
}

impl Doubts {
    /// Of the chosen rules and their inputs. A label matcher rules out none, as any rule might give that label.
    pub(super) async fn find(api: &Api, filter: &FilterArgs, now: Timestamp) -> Self {
        let mut doubts = Self::default();
        let pages = match api.pages::<Page>(&RULES).await {
            Ok(pages) => pages,
            Err(error) => {
                doubts.all.push(("the rules' health cannot be read".into(), vec![error]));
                return doubts;
            }
        };
        let rules = concerned(&pages, filter);
        let mut groups = Vec::from_iter(rules.iter().map(|(group, _)| *group));
        groups.sort_by_key(|group| (&group.file, &group.name));
        groups.dedup_by(|a, b| std::ptr::eq(*a, *b));
        let named = |test: fn(&Rule) -> bool| {
            Vec::from_iter(rules.iter().filter(|(_, rule)| test(rule)).map(|(group, rule)| {
                let error = if rule.health == "err" { format!(": {}", rule.last_error) } else { String::new() };
                format!("{} in {}{error}", rule.name, group.file)
            }))
        };
        doubts.add("rule", "failing", named(|rule| rule.health == "err"));
        doubts.add("rule", "not evaluated yet", named(|rule| rule.health == "unknown" && !rule.paused));
        let overdue = groups.iter().filter(|group| group.is_overdue(now)).map(|group| {
            format!(
                "{:?} in {} is out of date: last evaluated at {}",
                group.name,
                group.file,
                time(group.last_evaluation)
            )
        });
        doubts.add("group", "overdue", overdue.collect());
        let broken = pages.iter().flat_map(|page| &page.broken_groups).filter(|one| filter.group(&one.file, &one.name));
        let broken = Vec::from_iter(broken.map(|one| format!("{:?} in {}: {}", one.name, one.file, one.error)));
        doubts.has_broken_groups = !broken.is_empty();
        doubts.add("group", "unreadable", broken);
        let rejected = pages.iter().flat_map(|page| &page.rejected_files).filter(|one| filter.file(&one.file));
        let first_line =
            |one: &Rejected| one.problems.first().and_then(|text| text.lines().next()).unwrap_or(&one.file).to_owned();
        doubts.add("file", "rejected", rejected.map(first_line).collect());
        doubts.add("rule", "paused", named(|rule| rule.paused));
        if rules.is_empty() && !doubts.has_broken_groups {
            let text = if filter.chooses_rules() { "no rule matches the filters" } else { "no rule is loaded" };
            doubts.all.push((text.into(), Vec::new()));
        }
        doubts
    }

    fn add(&mut self, noun: &str, fault: &str, cases: Vec<String>) {
        if !cases.is_empty() {
            let is = if cases.len() == 1 { "is" } else { "are" };
            self.all.push((format!("{} {is} {fault}", counted(cases.len(), noun)), cases));
        }
    }

    pub(super) fn summary(&self) -> Option<String> {
        (!self.all.is_empty()).then(|| Vec::from_iter(self.all.iter().map(|(words, _)| words.as_str())).join(", "))
    }

    /// On standard error, so that the list stays fit for a pipe.
    pub(super) fn warn(&self) {
        for (words, cases) in &self.all {
            eprintln!("warning: alerts may be missing: {words}");
            cases.iter().take(EXAMPLES).for_each(|case| eprintln!("  {}", harmless(case)));
            if cases.len() > EXAMPLES {
                eprintln!("  and {} more", cases.len() - EXAMPLES);
            }
        }
    }
}
