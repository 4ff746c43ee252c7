//! Refusals point at the cause, and no source makes the parser panic.

use nightbell_template::Template;
use proptest::prelude::*;

use crate::alert::{render, try_render};

#[test]
fn a_refusal_names_the_place_and_the_cause() {
    // The error is at the `^`, which is not part of the source.
    for (marked, cause) in [
        ("é ^{{ $value", "unclosed action"),
        ("{{ ^range $labels }}x", "has no {{end}}"),
        ("{{ ^end }}", "no block is open"),
        ("{{ ^$label.job }}", "did you mean $labels?"),
        ("{{ ^$values.a }}", "only a rule with `queries`"),
        ("{{ define `a` }}{{ ^$value }}{{ end }}", "sees only the value that it is given"),
        ("{{ $value | ^humanizeduration }}", "did you mean humanizeDuration?"),
        ("{{ $labels.app^-name }}", "index $labels"),
        ("{{ $value ^* 100 }}", "no arithmetic"),
        ("{{ if $value ^> 1 }}{{ end }}", "compare with"),
        ("{{ printf ^“%f” $value }}", "straight quotes"),
        ("{{ printf ^'%f' $value }}", "double quotes"),
        ("{{ match ^\"\\d\" `1` }}", "double the backslash"),
        ("{{ print ^(1 }}", "unclosed left paren"),
        ("{{ if 1 }}{{ ^continue }}{{ end }}", "outside {{range}}"),
    ] {
        let error = Template::parse_plain(&marked.replace('^', "")).unwrap_err();
        assert_eq!(Some(error.offset), marked.find('^'), "{marked}: {error}");
        assert!(error.message.contains(cause), "{marked}: {error}");
    }
}

const PIECES: &str =
    r#"\{\{|\}\}|\{\{- | -\}\}|/\*|\*/| |\n|[()|.,$"'`\\é]|:=|if |else|end|range |define|\$x|\.a|print|0x|1e"#;

proptest! {
    #[test]
    fn any_source_is_refused_at_a_real_place_or_renders(pieces in prop::collection::vec(PIECES, 0..12)) {
        let source = format!("{{{{{}}}}}", pieces.concat());
        match Template::parse(&source) {
            Ok(template) => prop_assert_eq!(try_render(&template, 1.0, &mut String::new()), Ok(())),
            Err(error) => prop_assert!(source.is_char_boundary(error.offset)),
        }
    }

    #[test]
    fn text_without_actions_is_constant(text in "([^{]|\\{[^{]){0,40}") {
        let template = Template::parse(&text).unwrap();
        prop_assert_eq!(template.constant(), Some(text.as_str()));
    }

    #[test]
    fn a_quoted_string_reads_back(text in any::<Vec<char>>()) {
        let escaped: String = text.iter().map(|&c| format!("\\U{:08x}", u32::from(c))).collect();
        let quoted = render(&format!("{{{{ printf `%q` \"{escaped}\" }}}}"));
        prop_assert_eq!(render(&format!("{{{{ {quoted} }}}}")), String::from_iter(text));
    }

    #[test]
    fn a_float_literal_keeps_its_value_and_rounds_exactly(value in -1e12..1e12_f64, shrink in 0..20, places in 0..12_usize) {
        let value = value / 10_f64.powi(shrink);
        prop_assert_eq!(render(&format!("{{{{ {value:e} }}}}")).parse(), Ok(value));
        prop_assert_eq!(render(&format!("{{{{ printf `%.{places}f` {value:e} }}}}")), format!("{value:.places$}"));
    }
}
