//! What a file wants to know from the querier.

use crate::harness::*;

#[test]
fn a_selector_knows_what_its_expression_does_with_it() {
    let file = loaded(with_expr("topk(scalar(a), rate(b[5m])) > 1 or c == 0 or absent(c) or increase((d > 1)[5m:])"));
    let found = Vec::from_iter(file.selectors().into_iter().map(|one| (one.text, one.may_be_absent, one.counted_by)));
    let wanted =
        [("a", false, None), ("b", false, Some("rate")), ("c", true, None), ("c", true, None), ("d", false, None)];
    assert_eq!(found, wanted.map(|(text, absent, function)| (text.to_owned(), absent, function)));
}

#[test]
fn a_printed_label_is_traced_to_the_selectors_that_can_give_it() {
    for (expr, sources) in [
        ("x{a='1'} > y", Some("x{pod!=\"\",a='1'}")),
        ("1 < sum by (pod) (x) or y", Some("x{pod!=\"\"} y{pod!=\"\"}")),
        ("sum(x) or y", Some("y{pod!=\"\"}")),
        ("x unless y", Some("x{pod!=\"\"}")),
        ("x * on (a) group_left (pod) y", Some("y{pod!=\"\"}")),
        ("x * on (a) group_left (b) y", Some("x{pod!=\"\"}")),
        ("x * on (a) group_right (b) y", Some("y{pod!=\"\"}")),
        ("absent(x{pod=~'a'})", Some("")),
        ("absent(x{pod='a'})", None),
        ("label_replace(x, 'pod', 'a', '', '')", None),
        ("count_values('pod', x)", None),
        ("sum(x)", None),
    ] {
        let file = loaded(with_rule(&format!("alert: A\nexpr: {expr}\nannotations: {{a: '{{{{ $labels.pod }}}}'}}")));
        let found = file.printed_labels().pop();
        let found = found.map(|label| Vec::from_iter(label.sources.into_iter().map(|(_, having)| having)).join(" "));
        assert_eq!(found.as_deref(), sources, "{expr}");
    }
}
