//! The `nightbell` command.

mod admission;
mod alerts;
mod args;
mod backtest;
mod check;
mod cost;
mod eval;
mod exclusion;
mod explain;
mod failure;
mod glob;
mod init;
mod logging;
mod notify_test;
mod output;
mod render;
mod replay;
mod rule_files;
mod serve;
mod session;
mod silence;
mod switches;
mod table;
mod unit_test;

use std::process::ExitCode;

use args::{Cli, Command};
use clap::CommandFactory;
use failure::Failure;

#[tokio::main]
async fn main() -> ExitCode {
    let cli = switches::parse::<Cli>();
    logging::start(cli.log_level, cli.log_format);
    let result = match cli.command {
        Command::Check(args) => check::run(args).await,
        Command::Eval(args) => eval::run(args).await,
        Command::Serve(args) => serve::run(args).await,
        Command::Test(args) => unit_test::run(args).await,
        Command::Backtest(args) => backtest::run(args).await,
        Command::Alerts(args) => alerts::run(args).await,
        Command::Explain(args) => explain::run(args).await,
        Command::Silence(command) => silence::run(command).await,
        Command::NotifyTest(args) => notify_test::run(args).await,
        Command::Init(args) => init::run(args).await,
        Command::Render(args) => render::run(args).await,
        Command::Cost(args) => cost::run(args).await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "nightbell", &mut script);
            output::print(&script)
        }
    };
    result.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}
