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
#[command(name = "sojourn", version, after_help = "To begin: sojourn init && sojourn run quickstart.yaml")]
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
