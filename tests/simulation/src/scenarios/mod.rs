//! One behaviour at a time, on virtual time. A timeline has one token for each minute.

mod catch_up;
mod clocks;
mod conditions;
mod holds;
mod identity;
mod incidents;
mod isolation;
mod lifecycle;
mod moves;
mod namesakes;
mod notifications;
mod protocol;
mod recovered;
mod routes;
mod silences;
mod stored_formats;
mod stores;
mod watchdog;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use nightbell_engine::{Alert, AlertState, RuleState};
use nightbell_ruler::{GroupId, Ruler, Slot, TickReport};
use nightbell_series::{Duration, Labels, Sample, Timestamp};

use crate::world::{START, World, on_virtual_time};

type Data = BTreeMap<(String, Labels), Vec<String>>;

struct Stage {
    world: World,
    ruler: Ruler,
    data: Arc<Mutex<Data>>,
    minute: i64,
    reports: Vec<TickReport>,
}

fn minute(number: i64) -> Timestamp {
    START + Duration::MINUTE * number
}

fn play(settings: &str, script: impl AsyncFnOnce(&mut Stage)) {
    on_virtual_time(1, async {
        let data = Arc::<Mutex<Data>>::default();
        let scraped = data.clone();
        let world = World::new(settings, Box::new(move |expr, at| answer(&scraped.lock().unwrap(), expr, at)));
        let mut stage = Stage { ruler: world.ruler(), world, data, minute: 0, reports: Vec::new() };
        script(&mut stage).await;
        assert_eq!(stage.world.state().journal.violations, [""; 0]);
    });
}

/// Answers `name` or `name > number`. `_` is no sample, `!` fails the query, and the last token lasts for ever.
fn answer(data: &Data, expr: &str, at: Timestamp) -> Result<Vec<Sample>, String> {
    let (name, threshold) = expr.split_once(" > ").map_or((expr, None), |(name, n)| (name, n.parse::<f64>().ok()));
    let index = ((at - START).millis().max(0) / 60_000) as usize;
    let mut samples = Vec::new();
    for ((_, labels), tokens) in data.iter().filter(|((metric, _), _)| metric == name) {
        match tokens[index.min(tokens.len() - 1)].as_str() {
            "_" => {}
            "!" => return Err("the querier is down".into()),
            "h" => samples.push(Sample { labels: labels.clone(), value: 0.0, histogram: true }),
            value => samples.push(Sample::new(labels.clone(), value.parse().unwrap())),
        }
    }
    samples.retain(|sample| threshold.is_none_or(|threshold| sample.value > threshold));
    Ok(samples)
}

impl Stage {
    /// `series` is a metric name and then `label=value` words.
    fn series(&self, series: &str, tokens: &str) {
        let mut words = series.split(' ');
        let name = words.next().unwrap().to_owned();
        let labels = Labels::from_pairs(words.map(|word| word.split_once('=').unwrap()));
        self.data.lock().unwrap().insert((name, labels), tokens.split(' ').map(str::to_owned).collect());
    }

    /// Uploads `rules/FILE` with one group, `g`, which has these further fields and rules.
    fn upload(&self, file: &str, fields: &str, rules: &[&str]) {
        let text = format!("groups:\n- {{name: g, {fields} rules: [{}]}}\n", rules.join(", "));
        self.world.state().files.insert(format!("rules/{file}"), text);
    }

    fn rules(&self, rules: &[&str]) {
        self.upload("a.yml", "", rules);
    }

    fn delete(&self, file: &str) {
        self.world.state().files.remove(&format!("rules/{file}"));
    }

    fn group(&self) -> GroupId {
        GroupId::of("rules/a.yml", "g")
    }

    async fn wait_for_next_minute(&mut self) -> Timestamp {
        let at = minute(self.minute);
        self.minute += 1;
        tokio::time::sleep((at - self.world.clock.now()).to_std()).await;
        at
    }

    /// Syncs and then ticks every group, at the next minute.
    async fn step(&mut self) {
        let at = self.wait_for_next_minute().await;
        let reconciled = self.world.sync().await.unwrap();
        assert_eq!(reconciled.failures, []);
        for group in reconciled.groups {
            self.reports.push(self.ruler.tick(&group.id, Slot::Scheduled(at).into()).await.unwrap());
        }
    }

    /// Takes steps. Each gives the state of the first alert named `name` (`P`, `F` or `.`), and then what Alertmanager
    /// got for that name (`f` or `r`).
    async fn watch(&mut self, name: &str, steps: usize) -> String {
        let mut tokens = Vec::new();
        for _ in 0..steps {
            let seen = self.world.state().posts.len();
            self.step().await;
            let state =
                self.alert(name).map_or(".", |alert| if alert.state() == AlertState::Firing { "F" } else { "P" });
            let world = self.world.state();
            let posts = world.posts[seen..].iter().filter(|post| post.labels.get("alertname") == Some(name));
            let sent: String =
                posts.map(|post| if post.ends_at > self.world.clock.now() { 'f' } else { 'r' }).collect();
            tokens.push(format!("{state}{sent}"));
        }
        tokens.join(" ")
    }

    /// Takes steps. Each gives the messages that channels took, as `+FIRING-RESOLVED`, or `.` for none.
    async fn listen(&mut self, steps: usize) -> String {
        let mut tokens = Vec::new();
        for _ in 0..steps {
            let seen = self.world.state().heard.len();
            self.step().await;
            let heard = &self.world.state().heard[seen..];
            let token: String =
                heard.iter().map(|message| format!("+{}-{}", message.firing.len(), message.resolved.len())).collect();
            tokens.push(if token.is_empty() { ".".into() } else { token });
        }
        tokens.join(" ")
    }

    fn slow(&self, text: &str, seconds: u64) {
        self.world.state().slow.push((text.into(), seconds));
    }

    /// The `lastError` of a rule of `a.yml`.
    fn errors(&self, position: usize) -> String {
        Vec::from_iter(self.rule(position).errors()).join("; ")
    }

    fn alerts(&self) -> Vec<Alert> {
        self.world.state().journal.active().into_iter().cloned().collect()
    }

    fn alert(&self, name: &str) -> Option<Alert> {
        self.alerts().into_iter().find(|alert| alert.labels.get("alertname") == Some(name))
    }

    /// The state of a rule of `a.yml`.
    fn rule(&self, position: usize) -> RuleState {
        self.world.state().journal.groups[&self.group().to_string()].rules[position].clone()
    }

    /// How many series of a metric the store shows now.
    fn stored(&self, metric: &str) -> usize {
        self.world.state().metrics.select(&Labels::from_pairs([("__name__", metric)]), self.world.clock.now()).len()
    }
}
