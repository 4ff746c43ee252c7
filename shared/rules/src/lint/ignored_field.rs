//! `ignored-field`: a field of another ruler's loads, and leaving it out can change who gets an alert.

use crate::report::Report;
use crate::yaml::Node;

pub(super) fn check(bodies: &[Node], report: &mut Report) {
    let groups = bodies.iter().filter_map(|body| body.get("groups")?.items()).flatten();
    let fields = groups.filter_map(|group| group.entry("notifier_headers"));
    for (key, _) in fields.filter(|(_, headers)| headers.items().is_some_and(|all| !all.is_empty())) {
        let problem = key.problem("ignored-field", "`notifier_headers` are not sent");
        report.add(problem.hint("set `headers` on the entries of `alertmanagers` in the configuration"));
    }
}
