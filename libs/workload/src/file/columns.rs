//! Which column holds what. A column is chosen only where no other could be meant.

use sojourn_crds::{Column, TimeFormat};

use super::calendar::is_date;
use super::{FileError, Table, quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Time,
    Key,
    Size,
    Op,
    Count,
}

impl Role {
    const ALL: [Self; 5] = [Self::Time, Self::Key, Self::Size, Self::Op, Self::Count];

    /// Its usual names, plain, in groups from the surest down.
    fn names(self) -> &'static [&'static str] {
        match self {
            Self::Time => &[
                "scheduled",
                "timestamp datetime ts epoch unixtime timeiso8601 timelocal msec",
                "time arrival arrivaltime starttime t",
                "date period second seconds minute minutes hour hours",
            ],
            Self::Key => &[
                "key",
                "object objectkey objectid objid objectname url uri requesturi path file filename",
                "lbn lba offset block sector request",
                "id",
            ],
            Self::Size => &[
                "size objectsize objsize sizebytes valuesize",
                "bytes bodybytessent contentlength responsesize responsebytes scbytes",
                "bytessent length",
            ],
            Self::Op => &["op operation opcode method verb httpmethod requestmethod csmethod"],
            Self::Count => &["count requests hits rate rps qps", "value"],
        }
    }

    fn setting(self) -> &'static str {
        match self {
            Self::Time => "columns.time",
            Self::Key => "columns.key",
            Self::Size => "columns.size",
            Self::Op => "columns.op",
            Self::Count => "columns.count",
        }
    }

    pub fn noun(self) -> &'static str {
        self.setting().trim_start_matches("columns.")
    }

    fn rank_of(self, name: &str) -> Option<usize> {
        let plain = match self {
            Self::Time => split_unit(name).0,
            _ => plain(name),
        };
        self.names().iter().position(|group| group.split(' ').any(|known| known == plain))
    }
}

/// The last part of a dotted name, in lower case, with letters and digits only.
fn plain(name: &str) -> String {
    let last = name.rsplit('.').next().unwrap_or(name);
    last.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// `Time (ms)` is `time` in milliseconds.
fn split_unit(name: &str) -> (String, Option<TimeFormat>) {
    const UNITS: [(TimeFormat, &str); 4] = [
        (TimeFormat::Ms, "ms msec millis milliseconds"),
        (TimeFormat::Us, "us µs usec micros microseconds"),
        (TimeFormat::Ns, "ns nsec nanos nanoseconds"),
        (TimeFormat::S, "s sec secs seconds"),
    ];
    let whole = plain(name);
    let is_known =
        |stem: &str| Role::Time.names().iter().any(|group| group.split(' ').any(|known| known == stem));
    let last_word = name.rsplit([' ', '_', '-', '(', '[']).next().map(plain).filter(|word| *word != whole);
    let mut suffixes = UNITS.iter().flat_map(|(unit, names)| names.split(' ').map(|suffix| (*unit, suffix)));
    let split = suffixes.find_map(|(unit, suffix)| {
        let stem = whole.strip_suffix(suffix)?;
        let is_unit = last_word.as_deref() == Some(suffix) || (suffix != "s" && is_known(stem));
        is_unit.then(|| (stem.to_owned(), Some(unit)))
    });
    split.unwrap_or((whole, None))
}

pub(super) fn unit_in_name(name: &str) -> Option<TimeFormat> {
    match plain(name).as_str() {
        "hour" | "hours" => Some(TimeFormat::H),
        "minute" | "minutes" => Some(TimeFormat::Min),
        _ => split_unit(name).1,
    }
}

pub(super) fn is_usual_name(name: &str) -> bool {
    name.len() < 64 && Role::ALL.iter().any(|role| role.rank_of(name).is_some())
}

impl Table {
    /// The column that the user named, or else the one that the header names for `role`.
    pub fn column(&self, role: Role, named: Option<&Column>) -> Result<Option<usize>, FileError> {
        if let Some(column) = named {
            let missing = || self.refuse(role, &format!("there is no column `{column}`"));
            return self.find(column).map(Some).ok_or_else(missing);
        }
        let ranks: Vec<_> = self.names().iter().map(|name| role.rank_of(name)).collect();
        let Some(best) = ranks.iter().flatten().min() else {
            return Ok(if role == Role::Time { self.only_column(is_date) } else { None });
        };
        let mut found = (0..ranks.len()).filter(|index| ranks[*index] == Some(*best));
        match (found.next(), found.next()) {
            (Some(one), Some(other)) => {
                let both = format!("{} and {} could both be meant", self.label(one), self.label(other));
                Err(self.refuse(role, &both))
            }
            (only, _) => Ok(only),
        }
    }

    pub fn required_column(&self, role: Role, named: Option<&Column>) -> Result<usize, FileError> {
        let cause = if self.names().is_empty() {
            "the file has no header"
        } else {
            "no column has a usual name for it"
        };
        self.column(role, named)?.ok_or_else(|| self.refuse(role, cause))
    }

    fn find(&self, column: &Column) -> Option<usize> {
        let names = self.names();
        match column {
            Column::Number(number) => number.checked_sub(1).filter(|index| *index < self.width()),
            Column::Name(wanted) => (names.iter().position(|name| name == wanted))
                .or_else(|| names.iter().position(|name| name.to_lowercase() == wanted.to_lowercase())),
        }
    }

    /// The column whose first values all pass `test`, if there is just one.
    pub fn only_column(&self, test: impl Fn(&str) -> bool) -> Option<usize> {
        let passes = |index: &usize| self.sample().iter().all(|row| row.get(*index).is_some_and(&test));
        let mut found = (0..self.width()).filter(passes);
        found.next().filter(|_| found.next().is_none())
    }

    pub fn label(&self, index: usize) -> String {
        self.name(index).map_or_else(|| format!("column {}", index + 1), quoted)
    }

    pub fn refuse(&self, role: Role, cause: &str) -> FileError {
        const MOST_SHOWN: usize = 24;
        let first = self.sample().first();
        let show = |index| {
            let text = self.name(index).or_else(|| first?.get(index)).unwrap_or_default();
            format!("{} {}", index + 1, quoted(text))
        };
        let shown: Vec<_> = (0..self.width().min(MOST_SHOWN)).map(show).collect();
        let by = if self.names().is_empty() { "number" } else { "name or number" };
        let problem =
            format!("{cause}; say by {by} which column holds the {}: {}", role.noun(), shown.join(", "));
        FileError::new(role.setting(), problem)
    }
}
