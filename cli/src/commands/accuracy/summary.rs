//! The cells' errors, gathered and printed.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use sojourn_control::record::Errors;
use sojourn_model::ModelName;
use sojourn_report::table::Table;
use sojourn_report::units::{or_missing, percent, points, time};

use super::cell::{Cell, Common, name_of};
use super::grid::Mode;
use super::measure::{Compared, Measured};

/// More cells than this are listed only where they are furthest off.
const MOST_LISTED: usize = 16;
const WORST_LISTED: usize = 5;

#[derive(Serialize)]
pub struct Summary<'a> {
    mode: Mode,
    settings: &'a Common,
    models: BTreeMap<ModelName, Errors>,
    /// How far the simulator is from real processes.
    #[serde(skip_serializing_if = "Option::is_none")]
    simulator: Option<Errors>,
    cells: &'a [Measured],
}

fn errors<'a>(
    cells: impl IntoIterator<Item = &'a Measured>,
    share: impl Fn(&Compared) -> Option<f64>,
) -> Option<Errors> {
    let compared = cells.into_iter().flat_map(|cell| &cell.within);
    Errors::of(compared.filter_map(|compared| Some((compared.observed, share(compared)?))))
}

fn errors_of<'a>(cells: impl IntoIterator<Item = &'a Measured>, model: ModelName) -> Option<Errors> {
    errors(cells, |compared| compared.models.get(&model).copied())
}

fn mean_and_worst(errors: Option<Errors>) -> String {
    or_missing(errors, |errors| format!("{:.2} ({})", 100.0 * errors.mean_error, points(errors.max_error)))
}

impl<'a> Summary<'a> {
    pub fn new(mode: Mode, settings: &'a Common, cells: &'a [Measured]) -> Self {
        let names = cells.iter().flat_map(|cell| &cell.within).flat_map(|compared| compared.models.keys());
        let names: std::collections::BTreeSet<_> = names.copied().collect();
        let models = names.into_iter().filter_map(|name| Some((name, errors_of(cells, name)?))).collect();
        Self { mode, settings, models, simulator: errors(cells, |compared| compared.simulated), cells }
    }

    /// A row for each value that an axis takes.
    fn by_axis(&self) -> Table {
        let axes: [fn(&Cell) -> String; 7] = [
            |cell| name_of(cell.selection),
            |cell| name_of(cell.arrivals) + " arrivals",
            |cell| name_of(cell.device) + " disks",
            |cell| format!("{} nodes", cell.nodes),
            |cell| format!("load {}", cell.load),
            |cell| format!("zipf {}", cell.zipf),
            |cell| format!("cached {}", cell.cached),
        ];
        let mut table = Table::new(
            ["".to_owned(), "cells".to_owned()]
                .into_iter()
                .chain(self.models.keys().map(ToString::to_string)),
        );
        let mut push = |label: String, cells: Vec<&Measured>| {
            let errors =
                self.models.keys().map(|model| mean_and_worst(errors_of(cells.iter().copied(), *model)));
            table.push([label, cells.len().to_string()].into_iter().chain(errors));
        };
        for axis in axes.iter().filter(|_| self.cells.len() > MOST_LISTED) {
            let mut groups: Vec<(String, Vec<&Measured>)> = Vec::new();
            for (label, cell) in self.cells.iter().map(|measured| (axis(&measured.cell), measured)) {
                match groups.iter_mut().find(|(known, _)| *known == label) {
                    Some((_, cells)) => cells.push(cell),
                    None => groups.push((label, vec![cell])),
                }
            }
            groups
                .into_iter()
                .filter(|(_, cells)| cells.len() < self.cells.len())
                .for_each(|(label, cells)| push(label, cells));
        }
        push("all".to_owned(), self.cells.iter().collect());
        table
    }

    fn listing(&self, cells: &[&Measured]) -> Table {
        let simulated = self.simulator.map(|_| "simulator");
        let mut table =
            Table::new(["cell", "disk load", "within", "observed", "meanField"].into_iter().chain(simulated));
        for measured in cells {
            let mut labels = [measured.cell.to_string(), or_missing(measured.disk_load, percent)];
            for compared in &measured.within {
                let predicted = compared.models.get(&ModelName::MeanField).copied();
                let shares =
                    [time(compared.seconds), percent(compared.observed), or_missing(predicted, percent)];
                let simulated = simulated.map(|_| or_missing(compared.simulated, percent));
                table.push(std::mem::take(&mut labels).into_iter().chain(shares).chain(simulated));
            }
        }
        table
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut cells: Vec<_> = self.cells.iter().collect();
        if cells.len() > MOST_LISTED {
            let worst = |cell: &Measured| {
                errors_of([cell], ModelName::MeanField).map_or(0.0, |errors| errors.max_error)
            };
            cells.sort_by(|a, b| worst(b).total_cmp(&worst(a)));
            cells.truncate(WORST_LISTED);
            writeln!(f, "The cells in which meanField is furthest off\n")?;
        }
        let what = match self.mode {
            Mode::Grid => "predictions, in simulation",
            Mode::Real => "predictions, over real processes",
            Mode::WhatIf => "forecasts for twice the nodes and twice the rate, in simulation",
        };
        writeln!(
            f,
            "{}\n\nErrors of the {what}, in points: mean (worst)\n\n{}",
            self.listing(&cells),
            self.by_axis()
        )?;
        match self.simulator {
            Some(errors) => {
                writeln!(f, "\nThe simulator differs from these runs by {}.", mean_and_worst(Some(errors)))
            }
            None => Ok(()),
        }
    }
}
