//! A chart on a page, with links that save it and its data. The files are in the links, so no script is needed.

use maud::{Markup, PreEscaped, Render, html};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use sojourn_workload::spreadsheet::cell;

use super::draw::{self, Ground};
use super::{Chart, Series, Stroke, USUAL_SIZE};

/// What would end the URL or change its meaning.
const IN_DATA_URL: &AsciiSet = &CONTROLS.add(b'%').add(b'#').add(b'"').add(b'<').add(b'>');

impl Chart {
    /// A row for each point or interval. Latencies are in seconds, and shares run from 0 to 1.
    pub fn to_csv(&self) -> String {
        let name = |label: &str, usual: &str| cell(if label.is_empty() { usual } else { label }).into_owned();
        let mut rows =
            vec![vec!["series".to_owned(), name(&self.x.label, "x"), name(&self.y.label, "value")]];
        if self.series.iter().any(|series| series.stroke == Stroke::Intervals) {
            rows[0].extend(["low", "high"].map(String::from));
        }
        let place = |x: f64| self.x.name_at(x).map_or_else(|| x.to_string(), |name| cell(name).into_owned());
        for Series { name: series, stroke, points } in &self.series {
            for group in points.chunks(if *stroke == Stroke::Intervals { 3 } else { 1 }) {
                let values = match *group {
                    [(_, low), (_, mean), (_, high)] if low < high => vec![mean, low, high],
                    _ => vec![group[group.len() / 2].1],
                };
                let lead = [name(series, &self.title), place(group[0].0)];
                rows.push(lead.into_iter().chain(values.iter().map(f64::to_string)).collect());
            }
        }
        let columns = rows[0].len();
        rows.iter().map(|row| row.join(",") + &",".repeat(columns - row.len()) + "\n").collect()
    }

    fn file_name(&self) -> String {
        let words = self.title.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
        let name = words.take(8).collect::<Vec<_>>().join("-").to_lowercase();
        if name.is_empty() { "chart".to_owned() } else { name }
    }
}

impl Render for Chart {
    fn render(&self) -> Markup {
        let is_wide = self.size.0 > 700;
        let drawing = |size| PreEscaped(draw::svg(self, size, Ground::Clear));
        let files = [("SVG", "image/svg+xml", self.to_svg()), ("CSV", "text/csv", self.to_csv())];
        html! {
            figure.wide[is_wide] {
                div.drawing role="img" aria-label=(self.title) { (drawing(self.size)) }
                // Shrunk to a phone's width, a wide chart could not be read.
                @if is_wide {
                    div.drawing.narrow role="img" aria-label=(self.title) {
                        (drawing((USUAL_SIZE.0, self.size.1 + 30)))
                    }
                }
                figcaption { @for (kind, media, text) in files {
                    a download={ (self.file_name()) "." (kind.to_lowercase()) }
                        title={ "Save " (self.title) " as " (kind) }
                        href={ "data:" (media) ";charset=utf-8," (utf8_percent_encode(&text, IN_DATA_URL)) } { (kind) }
                } }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Axis, Scale};
    use super::*;

    #[test]
    fn the_data_keeps_its_digits_and_no_name_is_a_formula() {
        let chart = Chart::new("p99", Axis::named(["a, b", "@c"]), Axis::new("", Scale::Linear))
            .with("=1+1", Stroke::Intervals, [(0.0, -0.25), (0.0, 0.1), (0.0, 0.123456789)])
            .with("", Stroke::Intervals, [(1.0, 2.0); 3]);
        let expected = "series,x,value,low,high\n'=1+1,\"a, b\",0.1,-0.25,0.123456789\np99,'@c,2,,\n";
        assert_eq!(chart.to_csv(), expected);
    }
}
