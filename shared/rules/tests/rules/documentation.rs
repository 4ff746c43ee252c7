//! The manual's examples work.

use nightbell_rules::render;

use crate::harness::*;

fn page(name: &str) -> String {
    std::fs::read_to_string(format!("{}/../../docs/{name}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn examples(page: &str) -> Vec<&str> {
    page.split("```yaml\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect()
}

#[test]
fn every_example_loads_without_warnings_and_renders_to_the_same_rules() {
    for page in ["rules.md", "rule-templates.md"].map(page) {
        assert!(examples(&page).len() > 2);
        for example in examples(&page) {
            let file = loaded(example);
            assert!(file.groups.iter().any(|group| !group.rules.is_empty()), "{example}");
            assert_eq!(file.warnings(), []);
            let mut wanted = file.groups;
            let expanded = wanted
                .iter_mut()
                .flat_map(|group| &mut group.rules)
                .filter(|rule| rule.labels.get("alertrule").is_some());
            expanded.flat_map(|rule| &mut rule.alerting).for_each(|alerting| alerting.object.clear());
            assert_eq!(groups(render(&groups(example))), wanted);
        }
    }
}

#[test]
fn the_expansion_shown_is_the_one_rendered() {
    let page = page("rule-templates.md");
    let examples = examples(&page);
    assert_eq!(render(&groups(examples[0])), examples[1]);
}
