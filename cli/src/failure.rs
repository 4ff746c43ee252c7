//! How a command fails, and the exit status that says so.

use std::process::ExitCode;

use nightbell_ruler::Error;

#[derive(Debug)]
pub(crate) enum Failure {
    /// The flags or the configuration are wrong.
    Usage(String),
    Failed(String),
    /// The command has already said what is wrong.
    Reported,
}

impl Failure {
    pub(crate) fn report(self) -> ExitCode {
        if let Self::Usage(message) | Self::Failed(message) = &self {
            eprintln!("error: {message}");
        }
        ExitCode::from(if matches!(self, Self::Usage(_)) { 2 } else { 1 })
    }

    pub(crate) fn unless(success: bool) -> Result<(), Self> {
        if success { Ok(()) } else { Err(Self::Reported) }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Config(message) => Self::Usage(message),
            error => Self::Failed(error.to_string()),
        }
    }
}
