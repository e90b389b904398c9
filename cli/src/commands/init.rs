//! `sojourn init`.

use std::fs::{self, File};
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use crate::failure::{Failure, Outcome};
use crate::output::{Format, print, print_json};

const EXAMPLE: &str = include_str!("../../../examples/quickstart.yaml");
const NAME: &str = "quickstart.yaml";

const EXAMPLES: &str = "Examples:
  sojourn init
  sojourn init web.yaml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The file to write, or its folder; - for standard output
    #[arg(default_value = NAME)]
    file: PathBuf,
}

pub fn execute(Args { file }: Args, format: Format) -> Outcome {
    if file.as_os_str() == "-" {
        return print(EXAMPLE);
    }
    let file = if file.is_dir() { file.join(NAME) } else { file };
    write_new(&file, EXAMPLE, "name another file: sojourn init NAME.yaml")?;
    match format {
        Format::Text => print(format_args!("Wrote {0}. Next: sojourn run {0}\n", file.display())),
        Format::Json => print_json(&serde_json::json!({"file": file.to_string_lossy()})),
    }
}

/// Overwrites nothing. A file that already holds `spec` is no error.
pub(super) fn write_new(file: &Path, spec: &str, cure: &str) -> Outcome {
    match File::create_new(file).and_then(|mut new| new.write_all(spec.as_bytes())) {
        Ok(()) => Ok(()),
        Err(_) if fs::read(file).is_ok_and(|bytes| bytes == spec.as_bytes()) => Ok(()),
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            Err(Failure::bad_file(file, format!("it exists, and was left as it is; {cure}")))
        }
        Err(error) => Err(Failure::bad_file(file, format!("cannot write it: {error}"))),
    }
}
