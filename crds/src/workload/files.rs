//! Load that comes from a file: recorded requests, or recorded rates.

use std::fmt;
use std::str::FromStr;

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::Value;

use super::{LONGEST_LOAD, MAX_RATE};
use crate::{Invalid, Span};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct Trace {
    /// The file, relative to the spec's. On Kubernetes, its last part is a key of `configMap`.
    pub path: String,
    /// On Kubernetes, the ConfigMap that holds the file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub config_map: Option<String>,
    /// On Kubernetes, in place of a ConfigMap: the PersistentVolumeClaim on which `path` is found.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub volume_claim: Option<String>,
    /// On Kubernetes, in place of a ConfigMap: where each generator downloads the file from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// How many times faster than recorded the trace is replayed.
    #[serde(default = "one")]
    pub speed: f64,
    /// Requests sent for each one recorded, in the same time: 0.1 thins the trace, and 3 triples it.
    #[serde(default = "one")]
    pub scale: f64,
    /// Where each value stands. Those left out are recognised from the header.
    #[serde(default)]
    pub columns: TraceColumns,
    /// The unit of numeric times, or what comes first in dates like 03/04/2024. Needed only where that is in doubt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_format: Option<TimeFormat>,
    /// Skips and counts lines that cannot be read. Otherwise the first one is an error.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub skip_unreadable: bool,
    /// Sends the trace's writes and deletes too. Otherwise they are counted and skipped.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub writes: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct TraceColumns {
    /// When the request was made.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Column>,
    /// The object that it asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub key: Option<Column>,
    /// The object's bytes. Without this column every object has the dataset's size.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size: Option<Column>,
    /// The method or operation. Without this column every row is a read.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub op: Option<Column>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, rename_all = "camelCase")]
pub struct RateSeries {
    /// The file, relative to the spec's. On Kubernetes, its last part is a key of `configMap`.
    pub path: String,
    /// On Kubernetes, the ConfigMap that holds the file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub config_map: Option<String>,
    /// On Kubernetes, in place of a ConfigMap: the PersistentVolumeClaim on which `path` is found.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub volume_claim: Option<String>,
    /// On Kubernetes, in place of a ConfigMap: where each generator downloads the file from.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub url: Option<String>,
    /// How many times faster than recorded the series is played.
    #[serde(default = "one")]
    pub speed: f64,
    /// Scales the series so that its busiest step has this many requests a second. If left out, each step
    /// sends as many requests as it counts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub peak: Option<f64>,
    /// Where each value stands. Those left out are recognised from the header.
    #[serde(default)]
    pub columns: SeriesColumns,
    /// The recorded time that a row covers. If left out, the commonest distance between two rows' times.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step: Option<Span>,
    /// The unit of numeric times, or what comes first in dates like 03/04/2024. Needed only where that is in doubt.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub time_format: Option<TimeFormat>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields, rename_all = "camelCase")]
pub struct SeriesColumns {
    /// When the step starts. Without this column the rows follow each other, `step` apart.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<Column>,
    /// The requests in the step.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub count: Option<Column>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub enum TimeFormat {
    D,
    H,
    Min,
    S,
    Ms,
    Us,
    Ns,
    Filetime,
    DayFirst,
    MonthFirst,
}

/// A column's name in the header, or its number from 1.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(untagged)]
pub enum Column {
    Number(usize),
    Name(String),
}

/// A file that an Experiment reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InputFile<'a> {
    /// The part of the spec that names it: `spec.trace` or `spec.rateSeries`.
    pub field: &'static str,
    pub path: &'a str,
    pub config_map: Option<&'a str>,
    pub volume_claim: Option<&'a str>,
    pub url: Option<&'a str>,
}

fn one() -> f64 {
    1.0
}

impl Trace {
    /// The file as it was recorded, with its columns left to be recognised.
    pub fn new(path: impl Into<String>) -> Self {
        let columns = TraceColumns::default();
        Self {
            path: path.into(),
            config_map: None,
            volume_claim: None,
            url: None,
            speed: 1.0,
            scale: 1.0,
            columns,
            time_format: None,
            skip_unreadable: false,
            writes: false,
        }
    }

    pub fn file(&self) -> InputFile<'_> {
        InputFile {
            field: "spec.trace",
            path: &self.path,
            config_map: self.config_map.as_deref(),
            volume_claim: self.volume_claim.as_deref(),
            url: self.url.as_deref(),
        }
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        self.file().validate(self.speed)?;
        Invalid::unless_within("spec.trace.scale", self.scale, 0.000_001..=1000.0)
    }
}

impl RateSeries {
    /// The file as it was recorded, with its columns left to be recognised.
    pub fn new(path: impl Into<String>) -> Self {
        let (path, columns) = (path.into(), SeriesColumns::default());
        Self {
            path,
            config_map: None,
            volume_claim: None,
            url: None,
            speed: 1.0,
            peak: None,
            columns,
            step: None,
            time_format: None,
        }
    }

    pub fn file(&self) -> InputFile<'_> {
        InputFile {
            field: "spec.rateSeries",
            path: &self.path,
            config_map: self.config_map.as_deref(),
            volume_claim: self.volume_claim.as_deref(),
            url: self.url.as_deref(),
        }
    }

    pub(super) fn validate(&self) -> Result<(), Invalid> {
        self.file().validate(self.speed)?;
        if let Some(peak) = self.peak {
            Invalid::unless_within("spec.rateSeries.peak", peak, 0.001..=MAX_RATE)?;
        }
        let steps = Span::micros(1)..=LONGEST_LOAD;
        self.step.map_or(Ok(()), |step| Invalid::unless_within("spec.rateSeries.step", step, steps))
    }
}

impl InputFile<'_> {
    /// Whether, on Kubernetes, the generators get the file without the operator ever seeing it.
    pub fn is_remote(&self) -> bool {
        self.volume_claim.is_some() || self.url.is_some()
    }

    fn validate(&self, speed: f64) -> Result<(), Invalid> {
        if [self.config_map, self.volume_claim, self.url].iter().flatten().count() > 1 {
            return Err(Invalid::new(
                self.field,
                "the file comes from one place; keep one of configMap, volumeClaim and url",
            ));
        }
        if self.url.is_some_and(|url| !url.starts_with("http://") && !url.starts_with("https://")) {
            return Err(Invalid::new(format!("{}.url", self.field), "start it with http:// or https://"));
        }
        if self.volume_claim.is_some()
            && (self.path.starts_with('/') || self.path.split('/').any(|part| part == ".."))
        {
            return Err(Invalid::new(
                format!("{}.path", self.field),
                "give it from the top of the volume, as in logs/web.tsv",
            ));
        }
        if self.path.trim().is_empty() {
            return Err(Invalid::new(format!("{}.path", self.field), "the path is empty; name the file"));
        }
        Invalid::unless_within(&format!("{}.speed", self.field), speed, 0.001..=1e9)
    }
}

impl FromStr for Column {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match (text.trim(), text.trim().parse::<i64>()) {
            (_, Ok(number @ 1..)) => Ok(Self::Number(number as usize)),
            ("", _) | (_, Ok(_)) => {
                Err(format!("`{text}` is not a column; write its name, or its number from 1"))
            }
            (name, Err(_)) => Ok(Self::Name(name.to_owned())),
        }
    }
}

impl fmt::Display for Column {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

impl<'de> Deserialize<'de> for Column {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::String(text) => text.parse(),
            Value::Number(number) if !number.is_f64() => number.to_string().parse(),
            other => Err(format!("`{other}` is not a column; write its name, or its number from 1")),
        }
        .map_err(de::Error::custom)
    }
}

crate::quantity::int_or_string_schema!(Column);
