//! The flags of `sojourn load`.

use std::path::PathBuf;

use hyper::Method;
use hyper::header::{HeaderName, HeaderValue};
use sojourn_crds::{ByteSize, Span};

use crate::commands::file_flags::{FileFlags, Settings, settings};

const EXAMPLES: &str = "Examples:
  sojourn load http://localhost:8080/index.html --rate 1000 --duration 30s
  sojourn load http://localhost:8080/bucket --objects 5000 --mix read=9,write=1 --preload --clients 16
  sojourn load http://localhost:8080 --trace access.log.gz --speed 60";

const DRAWN: [&str; 12] = [
    "rate",
    "clients",
    "duration",
    "ramp_to",
    "arrivals",
    "think_time",
    "objects",
    "keys",
    "sizes",
    "mix",
    "ycsb",
    "rate_series",
];

#[derive(clap::Args)]
#[command(after_help = EXAMPLES, group = clap::ArgGroup::new("played").args(["trace", "rate_series"]))]
pub struct Args {
    /// Where to send. With objects or a trace, each key goes to {key} in the URL, or else to the end of its path
    pub url: String,

    /// Requests a second, sent whether or not the earlier ones have been answered
    #[arg(short, long, allow_negative_numbers = true)]
    pub rate: Option<f64>,

    /// A closed loop in place of a rate: this many clients, each waiting for its reply
    #[arg(short, long, conflicts_with_all = ["rate", "ramp_to"])]
    pub clients: Option<u32>,

    /// How long to measure [default: 10s]
    #[arg(short, long, value_name = "TIME")]
    pub duration: Option<Span>,

    /// Move the rate in a straight line to this one
    #[arg(long, requires = "rate", value_name = "RATE")]
    pub ramp_to: Option<f64>,

    /// poisson (the default), constant, selfSimilar,bias=0.7 or envelope,cycle=1m,modulation=0.5,gaps=pareto
    #[arg(long, value_parser = settings, value_name = "PROCESS")]
    pub arrivals: Option<Settings>,

    /// A client's pause between a reply and its next request
    #[arg(long, value_name = "TIME")]
    pub think_time: Option<Span>,

    /// Load that is sent first and not measured [default: 0]
    #[arg(long, value_name = "TIME")]
    pub warmup: Option<Span>,

    /// The same seed gives the same requests [default: 1]
    #[arg(long)]
    pub seed: Option<u64>,

    /// Threads that share the schedule [default: 1]
    #[arg(long, value_name = "N")]
    pub generators: Option<u32>,

    /// Ask for the keys object-0, object-1 and so on [default with the other flags here: 5000]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..), value_name = "N", help_heading = "Objects")]
    pub objects: Option<u64>,

    /// zipf,exponent=0.99 (the default), uniform, latest or hotSpot,hotObjects=0.1,moveEvery=10s
    #[arg(long, value_parser = settings, value_name = "DISTRIBUTION", help_heading = "Objects")]
    pub keys: Option<Settings>,

    /// Weights, as in read=90,write=5,insert=3,delete=1,readModifyWrite=1 [default: reads]
    #[arg(long, value_parser = settings, value_name = "WEIGHTS", help_heading = "Objects")]
    pub mix: Option<Settings>,

    /// The mean size of an object that is written [default: 16Ki]
    #[arg(long, value_name = "BYTES", help_heading = "Objects")]
    pub size: Option<ByteSize>,

    /// constant (the default), lognormal,shape=1, pareto,shape=1.5,max=8Mi or zipf
    #[arg(long, value_parser = settings, value_name = "DISTRIBUTION", help_heading = "Objects")]
    pub sizes: Option<Settings>,

    /// The share of a written body that a compressor can remove, from 0 to 1
    #[arg(long, default_value_t = 0.0, value_name = "SHARE", help_heading = "Objects")]
    pub compressibility: f64,

    /// PUT every object once before the run
    #[arg(long, help_heading = "Objects")]
    pub preload: bool,

    /// Replay these recorded requests
    #[arg(long, value_name = "FILE", conflicts_with_all = DRAWN, help_heading = "Load from a file")]
    pub trace: Option<PathBuf>,

    /// Also replay the trace's writes and deletes, which change the server's data
    #[arg(long, help_heading = "Load from a file")]
    pub writes: bool,

    /// Follow these recorded request counts
    #[arg(long, value_name = "FILE", conflicts_with_all = &DRAWN[..4], help_heading = "Load from a file")]
    pub rate_series: Option<PathBuf>,

    /// Play the trace or the series this many times faster
    #[arg(long, requires = "played", value_name = "TIMES", help_heading = "Load from a file")]
    pub speed: Option<f64>,

    /// Send this many requests for each one of the trace, in the same time
    #[arg(long, requires = "trace", value_name = "TIMES", help_heading = "Load from a file")]
    pub scale: Option<f64>,

    /// Scale the series to this rate in its busiest step
    #[arg(long, requires = "rate_series", value_name = "RATE", help_heading = "Load from a file")]
    pub peak: Option<f64>,

    /// Take objects, keys and mix from a YCSB workload file; other flags override it
    #[arg(long, value_name = "FILE", help_heading = "Load from a file")]
    pub ycsb: Option<PathBuf>,

    /// Send the Experiment in this spec: phases, tenants and all
    #[arg(long, value_name = "FILE", conflicts_with_all = DRAWN, conflicts_with_all = ["trace", "size"], help_heading = "Load from a file")]
    pub experiment: Option<PathBuf>,

    /// A header for every request, as in 'Authorization: Bearer TOKEN'; may be repeated
    #[arg(short = 'H', long = "header", value_parser = header, value_name = "HEADER", help_heading = "HTTP")]
    pub headers: Vec<(HeaderName, HeaderValue)>,

    /// The method of every request [default: GET, or POST with --body]
    #[arg(short = 'X', long, value_parser = method, conflicts_with_all = WRITING, help_heading = "HTTP")]
    pub method: Option<Method>,

    /// The body of every request
    #[arg(long, value_name = "FILE", conflicts_with_all = WRITING, help_heading = "HTTP")]
    pub body: Option<PathBuf>,

    /// A request with no full answer this long after it was due has failed [default: 10s]
    #[arg(long, value_name = "TIME", help_heading = "HTTP")]
    pub timeout: Option<Span>,

    /// Requests beyond this many in flight, for each generator, are dropped and counted [default: 4096]
    #[arg(long, value_name = "N", help_heading = "HTTP")]
    pub max_in_flight: Option<u32>,

    /// Trust the certificates and authorities in this PEM file, in place of this machine's
    #[arg(long, value_name = "FILE", help_heading = "HTTP")]
    pub ca: Option<PathBuf>,

    /// Accept any certificate
    #[arg(short = 'k', long, conflicts_with = "ca", help_heading = "HTTP")]
    pub insecure: bool,

    /// The latencies at which to count shares [default: 10ms,50ms,100ms]
    #[arg(long, value_delimiter = ',', value_name = "TIMES", help_heading = "Results")]
    pub thresholds: Vec<Span>,

    /// The folder for result.json and report.html [default: a new one in sojourn-results]
    #[arg(long, value_name = "DIR", help_heading = "Results")]
    pub out: Option<PathBuf>,

    /// Also write requests.csv, with a row for each measured request
    #[arg(long, help_heading = "Results")]
    pub requests: bool,

    #[command(flatten)]
    pub file: FileFlags,
}

const WRITING: [&str; 5] = ["mix", "ycsb", "trace", "experiment", "preload"];

fn header(text: &str) -> Result<(HeaderName, HeaderValue), &'static str> {
    let parsed = text
        .split_once(':')
        .and_then(|(name, value)| Some((name.trim().parse().ok()?, value.trim().parse().ok()?)));
    parsed.ok_or("write a header as 'Name: value'")
}

fn method(text: &str) -> Result<Method, &'static str> {
    text.to_uppercase().parse().map_err(|_| "write a method such as GET, HEAD or POST")
}
