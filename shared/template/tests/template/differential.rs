//! Generated templates must load and render as they do in `promtool`.
//!
//! `NIGHTBELL_TEST_SEED` and `NIGHTBELL_TEST_TEMPLATES` choose other templates, and more of them.

use nightbell_template::Template;

use crate::alert::{is_failure, try_render};
use crate::generator::Generator;
use crate::promtool;

const BATCH: usize = 1000;

fn setting(name: &str, default: usize) -> usize {
    std::env::var(name).map_or(default, |number| number.parse().expect(name))
}

#[test]
fn generated_templates_render_as_in_promtool() {
    let (seed, count) = (setting("NIGHTBELL_TEST_SEED", 1), setting("NIGHTBELL_TEST_TEMPLATES", 6000));
    let current = promtool::is_current();
    let mut generator = Generator::new(seed as u64, current);
    let (mut differences, mut rendered_alike) = (Vec::new(), 0);
    for start in (0..count).step_by(BATCH) {
        let value = generator.float();
        let sources: Vec<String> = (start..count).take(BATCH).map(|_| generator.template()).collect();
        for (source, theirs) in sources.iter().zip(promtool::render(&sources, value)) {
            let ours = Template::parse_plain(source).ok().map(|template| {
                let mut out = String::new();
                try_render(&template, value, &mut out).map(|()| out)
            });
            // Only an old Go words its errors differently.
            let both_fail = |ours: &str, theirs: &str| !current && is_failure(ours) && is_failure(theirs);
            match (&ours, &theirs) {
                (None, None) | (Some(Err(_)), Some(_)) => {}
                (Some(Ok(ours)), Some(theirs)) if ours == theirs || both_fail(ours, theirs) => {
                    rendered_alike += usize::from(!is_failure(ours));
                }
                // Addresses differ from run to run.
                (Some(Ok(ours)), Some(_)) if shows_address(ours) => {}
                _ => differences.push(format!("{source:?} with {value:?}\n    ours {ours:?}\n  theirs {theirs:?}")),
            }
        }
    }
    let shown = differences[..differences.len().min(25)].join("\n");
    assert!(differences.is_empty(), "seed {seed}: {} of {count} differ\n{shown}", differences.len());
    assert!(rendered_alike > count / 3, "only {rendered_alike} of {count} templates rendered without an error");
}

#[test]
fn a_fault_in_a_single_action_shows_when_it_renders() {
    let mut generator = Generator::new(setting("NIGHTBELL_TEST_SEED", 1) as u64, true);
    let mut confirmed = 0;
    for _ in 0..setting("NIGHTBELL_TEST_TEMPLATES", 6000) {
        let source = generator.template();
        let always_reached = source.matches("{{").count() == 1 && !source.contains("or ") && !source.contains("and ");
        let Some(template) = Template::parse(&source).ok().filter(|_| always_reached) else { continue };
        // A mismatch that goes on to another function may be lost there.
        let shows = |message: &str| {
            !message.starts_with("printf") || source.matches("printf").count() == 1 && !source.contains("(printf")
        };
        let Some(fault) = template.faults().into_iter().find(|fault| shows(&fault.message)) else { continue };
        let mut out = String::new();
        if try_render(&template, generator.float(), &mut out).is_ok() {
            assert!(is_failure(&out) || out.contains("%!"), "{source} renders {out}, against: {fault}");
            confirmed += 1;
        }
    }
    assert!(confirmed > 0);
}

fn shows_address(rendered: &str) -> bool {
    let address = 0xc0_0000_0000_u64;
    let spellings = [format!("{address}"), format!("{address:x}"), format!("{address:o}"), format!("{address:b}")];
    spellings.iter().any(|spelling| rendered.to_lowercase().contains(spelling))
}
