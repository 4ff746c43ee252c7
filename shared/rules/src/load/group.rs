//! One group.

use std::collections::HashMap;

use super::Loader;
use super::fields::Fields;
use super::settings::Inherited;
use super::timing::Timing;
use crate::GroupSpec;
use crate::file::Origin;
use crate::templates::Templates;
use crate::yaml::Node;

const FIELDS: [&str; 23] = [
    "name",
    "rules",
    "interval",
    "limit",
    "query_offset",
    "labels",
    "paused",
    "notify",
    "datasource",
    "eval_offset",
    // Thanos's.
    "partial_response_strategy",
    // Mimir's.
    "evaluation_delay",
    "align_evaluation_time_on_interval",
    "source_tenants",
    // vmalert's.
    "type",
    "eval_delay",
    "eval_alignment",
    "concurrency",
    "debug",
    "headers",
    "params",
    "notifier_headers",
    "tenant",
];

impl Loader<'_> {
    /// `names` holds the groups read so far.
    pub(super) fn group(
        &mut self,
        node: &Node,
        templates: &Templates,
        names: &mut HashMap<String, Node>,
    ) -> Option<(GroupSpec, Vec<Origin>)> {
        self.report.enter_group(node.get("name").and_then(Node::text));
        let fields = Fields::read(node, "a group", &FIELDS, &mut self.report)?;
        let name = fields.required_text("name", "a group", &mut self.report);
        if let Some(name) = &name
            && let Some(first) = names.insert(name.to_string(), name.node().clone())
        {
            let message = format!("the group name `{}` is repeated; it is also on line {}", &**name, first.line());
            self.report.add(name.node().problem("duplicate-group", message).hint("rename one, or merge the two"));
        }
        let datasource = fields.text("datasource", &mut self.report);
        datasource
            .iter()
            .for_each(|name| self.check_configured(name, "data source", self.options.datasources.as_ref()));
        self.datasource = datasource.map(|name| name.to_string());
        self.partial_response_strategy(fields);
        self.refuse_other_stores(fields);
        let (Timing { interval, query_offset, states_offset, eval_offset }, additions) =
            (self.timing(fields), self.additions(fields));
        let inherited = Inherited {
            interval,
            default_offset: (!states_offset).then_some(query_offset),
            labels: self.labels(fields),
            paused: fields.flag("paused", &mut self.report),
            notify: fields.get("notify").and_then(|notify| self.notify(notify)),
        };
        let mut rules = Vec::new();
        for rule in fields.list("rules", &mut self.report) {
            if self.has_given_up() {
                break;
            }
            if rule.entry("template").is_some() {
                rules.extend(templates.instantiate(self, rule, &inherited));
            } else {
                rules.extend(self.rule(rule, &inherited));
            }
        }
        self.report.enter_rule(None);
        let (rules, origins) = rules.into_iter().unzip();
        let limit = fields.get("limit").and_then(|limit| self.limit(limit)).unwrap_or(0);
        let (name, datasource, language) = (name?.to_string(), self.datasource.clone(), self.source().language);
        let group =
            GroupSpec { name, interval, query_offset, limit, eval_offset, datasource, language, additions, rules };
        Some((group, origins))
    }

    /// To ignore these fields of vmalert's would be to run the rules on other data than they were written for.
    fn refuse_other_stores(&mut self, fields: Fields<'_>) {
        if let Some(kind) = fields.text("type", &mut self.report).filter(|kind| &**kind != "prometheus") {
            let problem = kind.node().problem("invalid-value", format!("a group of `type: {}` cannot be run", &*kind));
            self.report.add(problem.hint("the only type is `prometheus`, which covers MetricsQL too"));
        }
        if fields.has_text("tenant") {
            let problem = fields.problem("tenant", "not-allowed", "a rule file cannot choose a `tenant` itself");
            let hint = "define a data source with the tenant's URLs in the configuration, and name it in `datasource`";
            self.report.add(problem.hint(hint));
        }
    }

    fn limit(&mut self, node: &Node) -> Option<u64> {
        let number = node.number().filter(|number| *number <= i64::MAX as f64);
        // As in Prometheus, a fraction is cut off and a negative limit is none.
        self.report.note(number.ok_or_else(|| node.wrong_kind("an unquoted number for `limit`"))).map(|n| n as u64)
    }

    /// Thanos's field is checked and then ignored, because a partial answer could resolve alerts falsely.
    fn partial_response_strategy(&mut self, fields: Fields<'_>) {
        if let Some(strategy) = fields.text("partial_response_strategy", &mut self.report)
            && !["warn", "abort"].iter().any(|known| known.eq_ignore_ascii_case(&strategy))
        {
            self.report.add(strategy.node().wrong_kind("`warn` or `abort` for `partial_response_strategy`"));
        }
    }
}
