//! Charts as SVG, legible on a light page and on a dark one, and their data as CSV.

mod axis;
mod draw;
mod export;
mod thin;

pub use axis::{Axis, Scale};

const USUAL_SIZE: (u32, u32) = (480, 310);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stroke {
    Solid,
    Dashed,
    /// Dashed, in the colour of the series before it, such as a prediction beside what it predicts.
    Paired,
    Dots,
    /// Up from 0, at whole numbers of x. Those of several series stand side by side.
    Bars,
    /// Points come in threes, for the low end, the mean and the high end of a bar. A line joins the means.
    Intervals,
    /// A grey line to read the others against, such as an objective.
    Guide,
}

#[derive(Clone, Debug)]
pub struct Series {
    /// An empty name stays out of the legend.
    pub name: String,
    pub stroke: Stroke,
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    Miss,
    Fault,
    Decision,
}

/// A stretch of the x axis, or a moment on it, drawn behind the series.
#[derive(Clone, Debug)]
pub struct Mark {
    pub event: Event,
    pub from: f64,
    pub to: f64,
    /// Written above the plot, where there is room.
    pub label: String,
}

#[derive(Clone, Debug)]
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    pub marks: Vec<Mark>,
    /// In pixels.
    pub size: (u32, u32),
}

impl Event {
    fn name(self) -> &'static str {
        match self {
            Self::Miss => "SLA missed",
            Self::Fault => "fault",
            Self::Decision => "decision",
        }
    }
}

impl Chart {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new(), marks: Vec::new(), size: USUAL_SIZE }
    }

    /// As wide as the page, for an axis of time.
    pub fn wide(self) -> Self {
        Self { size: (1000, 250), ..self }
    }

    /// Adds a series, without the points that the axes cannot show. One with no point left is dropped.
    pub fn with(
        mut self,
        name: impl Into<String>,
        stroke: Stroke,
        points: impl IntoIterator<Item = (f64, f64)>,
    ) -> Self {
        let points: Vec<_> =
            points.into_iter().filter(|(x, y)| self.x.shows(*x) && self.y.shows(*y)).collect();
        if !points.is_empty() {
            self.series.push(Series { name: name.into(), stroke, points });
        }
        self
    }

    pub fn marking(mut self, marks: impl IntoIterator<Item = Mark>) -> Self {
        self.marks.extend(marks);
        self
    }

    /// A file of its own, on white.
    pub fn to_svg(&self) -> String {
        draw::svg(self, self.size, draw::Ground::White)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn awkward_data_still_gives_a_drawing_and_names_stay_text() {
        let cases = [
            vec![],
            vec![(1.0, 1.0)],
            vec![(0.0, 0.0), (0.0, 0.0)],
            vec![(f64::NAN, 1.0), (2.0, f64::INFINITY)],
        ];
        for (points, scale) in
            cases.iter().flat_map(|points| [Scale::Linear, Scale::Whole, Scale::Log].map(|s| (points, s)))
        {
            let mut chart = Chart::new("<script>\u{1}", Axis::new("x", scale), Axis::new("y", scale));
            for stroke in [Stroke::Dashed, Stroke::Bars, Stroke::Intervals] {
                chart = chart.with("<b>", stroke, points.clone());
            }
            let mark = Mark { event: Event::Fault, from: -5.0, to: 1e9, label: "<b>".into() };
            let svg = chart.marking([mark]).to_svg();
            assert!(svg.contains("&lt;script&gt;\u{fffd}") && !svg.contains("<b>"), "{svg}");
            assert!(!svg.contains("NaN"), "{svg}");
        }
    }

    #[test]
    fn a_week_of_noisy_windows_makes_a_small_drawing() {
        let points = || (0..60_000).map(|window| (f64::from(window), f64::from(window * 7919 % 101)));
        let marks = points().step_by(2).map(|(at, _)| Mark {
            event: Event::Miss,
            from: at,
            to: at + 1.0,
            label: String::new(),
        });
        let chart = Chart::new("", Axis::new("", Scale::Linear), Axis::new("", Scale::Linear)).wide();
        let chart = chart.with("", Stroke::Solid, points()).with("", Stroke::Dashed, points()).marking(marks);
        assert!(chart.to_svg().len() < 80_000, "{}", chart.to_svg().len());
    }
}
