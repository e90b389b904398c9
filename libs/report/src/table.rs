//! A table that prints alike in a terminal and on a page.

use std::fmt;

use comfy_table::CellAlignment;
use maud::{Markup, Render, html};

use crate::units::{MISSING, counted};

/// A longer cell is a sentence, whatever it starts with.
const LONGEST_FIGURE: usize = 24;
const MOST_OPEN_ROWS: usize = 24;

#[derive(Clone, Debug, Default)]
pub struct Table {
    header: Vec<String>,
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(header: impl IntoIterator<Item = impl ToString>) -> Self {
        Self { header: header.into_iter().map(|name| name.to_string()).collect(), rows: Vec::new() }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = String>) {
        self.rows.push(row.into_iter().collect());
    }

    pub fn is_empty(&self) -> bool {
        self.rows.is_empty()
    }

    /// For a page. A long table opens at a click on `summary`, and an empty one is left out.
    pub fn folded(&self, summary: &str) -> Markup {
        html! {
            @if self.rows.len() > MOST_OPEN_ROWS {
                details { summary { (summary) ": " (counted(self.rows.len(), "row")) } (self) }
            } @else if !self.is_empty() {
                (self)
            }
        }
    }

    /// Columns of figures are set to the right, and columns of words to the left.
    fn holds_figures(&self, column: usize) -> bool {
        let is_figure = |cell: &String| {
            cell.is_empty()
                || cell == MISSING
                || cell.len() <= LONGEST_FIGURE
                    && cell.trim_start_matches(['+', '-']).starts_with(|c: char| c.is_ascii_digit())
        };
        self.rows.iter().filter_map(|row| row.get(column)).all(is_figure)
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = comfy_table::Table::new();
        table.load_style(comfy_table::presets::NOTHING).set_header(&self.header).add_rows(&self.rows);
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((2, 0));
            column.set_cell_alignment(if self.holds_figures(index) {
                CellAlignment::Right
            } else {
                CellAlignment::Left
            });
        }
        f.write_str(&table.trim_fmt())
    }
}

impl Render for Table {
    fn render(&self) -> Markup {
        let figures: Vec<bool> = (0..self.header.len()).map(|column| self.holds_figures(column)).collect();
        html! {
            div.table { table {
                thead { tr { @for (name, figure) in self.header.iter().zip(&figures) {
                    // A field's path may break after its dots.
                    th.figure[*figure] { @for part in name.split_inclusive('.') {
                        (part) @if part.strip_suffix('.').is_some_and(|word| !word.ends_with(char::is_numeric)) { wbr; }
                    } }
                } } }
                tbody { @for row in &self.rows {
                    tr { @for (cell, figure) in row.iter().zip(&figures) { td.figure[*figure].sentence[cell.len() > 2 * LONGEST_FIGURE] { (cell) } } }
                } }
            } }
        }
    }
}
