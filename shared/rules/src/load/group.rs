//! One group.

use std::collections::HashMap;

use super::Loader;
use super::fields::Fields;
use super::settings::Inherited;
use crate::GroupSpec;
use crate::file::Origin;
use crate::templates::Templates;
use crate::yaml::Node;

const FIELDS: [&str; 9] =
    ["name", "rules", "interval", "limit", "query_offset", "labels", "paused", "notify", "partial_response_strategy"];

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
        self.partial_response_strategy(fields);
        let interval = fields.duration("interval", &mut self.report).filter(|interval| !interval.is_zero());
        let inherited = Inherited {
            interval: interval.unwrap_or(self.options.default_interval),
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
        let query_offset = fields.duration("query_offset", &mut self.report).unwrap_or_default();
        let limit = fields.get("limit").and_then(|limit| self.limit(limit)).unwrap_or(0);
        Some((GroupSpec { name: name?.to_string(), interval: inherited.interval, query_offset, limit, rules }, origins))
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
