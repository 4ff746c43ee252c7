//! Finds the groups in each kind of document: a rule file, a `PrometheusRule`, or a list of those.

use super::fields::Fields;
use crate::report::Report;
use crate::yaml::Node;

/// The mappings that hold `groups` and `templates`.
pub(crate) fn bodies(documents: &[Node], report: &mut Report) -> Vec<Node> {
    let mut search = Search { report, bodies: Vec::new(), other_kinds: Vec::new() };
    for document in documents.iter().filter(|document| !document.is_null()) {
        if document.get("kind").is_some() {
            search.manifest(document);
        } else {
            search.body(document, &["groups", "templates", "namespace"]);
        }
    }
    // Rendered charts mix rules with other objects, but a file of only those is a mistake.
    if let (Some(kind), []) = (search.other_kinds.first(), search.bodies.as_slice()) {
        search.report.add(kind.wrong_kind("the kind `PrometheusRule`"));
    }
    search.bodies
}

struct Search<'a> {
    report: &'a mut Report,
    bodies: Vec<Node>,
    other_kinds: Vec<Node>,
}

impl Search<'_> {
    fn body(&mut self, node: &Node, known: &[&str]) {
        if Fields::read(node, "a rule file", known, self.report).is_some() {
            self.bodies.push(node.clone());
        }
    }

    fn manifest(&mut self, node: &Node) {
        // The items of a typed list may leave out their kind.
        match node.get("kind").map(|kind| (kind, kind.text())) {
            None | Some((_, Some("PrometheusRule"))) => {
                let known = ["apiVersion", "kind", "metadata", "spec", "status"];
                let Some(fields) = Fields::read(node, "a PrometheusRule", &known, self.report) else { return };
                match fields.get("spec") {
                    Some(spec) => self.body(spec, &["groups", "templates"]),
                    None => self.report.add(fields.missing("spec", "a PrometheusRule")),
                }
            }
            Some((_, Some("List" | "PrometheusRuleList"))) => {
                let fields = Fields::read(node, "a List", &["apiVersion", "kind", "metadata", "items"], self.report);
                let items = fields.map(|fields| fields.list("items", self.report));
                items.into_iter().flatten().for_each(|item| self.manifest(item));
            }
            // Skipping this one would lose its rules.
            Some((kind, _)) if node.get("spec").unwrap_or(node).get("groups").is_some() => {
                self.report.add(kind.wrong_kind("the kind `PrometheusRule`"));
            }
            Some((kind, _)) => self.other_kinds.push(kind.clone()),
        }
    }
}
