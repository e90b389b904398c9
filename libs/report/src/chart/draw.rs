//! Lays a chart out, and draws it with plotters.

use plotters::coord::Shift;
use plotters::element::DashedPathElement;
use plotters::prelude::*;

use super::thin::{self, Pixel};
use super::{Chart, Event, Series, Stroke};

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
const FONT: (&str, u32) = ("sans-serif", 16);
const ROW: i32 = 20;
/// The reader's fonts are not known, so text is given room for wide ones.
const CHARACTER: i32 = 8;
const TITLE_CHARACTER: i32 = 10;
/// A dashed line that is longer than this many widths is too jagged for dashes to show.
const LONGEST_DASHED: i32 = 4;

type Drawn<T = ()> = Result<T, DrawingAreaErrorKind<std::io::Error>>;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ground {
    White,
    /// The page shows through, and gives the text its colour.
    Clear,
}

pub(super) fn svg(chart: &Chart, size: (u32, u32), ground: Ground) -> String {
    let mut svg = String::new();
    let area = SVGBackend::with_string(&mut svg, size).into_drawing_area();
    Canvas { chart, area, width: size.0 as i32 }.draw(ground).expect("drawing into a string cannot fail");
    // plotters escapes markup, but XML has no way to write these.
    svg.replace(|c: char| c.is_control() && c != '\n' || matches!(c, '\u{fffe}' | '\u{ffff}'), "\u{fffd}")
}

struct Canvas<'a> {
    chart: &'a Chart,
    area: DrawingArea<SVGBackend<'a>, Shift>,
    width: i32,
}

fn colours(all: &[Series]) -> Vec<RGBColor> {
    let mut taken = 0;
    let colour = |series: &Series| {
        taken += usize::from(series.stroke != Stroke::Paired);
        if series.stroke == Stroke::Guide { GREY } else { COLOURS[taken.saturating_sub(1) % COLOURS.len()] }
    };
    all.iter().map(colour).collect()
}

fn shade(event: Event) -> RGBAColor {
    match event {
        Event::Miss => RGBColor(0xe0, 0x30, 0x30).mix(0.16),
        Event::Fault => RGBColor(0x90, 0x60, 0xe0).mix(0.8),
        Event::Decision => GREY.mix(0.8),
    }
}

fn shortened(text: &str, most: i32) -> String {
    match text.char_indices().nth(most.max(1) as usize - 1) {
        Some((end, last)) if end + last.len_utf8() < text.len() => format!("{}…", &text[..end]),
        _ => text.to_owned(),
    }
}

fn text_width(text: &str) -> i32 {
    CHARACTER * text.chars().count() as i32
}

impl Canvas<'_> {
    fn draw(self, ground: Ground) -> Drawn {
        let chart = self.chart;
        if ground == Ground::White {
            self.area.fill(&WHITE)?;
        }
        let bold = (FONT.0, 19).into_font().style(FontStyle::Bold).into();
        self.area.draw_text(&shortened(&chart.title, self.width / TITLE_CHARACTER), &bold, (2, 6))?;
        let colours = colours(&chart.series);
        let has_labels = chart.marks.iter().any(|mark| !mark.label.is_empty());
        let top = self.legend(&colours)? + if has_labels { ROW } else { 0 };

        let points = || chart.series.iter().flat_map(|series| &series.points);
        let x = chart.x.over(points().map(|point| point.0), false);
        let y = chart.y.over(points().map(|point| point.1), true);
        let mut plot = ChartBuilder::on(&self.area)
            .margin_top(top)
            .margin_right(26)
            .x_label_area_size(if chart.x.label.is_empty() { 26 } else { 44 })
            .y_label_area_size(78)
            .build_cartesian_2d(x, y)?;
        let (across, down) = plot.plotting_area().get_pixel_range();
        plot.configure_mesh()
            .x_labels(across.len() / 55)
            .y_labels(down.len() / 24)
            .max_light_lines(0)
            .light_line_style(TRANSPARENT)
            .bold_line_style(GREY.mix(0.18))
            .axis_style(GREY)
            .label_style(FONT)
            .x_desc(shortened(&chart.x.label, across.len() as i32 / CHARACTER))
            .y_desc(&chart.y.label)
            .draw()?;

        let column = |at: f64| plot.backend_coord(&(at.clamp(x.low, x.high), y.low)).0;
        self.marks(column, (down.start, down.end - 1))?;
        let bars = chart.series.iter().filter(|series| series.stroke == Stroke::Bars).count() as f64;
        let mut edge = -0.4;
        for (series, colour) in chart.series.iter().zip(colours) {
            if series.stroke == Stroke::Bars {
                let (from, to) = (edge, edge + 0.8 / bars);
                let bar =
                    |(x, y): &(f64, f64)| Rectangle::new([(x + from, *y), (x + to, 0.0)], colour.filled());
                plot.draw_series(series.points.iter().map(bar))?;
                edge = to;
            } else {
                let pixels: Vec<_> = series.points.iter().map(|point| plot.backend_coord(point)).collect();
                self.series(series.stroke, &pixels, colour)?;
            }
        }
        self.area.present()
    }

    fn series(&self, stroke: Stroke, pixels: &[Pixel], colour: RGBColor) -> Drawn {
        let line = |pixels: &[Pixel], width| {
            self.area.draw(&PathElement::new(thin::line(pixels), colour.stroke_width(width)))
        };
        let dots = |pixels: &[Pixel], radius| {
            pixels.iter().try_for_each(|at| self.area.draw(&Circle::new(*at, radius, colour.filled())))
        };
        let length: i64 = pixels
            .windows(2)
            .map(|ends| i64::from((ends[1].0 - ends[0].0).abs() + (ends[1].1 - ends[0].1).abs()))
            .sum();
        let is_jagged = length > i64::from(LONGEST_DASHED * self.width);
        match stroke {
            Stroke::Intervals => {
                let means: Vec<_> = pixels.iter().copied().skip(1).step_by(3).collect();
                for bar in pixels.chunks_exact(3).filter(|bar| bar[0] != bar[2]) {
                    line(bar, 2)?;
                    [bar[0], bar[2]].iter().try_for_each(|&(x, y)| line(&[(x - 4, y), (x + 4, y)], 2))?;
                }
                line(&means, 1).and(dots(&means, 4))
            }
            Stroke::Solid | Stroke::Dashed | Stroke::Paired | Stroke::Guide if is_jagged => line(pixels, 1),
            Stroke::Solid | Stroke::Guide if length > 0 => line(pixels, 2),
            Stroke::Dashed | Stroke::Paired if length > 0 => {
                self.area.draw(&DashedPathElement::new(thin::line(pixels), 7, 5, colour.stroke_width(2)))
            }
            _ => dots(pixels, 3),
        }
    }

    /// A miss shades the plot, a decision is a line through it, and a fault is a line with a bar along the top.
    fn mark(&self, event: Event, (from, to): (i32, i32), (top, bottom): (i32, i32)) -> Drawn {
        let fill = |corners| self.area.draw(&Rectangle::new(corners, shade(event).filled()));
        match event {
            Event::Miss => fill([(from, top), (to.max(from + 1), bottom)]),
            Event::Decision => fill([(from, top), (to + 1, bottom)]),
            Event::Fault => {
                fill([(from, top), (from + 2, bottom)]).and(fill([(from, top - 4), (to.max(from + 2), top)]))
            }
        }
    }

    fn marks(&self, column: impl Fn(f64) -> i32, heights: (i32, i32)) -> Drawn {
        for event in self.events() {
            let marks = self.chart.marks.iter().filter(|mark| mark.event == event);
            let stretches = thin::stretches(marks.map(|mark| (column(mark.from), column(mark.to))).collect());
            stretches.into_iter().try_for_each(|stretch| self.mark(event, stretch, heights))?;
        }
        let mut taken: Vec<(i32, i32)> = Vec::new();
        for mark in self.chart.marks.iter().filter(|mark| !mark.label.is_empty()) {
            let label = shortened(&mark.label, self.width / CHARACTER / 2);
            let start = column(mark.from).min(self.width - text_width(&label));
            let end = start + text_width(&label) + CHARACTER;
            if taken.iter().all(|(from, to)| end <= *from || *to <= start) {
                self.area.draw_text(&label, &FONT.into(), (start, heights.0 - ROW + 2))?;
                taken.push((start, end));
            }
        }
        Ok(())
    }

    fn events(&self) -> impl Iterator<Item = Event> {
        let is_marked = |event: &Event| self.chart.marks.iter().any(|mark| mark.event == *event);
        [Event::Miss, Event::Fault, Event::Decision].into_iter().filter(is_marked)
    }

    /// Above the plot, where it hides no data. Returns where the plot may start.
    fn legend(&self, colours: &[RGBColor]) -> Drawn<i32> {
        let mut next = (self.width, 18);
        let mut entry = |name: &str| -> Drawn<Pixel> {
            let name = shortened(name, (self.width - 30) / CHARACTER);
            let width = 34 + text_width(&name);
            let (x, y) = if next.0 + width > self.width { (2, next.1 + ROW) } else { next };
            self.area.draw_text(&name, &FONT.into(), (x + 24, y - 6))?;
            next = (x + width, y);
            Ok((x, y))
        };
        for (Series { name, stroke, .. }, colour) in self.chart.series.iter().zip(colours) {
            if name.is_empty() {
                continue;
            }
            let (x, y) = entry(name)?;
            match stroke {
                Stroke::Bars => {
                    self.area.draw(&Rectangle::new([(x + 6, y - 6), (x + 18, y + 6)], colour.filled()))
                }
                Stroke::Dots | Stroke::Intervals => self.series(Stroke::Dots, &[(x + 12, y)], *colour),
                _ => self.series(*stroke, &[(x, y), (x + 19, y)], *colour),
            }?;
        }
        for event in self.events() {
            let (x, y) = entry(event.name())?;
            let stretch = if event == Event::Decision { (x + 14, x + 14) } else { (x + 6, x + 18) };
            self.mark(event, stretch, (y - if event == Event::Fault { 2 } else { 6 }, y + 6))?;
        }
        Ok(next.1 + ROW)
    }
}
