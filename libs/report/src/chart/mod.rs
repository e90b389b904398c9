//! Line charts as SVG, legible on a light page and on a dark one.

mod axis;

pub use axis::{Axis, Scale};
use maud::{Markup, PreEscaped, Render, html};
use plotters::prelude::*;

/// From Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0x00, 0x82, 0xc8),
    RGBColor(0xd5, 0x5e, 0x00),
    RGBColor(0x00, 0x9e, 0x73),
    RGBColor(0xcc, 0x79, 0xa7),
    RGBColor(0xe6, 0x9f, 0x00),
    RGBColor(0x56, 0xb4, 0xe9),
];
const GREY: RGBColor = RGBColor(0x80, 0x80, 0x80);
const LEGEND_ROW: u32 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stroke {
    Solid,
    Dashed,
    Dots,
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

#[derive(Clone, Debug)]
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
    /// In pixels.
    pub size: (u32, u32),
}

impl Chart {
    pub fn new(title: impl Into<String>, x: Axis, y: Axis) -> Self {
        Self { title: title.into(), x, y, series: Vec::new(), size: (520, 320) }
    }

    /// As wide as the page, for an axis of time.
    pub fn wide(self) -> Self {
        Self { size: (1060, 230), ..self }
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

    /// A file of its own, or a part of a page.
    pub fn to_svg(&self) -> String {
        let mut svg = String::new();
        self.draw(&mut svg).expect("drawing into a string cannot fail");
        svg
    }

    fn draw(&self, svg: &mut String) -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
        let root = SVGBackend::with_string(svg, self.size).into_drawing_area();
        root.draw_text(&self.title, &("sans-serif", 18).into_font().style(FontStyle::Bold).into(), (4, 4))?;
        let mut colours = COLOURS.iter().cycle();
        let mut colour = |series: &Series| colours.next().filter(|_| series.stroke != Stroke::Guide).copied();
        let styles: Vec<_> =
            self.series.iter().map(|series| colour(series).unwrap_or(GREY).stroke_width(2)).collect();
        let top = self.draw_legend(&root, &styles)?;

        let points = || self.series.iter().flat_map(|series| &series.points);
        let (x, y) = (
            self.x.over(points().map(|point| point.0), false),
            self.y.over(points().map(|point| point.1), true),
        );
        let mut chart = ChartBuilder::on(&root)
            .margin_top(top)
            .margin_right(24)
            .x_label_area_size(42)
            .y_label_area_size(72)
            .build_cartesian_2d(x, y)?;
        chart
            .configure_mesh()
            .x_labels(self.size.0 as usize / 70)
            .y_labels(7)
            .max_light_lines(0)
            .light_line_style(TRANSPARENT)
            .bold_line_style(GREY.mix(0.2))
            .axis_style(GREY)
            .label_style(("sans-serif", 14))
            .x_desc(&self.x.label)
            .y_desc(&self.y.label)
            .draw()?;
        for (series, style) in self.series.iter().zip(styles) {
            let points = series.points.iter().copied();
            match series.stroke {
                Stroke::Solid if series.points.len() > 1 => chart.draw_series(LineSeries::new(points, style)),
                Stroke::Dashed if series.points.len() > 1 => {
                    chart.draw_series(DashedLineSeries::new(points, 7, 5, style))
                }
                Stroke::Guide => chart.draw_series(LineSeries::new(points, style.stroke_width(1))),
                Stroke::Intervals => {
                    let means = points.skip(1).step_by(3);
                    chart.draw_series(series.points.chunks(3).map(|bar| PathElement::new(bar, style)))?;
                    chart.draw_series(LineSeries::new(means.clone(), style.stroke_width(1)))?;
                    chart.draw_series(means.map(|point| Circle::new(point, 4, style.filled())))
                }
                _ => chart.draw_series(points.map(|point| Circle::new(point, 3, style.filled()))),
            }?;
        }
        root.present()
    }

    /// Above the plot, where it hides no data. Returns where the plot may start.
    fn draw_legend(
        &self,
        root: &DrawingArea<SVGBackend<'_>, plotters::coord::Shift>,
        styles: &[ShapeStyle],
    ) -> Result<u32, DrawingAreaErrorKind<std::io::Error>> {
        let (mut x, mut y) = (4, 34);
        for (series, style) in self.series.iter().zip(styles).filter(|(series, _)| !series.name.is_empty()) {
            let width = 40 + 6 * series.name.chars().count() as i32;
            if x > 4 && x + width > self.size.0 as i32 {
                (x, y) = (4, y + LEGEND_ROW as i32);
            }
            let dashes: &[(i32, i32)] = match series.stroke {
                Stroke::Solid | Stroke::Intervals | Stroke::Guide => &[(0, 18)],
                Stroke::Dashed => &[(0, 7), (11, 18)],
                Stroke::Dots => &[(7, 11)],
            };
            for (from, to) in dashes {
                root.draw(&PathElement::new([(x + from, y), (x + to, y)], *style))?;
            }
            root.draw_text(&series.name, &("sans-serif", 14).into(), (x + 23, y - 5))?;
            x += width;
        }
        Ok(y as u32 + LEGEND_ROW)
    }
}

impl Render for Chart {
    fn render(&self) -> Markup {
        // plotters escapes the text that it draws.
        html! { figure.wide[self.size.0 > 700] role="img" aria-label=(self.title) { (PreEscaped(self.to_svg())) } }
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
            let chart = Chart::new("<script>", Axis::new("x", scale), Axis::new("y", scale));
            let svg = chart.with("<b>", Stroke::Dashed, points.clone()).to_svg();
            assert!(svg.contains("&lt;script&gt;") && !svg.contains("<b>") && !svg.contains("NaN"), "{svg}");
        }
    }
}
