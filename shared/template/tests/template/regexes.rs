//! Go's regular expressions, as matchers and relabelling use them.

use nightbell_template::go_regex::{compile, expand, validate};

#[test]
fn patterns_mean_what_they_mean_in_go() {
    for (pattern, matching, other) in [
        (r"^\d\w\s$", "1a ", "٣a "),
        (r"\bé", "aé", " é"),
        (r"^a{,2}$", "a{,2}", "aa"),
        (r"^[a&&b]\<$", "&<", "&"),
        (r"^[[]\Q*.\E\101$", "[*.A", "[*xA"),
        (r"^a(?i)b$", "aB", "AB"),
        (r"^\p{Greek}[^\pL]$", "ω1", "ωa"),
    ] {
        let regex = compile(pattern).unwrap();
        assert!(regex.is_match(matching) && !regex.is_match(other), "{pattern}");
    }
}

#[test]
fn what_go_refuses_is_refused_in_its_words() {
    for (pattern, reason) in [
        ("*up", "missing argument to repetition operator: `*`"),
        ("a++", "invalid nested repetition operator: `++`"),
        ("(a{50}){50}", "invalid repeat count: `{50}`"),
        ("(?!a)", "invalid or unsupported Perl syntax: `(?!`"),
        ("(?x)a", "invalid or unsupported Perl syntax: `(?x`"),
        (r"(a)\1", r"invalid escape sequence: `\1`"),
        ("[z-a]", "invalid character class range: `z-a`"),
        ("a)", "unexpected ): `a)`"),
    ] {
        assert_eq!(validate(pattern), Err(format!("error parsing regexp: {reason}")));
        assert_eq!(compile(pattern).err(), validate(pattern).err());
    }
}

#[test]
fn depth_is_refused_without_recursing() {
    let nested = |depth| ["(".repeat(depth), ")".repeat(depth)].concat();
    assert_eq!(validate(&nested(999)), Ok(()));
    assert!(validate(&nested(100_000)).unwrap_err().contains("nests too deeply"));
    assert!(compile(&nested(999)).unwrap_err().contains("nests too deeply"));
}

#[test]
fn replacements_follow_the_rules_of_go() {
    let captures = compile("(?P<n>x)?(?P<n>a)(?P<2nd>b)").unwrap().captures("ab").unwrap();
    let mut out = String::new();
    expand(&captures, "$0 $n ${2}_ $2_ $2nd $9 $02 $$1 ${n $", &mut out);
    assert_eq!(out, "ab a a_  b   $1 ${n $");
}
