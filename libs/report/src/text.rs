//! A run's closing summary, for a terminal.

use crate::{RunResult, tables, words};

impl RunResult {
    pub fn to_text(&self) -> String {
        let mut parts = vec![format!("{}: {}", self.spec.experiment.name, words::setting(self))];
        let tables = [
            tables::scaling(&self.record),
            tables::phases(&self.record),
            tables::models(&self.record),
            tables::tenants(&self.record.tenants),
        ];
        parts.extend(tables.iter().filter(|table| !table.is_empty()).map(ToString::to_string));
        parts.push(words::lines(words::verdict(self).into_iter().chain(words::particulars(self))));
        parts.join("\n\n") + "\n"
    }
}
