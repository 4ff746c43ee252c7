//! `nightbell cost`: the monthly AWS bill for a set of rules.

mod prices;
mod usage;

use clap::{Args, ValueEnum};
use nightbell_engine::Group;
use nightbell_remote::Aws;
use nightbell_ruler::Overrides;
use nightbell_series::Duration;
use serde::Serialize;
use usage::{Assumptions, Usage};

use crate::args::{ConfigArg, Format, RulePaths};
use crate::failure::Failure;
use crate::output::{self, counted};
use crate::rule_files;

#[derive(Args)]
pub(crate) struct CostArgs {
    #[command(flatten)]
    rules: RulePaths,
    #[command(flatten)]
    config: ConfigArg,
    /// The functions' memory, in megabytes
    #[arg(long, env = "NIGHTBELL_MEMORY", default_value_t = 512, value_parser = 128..=10240)]
    memory: i64,
    /// The functions' architecture
    #[arg(long, env = "NIGHTBELL_ARCHITECTURE", default_value = "x86_64")]
    architecture: Architecture,
    /// How long the querier takes to answer
    #[arg(long, env = "NIGHTBELL_QUERY_TIME", default_value = "50ms", value_name = "DURATION")]
    query_time: Duration,
    /// Active alerts and recorded series in each group
    #[arg(long, env = "NIGHTBELL_SERIES", default_value_t = 0)]
    series: u32,
    /// The form of the estimate
    #[arg(long, env = "NIGHTBELL_FORMAT", default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, ValueEnum)]
enum Architecture {
    #[value(name = "x86_64")]
    X86_64,
    Arm64,
}

#[derive(Serialize)]
struct Estimate {
    groups: usize,
    rules: usize,
    prices: String,
    items: Vec<Item>,
    dollars: f64,
    /// The same rules on an always-on pair that runs `serve` on DynamoDB.
    always_on_dollars: f64,
}

#[derive(Serialize)]
struct Item {
    name: &'static str,
    quantity: f64,
    dollars: f64,
}

pub(crate) async fn run(args: CostArgs) -> Result<(), Failure> {
    let aws = Aws::from_env();
    let config = args.config.source(Overrides::default()).current(&aws).await?;
    let files = rule_files::load(&args.rules.paths, &rule_files::load_options(&args.config, &config), &aws).await;
    let specs: Vec<_> = files.all_valid()?.into_iter().flat_map(|(_, file)| file.groups).collect();
    let (groups, rules) = (specs.len(), specs.iter().map(|group| group.rules.len()).sum());
    let assumed = Assumptions { query_seconds: args.query_time.seconds(), series: f64::from(args.series) };
    let mut usage = Usage::of_the_stack(groups, rules);
    let stack_puts = usage.object_puts;
    for spec in specs {
        let interval = spec.interval;
        usage.add_group(&Group::compile(spec).map_err(|error| Failure::Failed(error.to_string()))?, interval, assumed);
    }
    let items = items(&usage, &args);
    // Both of a pair read and write at every slot, and DynamoDB bills the write that loses, and the read after it.
    let storage = usage.tick_reads * 3.0 * prices::DYNAMODB_READ
        + usage.writes * 2.0 * prices::DYNAMODB_WRITE
        + (usage.object_puts - stack_puts) * 2.0 * prices::S3_PUT;
    let estimate = Estimate {
        groups,
        rules,
        prices: format!("{}, {}", prices::REGION, prices::DATE),
        dollars: items.iter().map(|item| item.dollars).sum(),
        always_on_dollars: prices::ALWAYS_ON_PAIR_MONTH + storage,
        items,
    };
    output::print(match args.format {
        Format::Text => estimate.text(),
        Format::Json => output::json(&estimate)?,
    })
}

fn items(usage: &Usage, args: &CostArgs) -> Vec<Item> {
    let gb_second = match args.architecture {
        Architecture::X86_64 => prices::LAMBDA_GB_SECOND_X86_64,
        Architecture::Arm64 => prices::LAMBDA_GB_SECOND_ARM64,
    };
    let items = [
        ("Scheduler firings", usage.firings, prices::SCHEDULER_FIRING),
        ("Lambda requests", usage.invocations, prices::LAMBDA_REQUEST),
        ("Lambda GB-seconds", usage.function_seconds * args.memory as f64 / 1024.0, gb_second),
        ("SQS requests", usage.queue_requests, prices::SQS_REQUEST),
        ("DynamoDB read units", usage.reads, prices::DYNAMODB_READ),
        ("DynamoDB write units", usage.writes, prices::DYNAMODB_WRITE),
        ("S3 GETs", usage.object_gets, prices::S3_GET),
        ("S3 PUTs and listings", usage.object_puts, prices::S3_PUT),
        ("CloudWatch log GB", usage.log_gigabytes(), prices::LOG_GB),
        ("CloudWatch metrics", usage::METRICS, prices::METRIC_MONTH),
        ("CloudWatch alarms", usage::ALARMS, prices::ALARM_MONTH),
    ];
    items.into_iter().map(|(name, quantity, price)| Item { name, quantity, dollars: quantity * price }).collect()
}

impl Estimate {
    fn text(&self) -> String {
        let row = |name: &str, quantity: &str, dollars: f64| {
            format!("{name:<22}{quantity:>14}{:>12}\n", format!("${dollars:.2}"))
        };
        let (groups, rules) = (counted(self.groups, "group"), counted(self.rules, "rule"));
        let mut text = format!("{groups}, {rules}, for one month at list prices ({})\n\n", self.prices);
        for item in &self.items {
            let decimals = if item.quantity.fract() > 0.0 && item.quantity < 100.0 { 2 } else { 0 };
            text += &row(item.name, &format!("{:.decimals$}", item.quantity), item.dollars);
        }
        text += &row("Total", "", self.dollars);
        text + &format!(
            "\nAn always-on pair running `serve` on DynamoDB would cost ${:.2}.\n\
             Left out: free tiers, the querier, the API, history, storage, secrets and network transfer.\n",
            self.always_on_dollars
        )
    }
}
