//! The ways in which a command ends badly, and their exit codes.

use std::fmt::Display;
use std::path::Path;
use std::process::ExitCode;

use crate::output::note;

pub type Outcome<T = ()> = Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    Failed(anyhow::Error),
    /// Names the cause and the cure. Nothing has been started.
    BadInput(String),
    SlaMissed,
    Interrupted,
}

impl Failure {
    pub fn bad_input(problem: impl Display) -> Self {
        Self::BadInput(problem.to_string())
    }

    pub fn bad_file(path: &Path, problem: impl Display) -> Self {
        Self::BadInput(format!("{}: {problem}", path.display()))
    }

    pub fn report(self) -> ExitCode {
        let (code, prefix) = match self {
            Self::Failed(_) => (1, "error: "),
            Self::BadInput(_) => (2, "error: "),
            Self::SlaMissed => (3, ""),
            Self::Interrupted => (130, ""),
        };
        note(format_args!("{prefix}{}", self.message()));
        ExitCode::from(code)
    }

    pub fn message(&self) -> String {
        match self {
            Self::Failed(error) => format!("{error:#}"),
            Self::BadInput(problem) => problem.clone(),
            Self::SlaMissed => "the SLA was missed".to_owned(),
            Self::Interrupted => "interrupted".to_owned(),
        }
    }
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}
