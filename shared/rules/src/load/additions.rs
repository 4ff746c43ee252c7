//! A group's `headers`, `params` and `source_tenants`, as vmalert and Mimir have them.

use nightbell_series::Additions;

use super::Loader;
use super::fields::Fields;
use crate::yaml::{Node, Text};

/// The parameters that make up the query itself.
const OWN_PARAMS: [&str; 4] = ["query", "time", "start", "end"];

impl Loader<'_> {
    pub(super) fn additions(&mut self, fields: Fields<'_>) -> Additions {
        let headers = fields.list("headers", &mut self.report).filter_map(|node| self.header(fields, node)).collect();
        let params = fields.map("params", &mut self.report);
        let params = params.iter().map(|(name, values)| (name.to_string(), self.param(name, values))).collect();
        let tenants = fields.names("source_tenants", &mut self.report);
        let additions = Additions { headers, params, source_tenants: tenants.iter().map(|t| t.to_string()).collect() };

        let place = self.datasource.as_ref().map_or("querier".to_owned(), |name| format!("datasources.{name}"));
        for (field, name) in self.source().allowance.iter().flat_map(|allowance| additions.beyond(allowance)) {
            let message = format!("`{name}` in `{field}` could reach another tenant's data, and is not allowed");
            let message = format!("{message}; to allow it, set `allow_from_rules: {{{field}: [{name}]}}` on `{place}`");
            let hint =
                "or define a data source with it in the configuration, and name that in the group's `datasource`";
            self.report.add(fields.problem(field, "not-allowed", message).hint(hint));
        }
        additions
    }

    /// The problem does not point at the header, whose value may be a secret.
    fn header(&mut self, fields: Fields<'_>, node: &Node) -> Option<(String, String)> {
        let pair = node.text().and_then(|text| text.split_once(':')).map(|(name, value)| (name.trim(), value.trim()));
        let is_name = |name: &str| !name.is_empty() && name.bytes().all(|b| b.is_ascii_graphic());
        let pair = pair.filter(|(name, value)| is_name(name) && !value.contains(char::is_control));
        self.report.note(pair.map(|(name, value)| (name.to_owned(), value.to_owned())).ok_or_else(|| {
            let message = format!("the header on line {} is not one line of text, \"Name: value\"", node.line());
            fields.problem("headers", "invalid-value", message).hint("put it in quotes")
        }))
    }

    fn param(&mut self, name: &Text, values: &Node) -> Vec<String> {
        if OWN_PARAMS.contains(&&**name) {
            self.report.add(name.node().problem("invalid-name", format!("`params` cannot set `{}`", &**name)));
        }
        let values = values.items().unwrap_or(std::slice::from_ref(values)).iter();
        values.filter_map(|value| self.report.note(Text::of(value))).map(|value| value.to_string()).collect()
    }
}
