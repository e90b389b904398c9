//! `sojourn`: the one binary. Arguments, terminal output, and the local backend.

mod backend;
mod commands;
mod failure;
mod input;
mod output;
mod progress;
mod recorded;

use std::process::ExitCode;

use clap::Parser;

/// The C library's allocator would be a tenth of a request's work outside the kernel.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A storage testbed that predicts its own latency, and sizes itself to an SLA.
#[derive(Parser)]
#[command(name = "sojourn", version, after_help = "Examples:\n  sojourn init\n  sojourn run quickstart.yaml")]
struct Cli {
    /// With json, standard output holds JSON alone
    #[arg(short, long, global = true, value_enum, default_value_t, value_name = "FORMAT")]
    output: output::Format,

    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    let Cli { output, command } = Cli::parse();
    command.execute(output).map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;

    fn with_descendants(command: &clap::Command) -> Vec<&clap::Command> {
        [command].into_iter().chain(command.get_subcommands().flat_map(with_descendants)).collect()
    }

    #[test]
    fn every_help_ends_in_examples_that_parse() {
        let sojourn = Cli::command();
        for command in with_descendants(&sojourn) {
            let (name, help) = (command.get_name(), command.get_after_help().map(ToString::to_string));
            let examples: Vec<_> = help
                .iter()
                .flat_map(|help| help.lines())
                .filter(|line| line.starts_with("  sojourn "))
                .collect();
            assert!(!examples.is_empty(), "the help of `{name}` has no example");
            for example in examples {
                let words = shlex::split(example).unwrap();
                assert!(words.iter().any(|word| word == name), "`{example}` is not about `{name}`");
                let own =
                    words.iter().take_while(|word| !["|", "<", ">", "&&", "#"].contains(&word.as_str()));
                Cli::try_parse_from(own).map(drop).unwrap_or_else(|error| panic!("{example}: {error}"));
            }
        }
    }
}
