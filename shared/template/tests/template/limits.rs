//! Each limit refuses clearly, and none is reached by overflowing the stack.

use nightbell_template::Template;

use crate::alert::{is_failure, render};

fn on_a_small_stack(test: fn()) {
    std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap().join().unwrap();
}

fn nested(open: &str, inner: &str, close: &str, depth: usize) -> String {
    [&open.repeat(depth), inner, &close.repeat(depth)].concat()
}

#[test]
fn nesting_loads_up_to_the_limit() {
    on_a_small_stack(|| {
        let parentheses = |depth| format!("{{{{ {} }}}}", nested("print (", "1", ")", depth));
        let blocks = |depth| nested("{{ range 1 }}", "1", "{{ end }}", depth);
        for source in [parentheses(100), blocks(100)] {
            assert_eq!(render(&source), "1");
            assert_eq!(Template::parse(&source).unwrap().faults(), []);
        }
        for source in [parentheses(101), blocks(101), parentheses(50_000)] {
            assert!(Template::parse(&source).unwrap_err().message.contains("nested more than 100 deep"));
        }
    });
}

#[test]
fn long_chains_do_not_count_as_nesting() {
    on_a_small_stack(|| {
        assert_eq!(
            render(&format!("{{{{ if 0 }}}}{}{{{{ else }}}}z{{{{ end }}}}", "{{ else if 0 }}".repeat(5000))),
            "z"
        );
        assert_eq!(render(&format!("{{{{ `a`{} }}}}", " | toUpper".repeat(5000))), "A");
    });
}

#[test]
fn the_deepest_pattern_compiles_in_the_deepest_template() {
    on_a_small_stack(|| {
        let pattern = nested("(", "a", ")+", 59);
        let action = format!("{{{{ {} }}}}", nested("and 1 (", &format!("match `{pattern}` `a`"), ")", 99));
        let calls: String =
            (0..99).map(|n| format!("{{{{ define `{n}` }}}}{{{{ template `{}` }}}}{{{{ end }}}}", n + 1)).collect();
        assert_eq!(render(&format!("{calls}{{{{ define `99` }}}}{action}{{{{ end }}}}{{{{ template `0` }}}}")), "true");
    });
}

#[test]
fn a_runaway_template_renders_as_an_error() {
    on_a_small_stack(|| {
        for (source, cause) in [
            ("{{ define `a` }}{{ template `a` }}{{ end }}{{ template `a` }}", "maximum template depth (200)"),
            ("{{ range 9000000000000 }}{{ end }}", "1000000 steps"),
            ("{{ $s := printf `%900000d` 1 }}{{ range 1000 }}{{ $_ := len $s }}{{ end }}", "1000000 steps"),
            ("{{ range $i := 1000 }}{{ match (print $i) `` }}{{ end }}", "1000000 steps"),
            ("{{ range 300000 }}text{{ end }}", "1048576 bytes"),
            ("{{ $s := `a` }}{{ range 64 }}{{ $s = print $s $s }}{{ end }}", "1048576 bytes"),
            ("{{ printf `%9999999v` $labels | len }}", "1048576 bytes"),
            ("{{ printf `%.9999999f` $value | len }}", "1048576 bytes"),
            ("{{ $s := printf `%9999d` 1 }}{{ reReplaceAll `.+` (reReplaceAll ` ` `$$0` $s) $s }}", "1048576 bytes"),
            ("{{ $m := 0 }}{{ range 30 }}{{ $m = args $m $m $m }}{{ end }}{{ $m }}", "1048576 bytes"),
            ("{{ $m := 0 }}{{ range 99999 }}{{ $m = args $m }}{{ end }}", "32 maps"),
            ("{{ range 501 }}{{ query `absent_metric` }}{{ end }}", "500 queries"),
        ] {
            let rendered = render(source);
            assert!(is_failure(&rendered) && rendered.contains(cause), "{source}: {rendered:.300}");
        }
    });
}
