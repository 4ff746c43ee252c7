//! Warns once of each alerting rule that can reach nobody.

use std::collections::BTreeSet;

use nightbell_ruler::{Config, Reader, Reconciled};

const NAMES_SHOWN: usize = 10;

#[derive(Default)]
pub(super) struct Unheard {
    /// Each as its file and name.
    known: BTreeSet<(String, String)>,
    is_current: bool,
}

impl Unheard {
    /// The configuration has changed.
    pub(super) fn reconsider(&mut self) {
        self.is_current = false;
    }

    pub(super) async fn warn(&mut self, reader: &Reader, config: &Config, reconciled: &Reconciled) {
        self.is_current &= !reconciled.groups.iter().any(|group| group.changed);
        if self.is_current || !config.alertmanagers.is_empty() {
            return;
        }
        let Ok(snapshot) = reader.snapshot(|_, _| true).await else { return };
        let mut all = BTreeSet::new();
        for view in &snapshot.groups {
            let rules = view.spec.iter().flat_map(|spec| &spec.rules).filter(|rule| config.leaves_unheard(rule));
            all.extend(rules.map(|rule| (view.state.file.clone(), rule.name.clone())));
        }
        let new: Vec<String> = all.difference(&self.known).map(|(file, name)| format!("{name} in {file}")).collect();
        if !new.is_empty() {
            let more =
                new.len().checked_sub(NAMES_SHOWN + 1).map_or(String::new(), |more| format!(" and {} more", more + 1));
            let names = new[..new.len().min(NAMES_SHOWN)].join(", ");
            tracing::warn!("nobody can hear of {names}{more}: add a route that matches, `notify`, or an Alertmanager");
        }
        (self.known, self.is_current) = (all, true);
    }
}
