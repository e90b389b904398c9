//! The workload files of the Yahoo! Cloud Serving Benchmark, as the nearest load of ours.

use std::collections::BTreeMap;
use std::str::FromStr;

use sojourn_crds::{ByteSize, KeyDistribution, Keys, MAX_OBJECT_BYTES, Mix};

use crate::Source;
use crate::file::{FileError, Lines, quoted};

const MAX_PROPERTIES: usize = 1000;

/// A record is one object: its fields are read and written together.
#[derive(Clone, Debug, PartialEq)]
pub struct Ycsb {
    pub objects: u64,
    pub size: ByteSize,
    pub keys: Keys,
    pub mix: Mix,
    pub operations: Option<u64>,
    pub clients: u32,
    /// Operations a second.
    pub rate: Option<f64>,
    pub seconds: Option<u64>,
    /// Properties that have no meaning here.
    pub ignored: Vec<String>,
}

impl Ycsb {
    /// Whether the file's first setting is written as YCSB's are.
    pub fn recognises(source: &Source) -> bool {
        let Ok(mut lines) = Lines::open(source) else { return false };
        let mut line = String::new();
        while matches!(lines.next(&mut line), Ok(Some(_))) && is_comment(&line) {}
        let is_name = |name: &str| name.trim().chars().all(|c| c.is_ascii_lowercase() || c == '.');
        line.split_once('=').is_some_and(|(name, _)| is_name(name) && name != "sep")
    }

    /// What the file leaves out has YCSB's own default.
    pub fn read(source: &Source) -> Result<Self, FileError> {
        let mut file = Properties::read(source)?;
        let no_scans = "scans need keys in order, which an object store lacks; use a workload without them, such as a, b, c, d or f";
        file.check("scanproportion", |share: f64| share == 0.0, no_scans)?;
        file.check(
            "workload",
            |class: String| class.ends_with("coreworkload"),
            "only CoreWorkload is known; use that",
        )?;
        let varied = "set it to constant, and vary the sizes with dataset.sizes or --sizes";
        file.check("fieldlengthdistribution", |name: String| name == "constant", varied)?;
        let known = |name: String| ["uniform", "zipfian", "latest", "hotspot"].contains(&name.as_str());
        let keys = match file
            .check("requestdistribution", known, "use uniform, zipfian, latest or hotspot")?
            .as_deref()
        {
            Some("zipfian") => Keys::default(),
            Some("latest") => Keys { distribution: KeyDistribution::Latest, ..Keys::default() },
            Some("hotspot") => Keys {
                distribution: KeyDistribution::HotSpot,
                hot_objects: file.share("hotspotdatafraction")?,
                hot_requests: file.share("hotspotopnfraction")?,
                ..Keys::default()
            },
            _ => Keys { distribution: KeyDistribution::Uniform, ..Keys::default() },
        };
        let mix = Mix {
            read: file.share("readproportion")?.unwrap_or(0.95),
            write: file.share("updateproportion")?.unwrap_or(0.05),
            insert: file.share("insertproportion")?.unwrap_or(0.0),
            delete: file.share("deleteproportion")?.unwrap_or(0.0),
            read_modify_write: file.share("readmodifywriteproportion")?.unwrap_or(0.0),
        };
        let size = file.count("fieldcount")?.unwrap_or(10) * file.count("fieldlength")?.unwrap_or(100);
        if size > MAX_OBJECT_BYTES {
            let problem =
                format!("a record of {size} bytes is over {}; lower fieldlength", ByteSize(MAX_OBJECT_BYTES));
            return Err(FileError::new("path", problem));
        }
        let no_records =
            || FileError::new("path", "there is no recordcount; add one, such as recordcount=1000");
        Ok(Self {
            objects: file.count("recordcount")?.ok_or_else(no_records)?,
            size: ByteSize(size),
            keys,
            mix,
            operations: file.count("operationcount")?,
            clients: file.count("threadcount")?.unwrap_or(1) as u32,
            rate: file.count("target")?.map(|rate| rate as f64),
            seconds: file.count("maxexecutiontime")?,
            ignored: file.0.into_keys().collect(),
        })
    }
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(['#', '!'])
}

/// Those not yet taken, each with its line.
struct Properties(BTreeMap<String, (u64, String)>);

impl Properties {
    fn read(source: &Source) -> Result<Self, FileError> {
        let (mut lines, mut line, mut found) = (Lines::open(source)?, String::new(), BTreeMap::new());
        while let Some(number) = lines.next(&mut line)? {
            match line.split_once(['=', ':']) {
                _ if is_comment(&line) => {}
                Some((name, value)) if found.len() < MAX_PROPERTIES => {
                    found.insert(
                        name.trim().to_lowercase(),
                        (number, value.trim().trim_matches('"').to_lowercase()),
                    );
                }
                _ => return Err(FileError::at(number, "not a YCSB property; write name=value")),
            }
        }
        Ok(Self(found))
    }

    /// Takes a property, and gives its text back if it passes `test`.
    fn check<T: FromStr>(
        &mut self,
        name: &str,
        test: impl Fn(T) -> bool,
        cure: &str,
    ) -> Result<Option<String>, FileError> {
        let Some((line, text)) = self.0.remove(name) else { return Ok(None) };
        if !text.parse().is_ok_and(test) {
            return Err(FileError::at(line, format!("{name} is {}: {cure}", quoted(&text))));
        }
        Ok(Some(text))
    }

    fn share(&mut self, name: &str) -> Result<Option<f64>, FileError> {
        let text =
            self.check(name, |share: f64| (0.0..=1.0).contains(&share), "write a share from 0 to 1")?;
        Ok(text.and_then(|text| text.parse().ok()))
    }

    /// YCSB writes 0 for no limit.
    fn count(&mut self, name: &str) -> Result<Option<u64>, FileError> {
        let text = self.check(name, |_: u32| true, "write a whole number below 2^32")?;
        Ok(text.and_then(|text| text.parse().ok()).filter(|count| *count > 0))
    }
}
