//! The flags with which `load` and `analyze` say how to read a file. They are the spec's fields by other names.

use std::path::Path;

use serde_json::{Map, Value, json};
use sojourn_crds::{Invalid, Span};

use crate::failure::Failure;

#[derive(clap::Args)]
#[command(next_help_heading = "Reading the file")]
pub struct FileFlags {
    /// Names or numbers from 1, where they are not recognised: time=1,key=2,size=5,op=3; for a series, time=1,count=2
    #[arg(long, value_parser = settings, value_name = "ROLE=COLUMN,…")]
    pub columns: Option<Settings>,

    /// The unit of numeric times, or what comes first in 03/04/2024, where that is in doubt
    #[arg(long, value_parser = ["d", "h", "min", "s", "ms", "us", "ns", "filetime", "dayFirst", "monthFirst"], value_name = "FORMAT")]
    time_format: Option<String>,

    /// The time that a row of a series covers [default: the commonest gap between rows]
    #[arg(long, value_name = "TIME")]
    pub step: Option<Span>,

    /// Skip and count a trace's unreadable lines, in place of stopping at the first
    #[arg(long)]
    skip_unreadable: bool,
}

impl FileFlags {
    /// A `trace` or a `rateSeries`. A flag that belongs to the other is refused as an unknown field.
    pub fn spec(&self, path: &Path) -> Value {
        json!({
            "path": path.to_string_lossy(),
            "columns": self.columns.as_ref().map(|columns| columns.to_value("column")),
            "timeFormat": self.time_format,
            "step": self.step,
            "skipUnreadable": self.skip_unreadable.then_some(true),
        })
    }

    pub fn any(&self) -> bool {
        self.columns.is_some() || self.time_format.is_some() || self.step.is_some() || self.skip_unreadable
    }
}

/// `zipf,exponent=0.8`: a mapping of the spec on one line, whose main field needs no name.
#[derive(Clone, Debug)]
pub struct Settings {
    main: Option<String>,
    pub named: Map<String, Value>,
}

pub fn settings(text: &str) -> Result<Settings, String> {
    let mut settings = Settings { main: None, named: Map::new() };
    for (place, part) in text.split(',').map(str::trim).enumerate() {
        match part.split_once('=').map(|(name, value)| (name.trim(), value.trim())) {
            None if place == 0 => settings.main = Some(part.to_owned()),
            None => return Err(format!("write `{part}` as name=value")),
            Some((name, _)) if settings.named.contains_key(name) => {
                return Err(format!("`{name}` is given twice"));
            }
            Some((name, value)) => {
                settings
                    .named
                    .insert(name.to_owned(), value.parse().map_or_else(|_| value.into(), Value::Number));
            }
        }
    }
    Ok(settings)
}

impl Settings {
    pub fn to_value(&self, main_field: &str) -> Value {
        let main = self.main.iter().map(|main| (main_field.to_owned(), main.as_str().into()));
        Value::Object(main.chain(self.named.clone()).collect())
    }
}

/// A complaint about a spec that was made from flags, in terms of those flags.
pub fn blame_flag(Invalid { field, problem }: Invalid) -> Failure {
    let parts = field
        .split('.')
        .filter(|part| !["spec", "dataset", "trace", "rateSeries", "phases[0]", "path"].contains(part));
    let kebab = |name: &str| {
        name.chars()
            .map(|c| if c.is_uppercase() { format!("-{}", c.to_lowercase()) } else { c.into() })
            .collect::<String>()
    };
    Failure::bad_input(match parts.collect::<Vec<_>>()[..] {
        [] => problem,
        ["phases"] => "nothing would be sent; give a --rate above 0, or --clients".to_owned(),
        [flag] if problem.starts_with("unknown field") => {
            format!("--{} has no meaning for this kind of file; leave it out", kebab(flag))
        }
        [flag] | ["arrivals", flag @ "thinkTime"] => {
            format!("--{}: {problem}", kebab(flag.split('[').next().unwrap_or(flag)))
        }
        [flag, ref inner @ ..] => format!("--{} {}: {problem}", kebab(flag), inner.join(".")),
    })
}
