//! Rule templates: an alert defined once, which rules use with their own selectors and thresholds.

mod annotation;
mod definition;
mod expression;
mod instance;
mod parameter;
mod placeholder;
mod scaling;
mod unit;

use std::collections::BTreeMap;

use definition::Definition;

use crate::load::Loader;
use crate::load::fields::Fields;
use crate::yaml::Node;

/// The labels that name an expanded rule's template, and its use of it.
pub(crate) const TEMPLATE_LABEL: &str = "alertrule";
pub(crate) const USE_LABEL: &str = "alertconfig";

/// A file's templates. One whose problems have been reported is `None`, so that its uses report nothing more.
pub(crate) struct Templates(BTreeMap<String, Option<Definition>>);

impl Templates {
    pub(crate) fn read(loader: &mut Loader<'_>, bodies: &[Node]) -> Self {
        let mut templates = BTreeMap::new();
        for body in bodies {
            for (name, node) in Fields::unchecked(body).map("templates", &mut loader.report) {
                let definition = if loader.has_given_up() { None } else { Definition::read(loader, node) };
                if name.is_empty() || templates.insert(name.to_string(), definition).is_some() {
                    let message = format!("the template name `{}` is empty or already taken", &*name);
                    loader.report.add(name.node().problem("invalid-name", message));
                }
            }
        }
        Self(templates)
    }
}
