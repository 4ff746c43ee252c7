//! The fields that groups, plain rules and uses of a rule template have in common.

use nightbell_series::{Duration, METRIC_NAME};

use super::Loader;
use super::fields::Fields;
use crate::yaml::{Node, Text};
use crate::{AlertingSpec, DEFAULT_REPEAT_AFTER, Notify, OnError};

pub(crate) const ON_ERROR: [(&str, OnError); 4] =
    [("keep_last", OnError::KeepLast), ("error", OnError::Error), ("alerting", OnError::Alerting), ("ok", OnError::Ok)];

/// Labels or annotations, as written.
pub(crate) type Pairs = Vec<(String, Text)>;

/// What a group hands down to its rules.
pub(crate) struct Inherited {
    pub(super) interval: Duration,
    /// Its `query_offset`, if that is the configuration's and not its own.
    pub(super) default_offset: Option<Duration>,
    pub(super) labels: Pairs,
    pub(super) paused: bool,
    pub(super) notify: Option<Notify>,
}

impl Loader<'_> {
    pub(crate) fn labels(&mut self, fields: Fields<'_>) -> Pairs {
        self.pairs(fields, "labels")
    }

    pub(crate) fn annotations(&mut self, fields: Fields<'_>) -> Pairs {
        self.pairs(fields, "annotations")
    }

    pub(crate) fn pairs(&mut self, fields: Fields<'_>, field: &str) -> Pairs {
        let mut pairs = Vec::new();
        for (name, value) in fields.map(field, &mut self.report) {
            self.check_name(&name, field);
            pairs.extend(self.report.note(Text::of(value)).map(|value| (name.to_string(), value)));
        }
        pairs
    }

    pub(crate) fn object(&mut self, fields: Fields<'_>) -> Vec<String> {
        let names = fields.names("object", &mut self.report);
        names.iter().inspect(|name| self.check_name(name, "object")).map(|name| name.to_string()).collect()
    }

    fn check_name(&mut self, name: &Text, field: &str) {
        let message = match &**name {
            "" => format!("a name in `{field}` cannot be empty"),
            METRIC_NAME if field != "annotations" => format!("`{METRIC_NAME}` cannot be one of the `{field}`"),
            _ => return,
        };
        self.report.add(name.node().problem("invalid-name", message));
    }

    /// The settings of an alerting rule that do not depend on how its expression is given.
    pub(crate) fn alerting(&mut self, fields: Fields<'_>, inherited: &Inherited) -> AlertingSpec {
        // Counted here too, because a rule that fails later has still copied them.
        let channels = inherited.notify.iter().flat_map(|notify| &notify.channels);
        self.spend(channels.map(String::len).sum(), fields.node);
        AlertingSpec {
            hold: self.duration(fields, "for").unwrap_or_default(),
            keep_firing_for: self.duration(fields, "keep_firing_for").unwrap_or_default(),
            on_error: fields.choice("on_error", &ON_ERROR, &mut self.report).unwrap_or_default(),
            notify: fields.get("notify").map_or_else(|| inherited.notify.clone(), |notify| self.notify(notify)),
            ..AlertingSpec::default()
        }
    }

    pub(super) fn notify(&mut self, node: &Node) -> Option<Notify> {
        let fields = Fields::read(node, "`notify`", &["channels", "repeat_after"], &mut self.report)?;
        if fields.get("channels").is_none() {
            self.report.add(fields.missing("channels", "`notify`").hint("`channels: []` turns notifications off"));
        }
        let channels = fields.names("channels", &mut self.report);
        for channel in &channels {
            self.check_configured(channel, "channel", self.options.channels.as_ref());
        }
        let repeat_after = self.duration(fields, "repeat_after").unwrap_or(DEFAULT_REPEAT_AFTER);
        Some(Notify { channels: channels.iter().map(|name| name.to_string()).collect(), repeat_after })
    }

    /// Notes the fields that need `queries`, on a rule that has none.
    pub(crate) fn refuse_no_data_fields(&mut self, fields: Fields<'_>) {
        let reasons = [
            ("on_no_data", "an `expr` returns no series whenever all is well, so no data cannot be told from healthy"),
            (
                "missing_evaluations",
                "an `expr` drops a series whose comparison is false, so false cannot be told from missing",
            ),
        ];
        for (name, reason) in reasons.into_iter().filter(|(name, _)| fields.get(name).is_some()) {
            let message = format!("`{name}` needs `queries` and `condition`: {reason}");
            let hint = "put the query under `queries` and the comparison in `condition`, or use `absent()` or `keep_firing_for`";
            self.report.add(fields.problem(name, "needs-queries", message).hint(hint));
        }
    }
}
