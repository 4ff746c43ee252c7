//! What must hold for any input.

use nightbell_rules::{Condition, LoadOptions, load, namespace, render};
use proptest::prelude::*;
use serde_json::json;

use crate::harness::*;

fn soup(tokens: &'static str, most: usize) -> impl Strategy<Value = String> {
    prop::collection::vec(prop::sample::select(Vec::from_iter(tokens.split('¦'))), 0..most)
        .prop_map(|parts| parts.concat())
}

fn awkward_text() -> impl Strategy<Value = String> {
    prop_oneof![soup(" ¦\n¦\r¦\t¦#¦: ¦-¦'¦\"¦\\¦a¦é¦1¦~¦null¦<<¦|¦---¦\u{85}¦\u{2028}¦\u{feff}¦\0¦[¦?", 6), ".{0,12}"]
}

/// A fully bracketed condition over `$a`, and its value where that is 3.
fn condition() -> impl Strategy<Value = (String, f64)> {
    let leaf = prop_oneof![Just(("$a".to_owned(), 3.0)), (0..100_u8).prop_map(|n| (n.to_string(), n.into()))];
    leaf.prop_recursive(4, 16, 2, |inner| {
        (inner.clone(), 0..4_usize, inner).prop_map(|((left, a), operator, (right, b))| {
            let (symbol, value) = [("+", a + b), ("-", a - b), ("*", a * b), ("<", f64::from(a < b))][operator];
            (format!("({left} {symbol} {right})"), value)
        })
    })
}

/// Loading ends in groups that render, or in diagnostics that lie in the file.
fn assert_settles(file: &str) {
    match load(file.as_bytes(), &LoadOptions::default()) {
        Ok(loaded) => assert_eq!(groups(render(&loaded.groups)), loaded.groups, "{:?}", loaded.warnings()),
        Err(found) => {
            assert!(!found.is_empty());
            let lines = file.split(['\n', '\r']).count();
            assert!(found.iter().all(|found| found.line <= lines && found.caret <= found.source.chars().count()));
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_yaml_settles(file in soup("groups:¦name: g¦rules:¦\n¦\n  ¦- ¦\t¦{¦}¦[¦]¦,¦&a ¦*a¦<<: ¦|¦\"¦'¦\\'¦#¦é¦!!int ¦---¦: ", 14)) {
        assert_settles(&file);
    }

    #[test]
    fn any_expression_settles(expr in soup("x¦1¦5m¦ ¦(¦)¦{¦}¦[¦]¦:¦,¦+¦>¦=~¦'é'¦\"¦\\¦sum¦rate¦ by ¦ or ¦ on ¦ offset ¦@¦#", 10)) {
        assert_settles(&with_expr(&expr));
    }

    #[test]
    fn any_rule_template_settles(text in soup("$¦$$¦${¦}¦{¦(¦)¦source¦p¦params.¦value¦kB¦ > ¦\"¦é¦#", 8), value in soup("1¦e¦.¦-¦k¦B¦ ¦é", 5)) {
        let params = json!({"p": {"type": "quantity", "dimension": "information", "default": value}});
        for (expr, annotation) in [(text.as_str(), ""), ("$source", text.as_str())] {
            let template = json!({"sources": {"s": "m"}, "expr": expr, "unit": "B", "params": params, "annotations": {"a": annotation}});
            assert_settles(&json!({"templates": {"t": template}, "groups": [{"name": "g", "rules": [{"template": "t", "name": "u"}]}]}).to_string());
        }
    }

    #[test]
    fn any_text_survives_rendering_and_editing(name in awkward_text(), value in awkward_text()) {
        prop_assume!(!name.is_empty());
        let mut wanted = groups(with_rule("record: r\nexpr: up"));
        wanted[0].rules[0].labels = nightbell_series::Labels::from_pairs([(&name, &value)]);
        wanted[0].name = name.clone();
        let file = render(&wanted);
        prop_assert_eq!(&groups(&file), &wanted);
        let (listed, alone) = namespace::groups(file.as_bytes()).unwrap().remove(0);
        prop_assert_eq!(listed, name);
        prop_assert_eq!(groups(namespace::set_group(None, alone.as_bytes(), &LoadOptions::default()).unwrap()), wanted);
    }

    #[test]
    fn a_condition_computes_what_it_says((source, value) in condition()) {
        prop_assert_eq!(Condition::parse(&source, &["a"]).unwrap().evaluate(&[3.0]), value);
    }

    #[test]
    fn any_condition_parses_or_points_into_itself(source in soup("$a¦${¦}¦1¦.¦e¦%¦ ¦(¦)¦,¦-¦!¦*¦=¦&&¦é¦change", 10)) {
        if let Err(error) = Condition::parse(&source, &["a"]) {
            prop_assert!(source.is_char_boundary(error.offset));
        }
    }
}
