//! `sojourn accuracy`: how far each model is from what runs show, over a grid of clusters and loads.

mod cell;
mod grid;
mod measure;
mod summary;

use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;

use self::cell::{Cell, Common};
use self::grid::{Grid, Mode};
use self::measure::{Bench, Measured};
use self::summary::Summary;
use crate::failure::{Failure, Outcome};
use crate::output::{self, Format};
use crate::progress::Progress;

const EXAMPLES: &str = "Examples:
  sojourn accuracy --arrivals poisson --devices gamma --nodes 3,6 --loads 0.5,0.7
  sojourn accuracy --real";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// Run twelve cells and the unshaped disk over real processes, and compare the simulator with them too
    #[arg(long)]
    real: bool,

    /// Judge forecasts: calibrate on each cell, then run twice its nodes at twice its rate
    #[arg(long, conflicts_with = "real")]
    what_if: bool,

    /// With --real, the folder whose disk the nodes use; their volumes are removed afterwards [default: this one]
    #[arg(long, value_name = "DIR", requires = "real")]
    data: Option<PathBuf>,

    /// Cells to simulate at once [default: the number of cores]
    #[arg(long, value_name = "N", conflicts_with = "real")]
    jobs: Option<NonZeroUsize>,

    #[command(flatten)]
    grid: Grid,

    #[command(flatten)]
    common: Common,
}

pub fn execute(args: Args, format: Format) -> Outcome {
    let mode = match (args.real, args.what_if) {
        (true, _) => Mode::Real,
        (_, true) => Mode::WhatIf,
        _ => Mode::Grid,
    };
    let cells = args.grid.cells(mode, args.common.seed).map_err(Failure::bad_input)?;
    let volumes = args.data.unwrap_or_else(|| ".".into());
    let bench = Bench { mode, common: &args.common, volumes: &volumes };
    cells.iter().try_for_each(|cell| bench.check(cell))?;

    // Real clusters would disturb each other.
    let cores = args.jobs.or(thread::available_parallelism().ok()).filter(|_| !args.real);
    let measured = measure_all(&bench, &cells, cores.map_or(1, NonZeroUsize::get))?;
    let summary = Summary::new(mode, &args.common, &measured);
    match format {
        Format::Text => output::print(summary),
        Format::Json => output::print_json(&summary),
    }
}

/// In the cells' order, however many threads share them.
fn measure_all(bench: &Bench<'_>, cells: &[Cell], threads: usize) -> Outcome<Vec<Measured>> {
    let (next, mut progress) = (AtomicUsize::new(0), Progress::shown());
    let mut done = Vec::new();
    let ending = thread::scope(|scope| {
        let (results, arriving) = mpsc::sync_channel(0);
        for _ in 0..threads.min(cells.len()) {
            let (results, next) = (results.clone(), &next);
            scope.spawn(move || {
                let taken = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
                // Sending fails once a cell has, which ends the other threads too.
                taken
                    .take_while(|index| *index < cells.len())
                    .try_for_each(|index| results.send((index, bench.measure(&cells[index]))).ok())
            });
        }
        drop(results);
        arriving.into_iter().try_for_each(|(index, measured)| {
            done.push((index, measured?));
            let line = || format!("{}/{} cells  {}", done.len(), cells.len(), cells[index]);
            progress.show(done.len() as u64, cells.len() as u64, line);
            Outcome::Ok(())
        })
    });
    progress.clear();
    done.sort_by_key(|(index, _)| *index);
    ending.map(|()| done.into_iter().map(|(_, measured)| measured).collect())
}
