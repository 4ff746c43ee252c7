//! Lets the variable of every on-or-off flag be written in the usual ways. By itself clap takes only `true` and `false`.

use clap::{Arg, ArgAction, Command, Parser};

/// As [`Parser::parse`].
pub(crate) fn parse<T: Parser>() -> T {
    let mut command = lenient(T::command());
    T::from_arg_matches(&command.get_matches_mut()).unwrap_or_else(|error| error.format(&mut command).exit())
}

fn lenient(command: Command) -> Command {
    let switch = |arg: Arg| match (arg.get_action(), arg.get_env()) {
        (ArgAction::SetTrue, Some(variable)) => {
            let advice = format!("set {} to 1 or 0, or to true or false", variable.to_string_lossy());
            arg.value_parser(move |text: &str| is_on(text).ok_or_else(|| advice.clone()))
        }
        _ => arg,
    };
    command.mut_args(switch).mut_subcommands(lenient)
}

fn is_on(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" | "on" => Some(true),
        "0" | "false" | "no" | "off" | "" => Some(false),
        _ => None,
    }
}
