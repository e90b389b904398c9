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
        let (code, message) = match self {
            Self::Failed(error) => (1, format!("error: {error:#}")),
            Self::BadInput(problem) => (2, format!("error: {problem}")),
            Self::SlaMissed => (3, "the SLA was missed".to_owned()),
            Self::Interrupted => (130, "interrupted".to_owned()),
        };
        note(message);
        ExitCode::from(code)
    }
}

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self::Failed(error.into())
    }
}
