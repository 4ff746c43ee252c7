//! What conditions evaluate to.

use nightbell_rules::Condition;

const NAMES: [&str; 4] = ["a", "b", "nan", "long name"];

fn assert_values(cases: &[(&str, f64)]) {
    for (source, wanted) in cases {
        let value = Condition::parse(source, &NAMES).unwrap().evaluate(&[6.0, 4.0, f64::NAN, 1.0]);
        assert!(value == *wanted || (value.is_nan() && wanted.is_nan()), "{source} gives {value}");
    }
}

#[test]
fn operators_bind_as_in_arithmetic() {
    assert_values(&[
        ("$a + $b * 2", 14.0),
        ("($a + ${b}) / 2", 5.0),
        ("$a - $b - ${long name}", 1.0),
        ("2 ** 3 ** 2", 512.0),
        ("-2 ** 2", -4.0),
        ("2 ** -1", 0.5),
        ("1e1 + .5", 10.5),
        ("1 || 0 && 0", 1.0),
        ("!0 + 1", 2.0),
        ("!-3", 0.0),
        ("$a > $b && $a >= 6 && $b < 5 && $b <= 4 && $a == 6 && $a != $b", 1.0),
        ("$a < $b || 0", 0.0),
    ]);
}

#[test]
fn functions_compute() {
    assert_values(&[
        ("abs(-2)", 2.0),
        ("log(1)", 0.0),
        ("round(2.5)", 3.0),
        ("ceil(1.1)", 2.0),
        ("floor(-1.1)", -2.0),
        ("is_inf(1 / 0)", 1.0),
        ("is_number(1 / 0)", 0.0),
        ("is_number($a)", 1.0),
        ("change($a, $b)", 0.5),
        ("change(1, 0)", f64::INFINITY),
        ("change(1, -0)", f64::INFINITY),
        ("change(-1, 0)", f64::NEG_INFINITY),
        ("change(0, 0)", 0.0),
    ]);
}

#[test]
fn a_percent_sign_is_told_from_the_remainder() {
    assert_values(&[
        ("50%", 0.5),
        ("0.7%", 0.007),
        ("50 % && 1", 1.0),
        ("50% * $a", 3.0),
        ("50% - 1", -0.5),
        ("(50%)", 0.5),
        ("50% != 0", 1.0),
        ("7%4", 3.0),
        ("7 % $b", 3.0),
        ("7 % -4", 3.0),
        ("7%(4)", 3.0),
        ("$a % 4", 2.0),
    ]);
}

#[test]
fn nan_spreads_unless_the_other_side_settles_it() {
    let spread =
        ["$nan > 0", "$nan != 0", "!$nan", "!($nan < 0)", "$nan ** 0", "1 && $nan", "0 || $nan", "change($nan, 0)"];
    assert_values(&spread.map(|source| (source, f64::NAN)));
    assert_values(&[
        ("1 || $nan", 1.0),
        ("$nan || 1", 1.0),
        ("0 && $nan", 0.0),
        ("$nan && 0", 0.0),
        ("is_nan($nan)", 1.0),
    ]);
}

#[test]
fn inputs_are_the_queries_used() {
    assert_eq!(Condition::parse("$nan + $a * $nan", &NAMES).unwrap().inputs(), [0, 2]);
}

#[test]
fn a_fault_has_its_offset_and_cause() {
    let cases = [
        ("$a > $c", 5, "no query called `c`"),
        ("a > 1", 0, "write `$a`"),
        ("$a = 1", 3, "`==`"),
        ("$a and $b", 3, "`&&`"),
        ("1 < $a < 9", 7, "chained"),
        ("($a", 3, "`)`"),
        ("change($a)", 9, "`,`"),
        ("sqrt($a)", 0, "no function"),
        ("$a > 5m", 5, "not a number"),
        ("${a", 0, "no `}`"),
        ("$a >\n", 4, "ends"),
    ];
    for (source, offset, words) in cases {
        let error = Condition::parse(source, &NAMES).unwrap_err();
        assert!(error.offset == offset && error.message.contains(words), "{source}: {error:?}");
    }
}
