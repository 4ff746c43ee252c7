//! Finds the groups in each kind of document: a rule file, a Kubernetes object of rules, or a list of those.

use super::fields::Fields;
use crate::embedded;
use crate::report::{Problem, Report};
use crate::yaml::Node;

const RULE_KINDS: [&str; 3] = ["PrometheusRule", "VMRule", "AlertingRule"];
const EXPECTED_KIND: &str = "the kind `PrometheusRule`, `VMRule` or OpenShift's `AlertingRule`";
/// Other projects have a kind named `AlertingRule` too.
const OPENSHIFT: &str = "monitoring.openshift.io/";
const LOKI: &str = "loki.grafana.com/";
/// It tells an editor how to check the file.
const SCHEMA: &str = "$schema";

/// The mappings that hold `groups` and `templates`.
pub(crate) fn bodies(documents: &[Node], report: &mut Report) -> Vec<Node> {
    let Contents { bodies, others } = Contents::of(documents, report);
    // Rendered charts mix rules with other objects, but a file of only those is a mistake.
    if let (Some(first), []) = (others.first(), bodies.as_slice()) {
        let unread = others.iter().find_map(OtherObject::unread_rules);
        report.add(unread.unwrap_or_else(|| first.kind.wrong_kind(EXPECTED_KIND)));
    }
    bodies
}

/// What a file's documents hold.
#[derive(Default)]
pub(crate) struct Contents {
    pub(crate) bodies: Vec<Node>,
    pub(crate) others: Vec<OtherObject>,
}

/// A Kubernetes object of a kind that rules are not read from.
pub(crate) struct OtherObject {
    pub(crate) kind: Node,
    node: Node,
}

impl OtherObject {
    /// Points at rules that it carries all the same, as a ConfigMap can.
    pub(crate) fn unread_rules(&self) -> Option<Problem> {
        let message = format!("this `{}` holds rules, which do not run from there", self.kind.text().unwrap_or("kind"));
        let problem = embedded::rules(&self.node)?.problem("unread-rules", message);
        Some(problem.hint("move them to a rule file or a `PrometheusRule`"))
    }

    /// Whether it can be the start of an object of rules: `kind: Prometheus` is one, and a real kind too.
    pub(crate) fn may_be_cut_short(&self) -> bool {
        let starts_a_rule_kind = |kind| RULE_KINDS.iter().any(|whole| whole.starts_with(kind));
        self.node.get("metadata").is_none() && self.kind.text().is_none_or(starts_a_rule_kind)
    }
}

impl Contents {
    pub(crate) fn of(documents: &[Node], report: &mut Report) -> Self {
        let mut contents = Self::default();
        for document in documents.iter().filter(|document| !document.is_null()) {
            if document.get("kind").is_some() {
                contents.object(document, None, report);
            } else {
                contents.body(document, &["groups", "templates", "namespace", SCHEMA], report);
            }
        }
        contents
    }

    fn body(&mut self, node: &Node, known: &[&str], report: &mut Report) {
        if Fields::read(node, "a rule file", known, report).is_some() {
            self.bodies.push(node.clone());
        }
    }

    /// The items of a `list` may leave out their kind and version.
    fn object(&mut self, node: &Node, list: Option<&Node>, report: &mut Report) {
        let Some(kind) = node.get("kind").or_else(|| list?.get("kind")) else { return };
        let name = match (node.get("kind"), kind.text().unwrap_or_default()) {
            (None, "List") => RULE_KINDS[0],
            (None, name) => name.strip_suffix("List").unwrap_or(name),
            (Some(_), name) => name,
        };
        let version = node.get("apiVersion").or_else(|| list?.get("apiVersion")).and_then(Node::text);
        let is_of = |project| version.is_some_and(|version| version.starts_with(project));
        let has_tenant = node.get("spec").is_some_and(|spec| spec.get("tenantID").is_some());
        match (name, name.strip_suffix("List")) {
            ("AlertingRule" | "RecordingRule", _) if is_of(LOKI) || has_tenant => {
                let message = format!("this `{name}` is the Loki operator's, so its rules are LogQL for one tenant");
                let hint = "move its `groups` to a rule file, and give each a `datasource` that has `flavor: loki`";
                report.add(kind.problem("wrong-type", message).hint(hint));
            }
            ("PrometheusRule" | "VMRule", _) => self.rule_object(node, &format!("a {name}"), report),
            ("AlertingRule", _) if is_of(OPENSHIFT) || version.is_none_or(|version| version == "v1") => {
                self.rule_object(node, "an AlertingRule", report);
            }
            (_, Some(item)) if item.is_empty() || RULE_KINDS.contains(&item) => {
                let fields = Fields::read(node, "a List", &["apiVersion", "kind", "metadata", "items", SCHEMA], report);
                let items = fields.map(|fields| fields.list("items", report));
                items.into_iter().flatten().for_each(|item| self.object(item, Some(node), report));
            }
            // Skipping this one would lose its rules.
            ("AlertingRule", _) if has_groups(node) => {
                let message = format!("only the `AlertingRule` of `{OPENSHIFT}v1` is known to hold PromQL");
                report.add(node.get("apiVersion").unwrap_or(kind).problem("wrong-type", message));
            }
            _ if has_groups(node) => report.add(kind.wrong_kind(EXPECTED_KIND)),
            _ => self.others.push(OtherObject { kind: kind.clone(), node: node.clone() }),
        }
    }

    fn rule_object(&mut self, node: &Node, what: &str, report: &mut Report) {
        let known = ["apiVersion", "kind", "metadata", "spec", "status", SCHEMA];
        let Some(fields) = Fields::read(node, what, &known, report) else { return };
        match fields.get("spec") {
            Some(spec) => self.body(spec, &["groups", "templates"], report),
            None => report.add(fields.missing("spec", what)),
        }
    }
}

/// Whether it has `groups` other than those of users, which some kinds list by name.
fn has_groups(node: &Node) -> bool {
    let names = |groups: &Node| groups.items().is_some_and(|items| items.iter().all(|item| item.text().is_some()));
    let is_empty = |groups: &Node| groups.items().is_some_and(<[Node]>::is_empty);
    node.get("groups").is_some_and(|groups| !names(groups))
        || node.get("spec").and_then(|spec| spec.get("groups")).is_some_and(|groups| !names(groups) || is_empty(groups))
}
