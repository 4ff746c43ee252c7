//! What lies beside rules is skipped, unless it may hold some.

use nightbell_rules::{Diagnostic, FoundFile, LoadOptions, OtherFile, load_found};

use crate::harness::*;

const SERVICE: &str = "apiVersion: v1\nkind: Service\nmetadata: {name: shop}\n";
const GROUPS: &str = "[{name: g, rules: [{alert: A, expr: up == 0}]}]";

fn found(text: &str) -> Result<FoundFile, Vec<Diagnostic>> {
    load_found(text.as_bytes(), &LoadOptions::default())
}

fn config_map() -> String {
    format!("kind: ConfigMap\nmetadata: {{name: m}}\ndata:\n  node.rules: |\n    groups: {GROUPS}\n")
}

#[test]
fn other_files_are_skipped_when_found_and_refused_when_named() {
    let schema =
        "{groups: {items: {properties: {rules: {properties: {alert: {type: string}, expr: {type: string}}}}}}}";
    let definition = format!("kind: CustomResourceDefinition\nspec: {{versions: [{{properties: {schema}}}]}}");
    for (text, name) in [
        (SERVICE, "other-kind"),
        (&format!("---\n{SERVICE}---\n---\nkind: Prometheus\nmetadata: {{name: k8s}}"), "other-kind"),
        (&definition, "other-kind"),
        ("kind: ClusterRole\nrules: [{verbs: [get]}]", "other-kind"),
        ("kind: SecurityContextConstraints\ngroups: [admins]", "other-kind"),
        ("kind: List\nitems: [{kind: Secret}]", "other-kind"),
        (r#"{kind: ConfigMapList, items: [{data: {a.json: '{"alert": {}, "expr": "up"}'}}]}"#, "other-kind"),
        ("rule_files: [a.yml]\ntests: [{promql_expr_test: [{expr: up}]}]", "unit-tests"),
        ("rule_file: [a.yml]\ntests: [{metricsql_expr_test: []}]", "unit-tests"),
        ("rule_files: [a.yml]\ntset: []", "unit-tests"),
        ("resources: [a.yml]", "kustomization"),
        ("apiVersion: v2\nname: shop\nversion: 1.0.0", "helm-chart"),
        (r#"{"title": "Shop", "panels": [{"targets": [{"expr": "up"}]}]}"#, "dashboard"),
        ("global: {}\nrule_files: [a.yml]", "prometheus-config"),
        ("route: {}\nreceivers: []\ntemplates: []", "alertmanager-config"),
    ] {
        let Ok(FoundFile::Other(other)) = found(text) else { panic!("not skipped: {text}") };
        assert_eq!((other.name(), OtherFile::of(text.as_bytes())), (name, Some(other.clone())), "{text}");
        assert!(!errors(text).is_empty());
    }
}

#[test]
fn what_may_hold_rules_is_an_error() {
    for (text, name) in [
        (format!("kind: PrometheusRules\nspec: {{groups: {GROUPS}}}"), "wrong-type"),
        (format!("kind: PrometheusRules\nspec: {{gruops: {GROUPS}}}"), "unread-rules"),
        (format!("kind: VMRule\nspec: {{group: {GROUPS}}}"), "unknown-field"),
        (format!("group: {GROUPS}"), "unknown-field"),
        (format!("rule_files: []\ngroups: {GROUPS}"), "unknown-field"),
        (format!("rule_files: []\n---\ngroups: {GROUPS}"), "unknown-field"),
        (format!("resources: []\nserverFiles: {{alerts: {{groups: {GROUPS}}}}}"), "unknown-field"),
        (format!("kind: HelmRelease\nspec: {{values: {{extra: {{groups: {GROUPS}}}}}}}"), "unread-rules"),
        (format!("kind: RoleList\nitems: [{{kind: PrometheusRule, spec: {{groups: {GROUPS}}}}}]"), "unread-rules"),
        (format!("{SERVICE}spec: {{}}\nkind: PrometheusRule\nspec: {{groups: {GROUPS}}}"), "duplicate-key"),
        (format!("{SERVICE}---\n{}", config_map()), "unread-rules"),
        ("replicas: 2".into(), "unknown-field"),
    ] {
        let problems = found(&text).err().unwrap_or_else(|| panic!("no error: {text}"));
        assert!(problems.iter().any(|problem| problem.name == name), "{text}\n{problems:?}");
        assert_eq!(OtherFile::of(text.as_bytes()), None, "{text}");
    }
}

#[test]
fn no_beginning_of_a_manifest_of_rules_is_skipped() {
    for kind in ["PrometheusRule", "VMRule", "AlertingRule"] {
        let whole = format!("apiVersion: v1\nkind: {kind}\nmetadata:\n  name: a\nspec:\n  groups: {GROUPS}\n");
        (0..=whole.len())
            .for_each(|end| assert_eq!(OtherFile::of(&whole.as_bytes()[..end]), None, "{}", &whole[..end]));
    }
}

#[test]
fn rules_in_another_object_are_named_even_where_the_file_loads() {
    assert_only(&found(&config_map()).unwrap_err(), "unread-rules", "node.rules", "`ConfigMap`");
    let mixed = format!("{}---\ngroups: {GROUPS}", config_map());
    assert_only(&loaded(&mixed).warnings(), "unread-rules", "node.rules", "`ConfigMap`");
    assert_eq!(loaded(&mixed).unread_rules(), loaded(&mixed).warnings());
    assert_eq!(loaded(format!("# nightbell ignore: unread-rules\n{mixed}")).unread_rules(), []);
}
