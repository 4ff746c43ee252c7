//! The filters that the listings share: `file[]`, `rule_group[]`, `rule_name[]` and `match[]`.

use std::collections::HashSet;

use nightbell_series::Labels;
use nightbell_template::go_regex;
use regex::Regex;

use crate::envelope::ApiError;
use crate::namespace::Namespaces;
use crate::params::Params;

/// Each regular expression is compiled, so their number bounds a request's memory.
const MAX_MATCHERS: usize = 100;

/// The default passes everything.
#[derive(Default)]
pub(crate) struct Filter {
    files: Names,
    groups: Names,
    rules: Names,
    selectors: Vec<Vec<Matcher>>,
}

#[derive(Default)]
struct Names(HashSet<String>);

impl Names {
    fn pass(&self, name: &str) -> bool {
        self.0.is_empty() || self.0.contains(name)
    }
}

struct Matcher {
    label: String,
    negated: bool,
    value: String,
    regex: Option<Regex>,
}

impl Matcher {
    fn new((label, operator, value): (String, &str, String)) -> Result<Self, String> {
        let regex = operator.ends_with('~').then(|| go_regex::compile(&format!("^(?s:{value})$"))).transpose()?;
        Ok(Self { label, negated: operator.starts_with('!'), value, regex })
    }

    fn passes(&self, labels: &Labels) -> bool {
        let value = labels.get(&self.label).unwrap_or_default();
        self.regex.as_ref().map_or(value == self.value, |regex| regex.is_match(value)) != self.negated
    }
}

impl Filter {
    pub(crate) fn new(params: &Params) -> Result<Self, ApiError> {
        let names = |name| Names(params.all(name).map(str::to_owned).collect());
        let mut matchers = 0;
        let selectors = params.all("match[]").map(|text| {
            let selector = nightbell_rules::parse_selector(text)?;
            matchers += selector.len();
            if matchers > MAX_MATCHERS {
                return Err(format!("there are more than {MAX_MATCHERS} matchers"));
            }
            selector.into_iter().map(Matcher::new).collect()
        });
        let selectors =
            selectors.collect::<Result<_, _>>().map_err(|problem| ApiError::parameter("match[]", problem))?;
        Ok(Self { files: names("file[]"), groups: names("rule_group[]"), rules: names("rule_name[]"), selectors })
    }

    /// A managed file passes under its namespace or its full name.
    pub(crate) fn file(&self, namespaces: &Namespaces, file: &str) -> bool {
        self.files.pass(file) || self.files.pass(namespaces.shown(file))
    }

    pub(crate) fn group(&self, namespaces: &Namespaces, file: &str, name: &str) -> bool {
        self.groups.pass(name) && self.file(namespaces, file)
    }

    pub(crate) fn rule(&self, name: &str) -> bool {
        self.rules.pass(name)
    }

    /// Whether any selector matches, or there is none.
    pub(crate) fn labels(&self, labels: &Labels) -> bool {
        self.selectors.is_empty() || self.selectors.iter().any(|all| all.iter().all(|matcher| matcher.passes(labels)))
    }
}
