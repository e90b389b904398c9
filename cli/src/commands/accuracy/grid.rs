//! Which cells to run.

use sojourn_crds::{Invalid, MAX_NODES, Selection};

use super::cell::{Arrivals, Cell, Device};

const SELECTIONS: [Selection; 4] =
    [Selection::Random, Selection::Primary, Selection::LeastOutstanding, Selection::C3];
const ARRIVALS: [Arrivals; 3] = [Arrivals::Poisson, Arrivals::SelfSimilar, Arrivals::Diurnal];
const DEVICES: [Device; 3] = [Device::Exponential, Device::Gamma, Device::Constant];
const LOADS: [f64; 4] = [0.3, 0.5, 0.7, 0.85];

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Mode {
    Grid,
    Real,
    WhatIf,
}

/// Each list takes the place of the usual one.
#[derive(Clone, Debug, clap::Args)]
#[command(next_help_heading = "The grid")]
pub struct Grid {
    /// [default: random,primary,leastOutstanding,c3]
    #[arg(long, value_delimiter = ',', value_parser = crate::input::named::<Selection>)]
    selections: Vec<Selection>,
    /// [default: poisson,selfSimilar,diurnal; with --what-if, poisson]
    #[arg(long, value_delimiter = ',')]
    arrivals: Vec<Arrivals>,
    /// [default: exponential,gamma,constant]
    #[arg(long, value_delimiter = ',')]
    devices: Vec<Device>,
    /// [default: 3,6,12,50; with --real or --what-if, 3,6,12]
    #[arg(long, value_delimiter = ',', value_parser = clap::value_parser!(u32).range(1..=i64::from(MAX_NODES)))]
    nodes: Vec<u32>,
    /// Mean disk loads [default: 0.3,0.5,0.7,0.85; with --what-if, 0.5,0.7]
    #[arg(long, value_delimiter = ',')]
    loads: Vec<f64>,
    /// Exponents of the keys' popularity, 0 for uniform [default: 0; with --what-if, 0,0.99]
    #[arg(long, value_delimiter = ',')]
    zipf: Vec<f64>,
    /// Shares of the objects that fit in the caches [default: 0.5; with --what-if, 0.1]
    #[arg(long, value_delimiter = ',')]
    cached: Vec<f64>,
    /// Each cell's length [default: 300 for 3 nodes down to 60 for 15 or more; with --real, 30]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=86_400))]
    seconds: Option<u64>,
}

fn or<T: Clone>(given: &[T], usual: &[T]) -> Vec<T> {
    if given.is_empty() { usual } else { given }.to_vec()
}

/// Each cell once for each value.
fn times<T: Copy>(cells: Vec<Cell>, values: &[T], set: impl Fn(&mut Cell, T)) -> Vec<Cell> {
    let with = |mut cell: Cell, value: &T| {
        set(&mut cell, *value);
        cell
    };
    cells
        .into_iter()
        .flat_map(|cell| values.iter().map(move |value| (cell, value)))
        .map(|(cell, value)| with(cell, value))
        .collect()
}

impl Grid {
    pub fn cells(&self, mode: Mode, seed: u64) -> Result<Vec<Cell>, Invalid> {
        self.loads.iter().try_for_each(|load| Invalid::unless_within("--loads", *load, 0.001..=10.0))?;
        self.zipf.iter().try_for_each(|exponent| Invalid::unless_within("--zipf", *exponent, 0.0..=2.0))?;
        for cached in self.cached.iter().filter(|cached| **cached != 0.0) {
            Invalid::unless_within("--cached", *cached, 0.001..=0.99)?;
        }
        let what_if = mode == Mode::WhatIf;
        let devices = or(&self.devices, &DEVICES);
        let nodes = or(&self.nodes, if mode == Mode::Grid { &[3, 6, 12, 50] } else { &[3, 6, 12] });
        let loads = or(&self.loads, if what_if { &LOADS[1..3] } else { &LOADS });
        let first = Cell {
            selection: Selection::C3,
            arrivals: Arrivals::Poisson,
            device: Device::Unshaped,
            nodes: nodes[0],
            load: loads[loads.len() - 1],
            zipf: 0.0,
            cached: 0.5,
            seconds: self.seconds.unwrap_or(30),
            seed,
        };

        let mut cells =
            times(vec![first], &or(&self.selections, &SELECTIONS), |cell, value| cell.selection = value);
        cells = times(
            cells,
            &or(&self.arrivals, if what_if { &ARRIVALS[..1] } else { &ARRIVALS }),
            |cell, value| cell.arrivals = value,
        );
        if mode == Mode::Real {
            // Real time is dear, so the other axes take their values in turn, as in a Latin square.
            for cell in &mut cells {
                let row = SELECTIONS.iter().position(|known| *known == cell.selection).unwrap_or(0);
                let column = cell.arrivals as usize;
                cell.device = devices[(row + column) % devices.len()];
                cell.nodes = nodes[(row + 2 * column) % nodes.len()];
                cell.load = loads[(row + 3 * column + 1) % loads.len()];
            }
        } else {
            cells = times(cells, &devices, |cell, value| cell.device = value);
            cells = times(cells, &nodes, |cell, value| cell.nodes = value);
            cells = times(cells, &loads, |cell, value| cell.load = value);
            // A small cluster needs longer for its shares to be more than chance.
            cells.iter_mut().for_each(|cell| {
                cell.seconds = self.seconds.unwrap_or(60 * 15_u64.div_ceil(cell.nodes.into()))
            });
        }
        cells = times(cells, &or(&self.zipf, if what_if { &[0.0, 0.99] } else { &[0.0] }), |cell, value| {
            cell.zipf = value
        });
        cells = times(cells, &or(&self.cached, &[if what_if { 0.1 } else { 0.5 }]), |cell, value| {
            cell.cached = value
        });
        if mode == Mode::Real
            && self.devices.is_empty()
            && cells.iter().any(|cell| cell.selection == first.selection)
        {
            cells.push(first);
        }
        (0..).zip(&mut cells).for_each(|(index, cell)| cell.seed = seed.wrapping_add(index));
        Ok(cells)
    }
}
