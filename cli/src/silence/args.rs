//! The command line of `nightbell silence`.

use std::path::PathBuf;

use clap::{Args, Subcommand};
use nightbell_series::{Duration, Timestamp};

use crate::args::{Format, StateArgs};

#[derive(Subcommand)]
pub(crate) enum SilenceCommand {
    /// Make a silence, and print its id
    #[command(after_help = "Example:\n  nightbell silence add DiskFull 'host=~db-.*' -d 2h -c 'Resizing the volumes'")]
    Add(AddArgs),
    /// Print the silences that are active or pending
    #[command(alias = "query", after_help = "Example:\n  nightbell silence list --all --state dynamodb://nightbell")]
    List(ListArgs),
    /// End silences now
    #[command(after_help = "Example:\n  nightbell silence expire 24c79475-9613-42c8-9cb5-bbbfcad34c2d")]
    Expire(ExpireArgs),
}

#[derive(Args)]
pub(crate) struct AddArgs {
    /// Such as job=api or 'host=~db-.*'; all must match. A plain first word is an alert's name
    #[arg(required = true, value_name = "MATCHER")]
    pub(super) matchers: Vec<String>,
    /// Why
    #[arg(long, short, env = "NIGHTBELL_COMMENT", value_name = "TEXT")]
    pub(super) comment: String,
    /// Who asks [default: $USER]
    #[arg(long, short, env = "NIGHTBELL_AUTHOR", value_name = "NAME")]
    pub(super) author: Option<String>,
    /// How long it lasts
    #[arg(long, short, env = "NIGHTBELL_DURATION", default_value = "1h")]
    pub(super) duration: Duration,
    /// When it begins (RFC 3339) [default: now]
    #[arg(long, env = "NIGHTBELL_START", value_name = "TIME")]
    pub(super) start: Option<Timestamp>,
    /// When it ends (RFC 3339), in place of a duration
    #[arg(long, env = "NIGHTBELL_END", value_name = "TIME")]
    pub(super) end: Option<Timestamp>,
    #[command(flatten)]
    pub(super) place: PlaceArgs,
}

#[derive(Args)]
pub(crate) struct ListArgs {
    /// Only the silences that have these very matchers
    #[arg(value_name = "MATCHER")]
    pub(super) matchers: Vec<String>,
    /// List those that ended in the last five days too
    #[arg(long, env = "NIGHTBELL_ALL")]
    pub(super) all: bool,
    /// The form of the list
    #[arg(long, env = "NIGHTBELL_FORMAT", default_value = "text")]
    pub(super) format: Format,
    #[command(flatten)]
    pub(super) place: PlaceArgs,
}

#[derive(Args)]
pub(crate) struct ExpireArgs {
    /// A silence's id
    #[arg(required = true, value_name = "ID")]
    pub(super) ids: Vec<String>,
    #[command(flatten)]
    pub(super) place: PlaceArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Where the silences are")]
pub(super) struct PlaceArgs {
    #[command(flatten)]
    pub(super) state: StateArgs,
    /// The base URL of an API to use, in place of the state
    #[arg(long, env = "NIGHTBELL_URL", value_name = "URL", hide_env_values = true)]
    pub(super) url: Option<String>,
    /// A file with the API's token; or put the token in NIGHTBELL_API_TOKEN
    #[arg(long, env = "NIGHTBELL_BEARER_TOKEN_FILE", value_name = "FILE", conflicts_with = "username")]
    pub(super) bearer_token_file: Option<PathBuf>,
    /// The user name for basic authentication
    #[arg(long, env = "NIGHTBELL_USERNAME", value_name = "NAME")]
    pub(super) username: Option<String>,
    /// A file with that user's password; or put the password in NIGHTBELL_API_PASSWORD
    #[arg(long, env = "NIGHTBELL_PASSWORD_FILE", value_name = "FILE", requires = "username")]
    pub(super) password_file: Option<PathBuf>,
}
