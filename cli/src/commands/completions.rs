//! `sojourn completions`.

use clap::CommandFactory;
use clap_complete::Shell;

use crate::failure::Outcome;
use crate::output::print;

const EXAMPLES: &str = "Examples:
  sojourn completions bash > ~/.local/share/bash-completion/completions/sojourn
  sojourn completions fish > ~/.config/fish/completions/sojourn.fish
  sojourn completions zsh > ~/.zfunc/_sojourn";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The shell that is to read the script
    shell: Shell,
}

pub fn execute(Args { shell }: Args) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut crate::Cli::command(), "sojourn", &mut script);
    print(String::from_utf8_lossy(&script))
}
