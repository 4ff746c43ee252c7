//! Finds the place of a fault that promql-parser reports without one, by checking parts alone.

use std::ops::Range;

use promql_parser::parser::parse;

use super::mask::{Masked, Part, Stretch};
use super::{Fault, UNCHECKED_HINT};

/// The innermost, leftmost fault of an expression that failed with `message`.
pub(super) fn fault(masked: &Masked, message: &str) -> Fault {
    let error = |stretch: &Stretch| parse(&masked.text[stretch.masked.clone()]).err();
    let counts: Vec<usize> = (1..=masked.parts.len()).collect();
    let sound = counts.partition_point(|&count| outermost(&masked.parts[..count]).all(|part| error(part).is_none()));
    let Some(part) = masked.parts.get(sound) else { return Fault::new(0..0, reworded(message)) };
    let message = error(part.whole()).unwrap_or_else(|| message.to_owned());
    match part {
        Part::Modified(whole) => Fault::new(whole.written.clone(), reworded(&message)),
        Part::Chain { links } => {
            let link = links.get(links.partition_point(|link| error(link).as_ref() != Some(&message)));
            Fault::new(link.unwrap_or(part.whole()).written.clone(), reworded(&message))
        }
        Part::Call { whole, arguments } => call_fault(masked, whole, arguments, &message),
    }
}

/// Where the function `name` is first called.
pub(super) fn call(masked: &Masked, name: &str) -> Range<usize> {
    let mut calls = masked.parts.iter().filter(|part| matches!(part, Part::Call { .. })).map(Part::whole);
    calls.find(|whole| called(masked, whole) == name).map_or(0..0, |whole| whole.written.clone())
}

impl Part {
    fn whole(&self) -> &Stretch {
        match self {
            Self::Chain { links } => &links[links.len() - 1],
            Self::Call { whole, .. } | Self::Modified(whole) => whole,
        }
    }
}

/// The parts that lie in no other, so that checking them checks all.
fn outermost(parts: &[Part]) -> impl Iterator<Item = &Stretch> {
    let mut covered_from = usize::MAX;
    parts.iter().rev().map(Part::whole).filter(move |part| {
        let is_outside = part.masked.start < covered_from;
        covered_from = covered_from.min(part.masked.start);
        is_outside
    })
}

fn called<'a>(masked: &'a Masked, call: &Stretch) -> &'a str {
    &masked.text[call.masked.start..][..call.written.len()]
}

fn call_fault(masked: &Masked, whole: &Stretch, arguments: &[Stretch], message: &str) -> Fault {
    if !message.contains("expected") && !message.contains("arguments") {
        let message = format!("there is no function `{}`", called(masked, whole));
        return Fault::new(whole.written.clone(), message).hint(UNCHECKED_HINT);
    }
    let found = message.rsplit_once(", got ").map_or("", |(_, found)| found);
    let mut suspects = arguments.iter().filter(|argument| {
        parse(&masked.text[argument.masked.clone()]).is_ok_and(|tree| tree.value_type().to_string() == found)
    });
    let culprit = suspects.next().filter(|_| suspects.next().is_none()).unwrap_or(whole);
    let fault = Fault::new(culprit.written.clone(), reworded(message));
    if message.starts_with("expected type matrix") {
        return fault.hint("give a selector a range, as in `requests[5m]`, or an expression a subquery, `(…)[5m:]`");
    }
    fault
}

/// The message in the words of Prometheus's documentation, and free of stand-ins.
fn reworded(message: &str) -> String {
    if message.contains("ON and GROUP") {
        return "a label cannot be in both `on` and `group_left` or `group_right`".into();
    }
    let message = match message.split_once(" modifier must be preceded") {
        Some((modifier, _)) => format!("`{modifier}` must directly follow a selector, a range or a subquery"),
        None => message.replace('\'', "`").replace("BOOL", "the `bool`"),
    };
    message
        .replace("type vector", "type instant vector")
        .replace("got vector", "got instant vector")
        .replace("matrix", "range vector")
}
