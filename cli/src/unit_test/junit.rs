//! The results, and the JUnit XML that CI systems read.

use crate::table::harmless;

/// One test file.
pub(super) struct Suite {
    pub(super) name: String,
    pub(super) cases: Vec<Case>,
    /// Why none of its tests could run.
    pub(super) error: Option<String>,
}

pub(super) struct Case {
    pub(super) name: String,
    pub(super) failures: Vec<String>,
    pub(super) seconds: f64,
}

pub(super) fn report(suites: &[Suite]) -> String {
    let mut xml = String::from("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites>\n");
    for Suite { name, cases, error } in suites {
        let (errors, failures) = (error.iter().count(), cases.iter().filter(|case| !case.failures.is_empty()).count());
        let (file, tests) = (escaped(name), cases.len() + errors);
        xml +=
            &format!("  <testsuite name=\"{file}\" tests=\"{tests}\" failures=\"{failures}\" errors=\"{errors}\">\n");
        let mut case = |name: &str, seconds: f64, kind: &str, problem: &str| {
            xml += &format!("    <testcase classname=\"{file}\" name=\"{}\" time=\"{seconds:.3}\">", escaped(name));
            if let Some(headline) = problem.lines().next() {
                xml += &format!("<{kind} message=\"{}\">{}</{kind}>", escaped(headline), escaped(problem));
            }
            xml += "</testcase>\n";
        };
        error.iter().for_each(|error| case(name, 0.0, "error", error));
        cases.iter().for_each(|test| case(&test.name, test.seconds, "failure", &test.failures.join("\n")));
        xml += "  </testsuite>\n";
    }
    xml + "</testsuites>\n"
}

/// XML cannot hold control characters or the last two code points of the first plane, even as references.
fn escaped(text: &str) -> String {
    let text = text.lines().map(harmless).collect::<Vec<_>>().join("\n").replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
