//! The HTML reports in a browser, and names that try to be more than text.

use serde_json::{Value, json};

use crate::chromium::Chromium;
use crate::served::Served;
use crate::support::{Workplace, http, spec};

const FLAWS: &str = include_str!("flaws.js");
const MARKUP: &str = "</pre></title></text></svg><marquee onstart=alert(1)>\"'&#%";
const FORMULAS: [&str; 6] = ["=1+1", "+1", "-2", "@SUM(A1,A2)", "'=quoted", "=HYPERLINK(\"x\";1)"];

/// Leaves the folders of [`PAGES`]. In three of them, what a user can name holds markup.
fn reports() -> Workplace {
    let cluster =
        json!({"node": {"cache": 0, "device": {}}, "sla": {"window": "2s"}, "autoscaling": {"maxNodes": 8}});
    let faults = json!([
        {"kind": "slow", "nodes": [0], "at": "2s", "duration": "3s"},
        {"kind": "kill", "nodes": [1], "at": "9s"},
    ]);
    let phases = json!([{"duration": "4s", "rate": 100}, {"duration": "8s", "rate": 500}]);
    let place = Workplace::with(&spec(cluster, json!({"phases": phases, "faults": faults})));
    place.json("run spec.yaml --backend sim --out run");

    let mut result: Value = serde_json::from_str(&place.read("run/result.json")).unwrap();
    result["warnings"] = json!([MARKUP]);
    result["scaling"][0]["reason"] = json!(MARKUP);
    result["spec"]["experiment"]["name"] = json!(MARKUP);
    result["version"] = json!(format!("={MARKUP}\u{1}"));
    std::fs::create_dir(place.path("run#2")).unwrap();
    place.write("run#2/result.json", result.to_string());
    place.json("report run#2");
    place.json("report run run#2 --out compared");

    let sweep = json!([{"field": "cluster.nodes", "values": [1, 3]}]);
    place.write("sweep.yaml", spec(json!({}), json!({"sweep": sweep, "repeats": 2})));
    place.json("run sweep.yaml --backend sim --out sweep");

    let rows = (0..600).map(|row| format!("{},k{},{}\n", f64::from(row) / 4.0, row * row % 41, 100 + row));
    place.write("<marquee>.csv", "time,key,size\n".to_owned() + &rows.collect::<String>());
    place.json("analyze <marquee>.csv --out analysis");
    place
}

const PAGES: [&str; 5] = ["run", "run#2", "compared", "sweep", "analysis"];

#[test]
fn names_stay_text_in_every_page() {
    let place = reports();
    for folder in PAGES {
        let page = place.read(&format!("{folder}/report.html"));
        assert!(!page.contains("<marquee") && !page.contains("<script"), "{folder}");
        assert_eq!(page.contains("&lt;marquee"), !["run", "sweep"].contains(&folder), "{folder}");
    }
    assert!(place.read("compared/report.html").contains("/run%232/report.html\""));
}

#[test]
#[ignore = "needs chromium; .ci/run installs it"]
fn chromium_shows_every_page_legibly_with_no_error_and_no_request() {
    let place = reports();
    let served = Served::start(json!({"nodes": 1}));
    place.json(&format!(
        "load {}/object-1 --rate 40 --duration 1s --out load",
        served.url().as_str().unwrap()
    ));
    let mut browser = Chromium::start(&place);
    for folder in PAGES.into_iter().chain(["load"]) {
        browser.open(&place.path(&folder.replace('#', "%23")).join("report.html"));
        for (width, scheme) in [(1280, "light"), (1280, "dark"), (820, "light"), (390, "dark")] {
            browser.emulate(width, scheme);
            assert_eq!(browser.evaluate(FLAWS), json!([]), "{folder} at {width} pixels, {scheme}");
        }
        assert_eq!(browser.noise(), [""; 0], "{folder}");
    }

    browser.open(&place.path("run/report.html"));
    ["distribution.csv", "load.svg"].into_iter().for_each(|name| browser.download(name));
    let result: Value = serde_json::from_str(&place.read("run/result.json")).unwrap();
    let number = |value: &Value| value.as_f64().unwrap();
    let point = &result["distribution"][20];
    let row = format!("\nobserved,{},{}\n", number(&point["seconds"]), number(&point["observed"]));
    assert!(place.read("downloads/distribution.csv").contains(&row), "{row}");
    let drawing = place.read("downloads/load.svg");
    assert!(
        ["node 0 slowed 3×", "node 1 killed", "SLA missed", "decision"].iter().all(|it| drawing.contains(it))
    );
}

#[test]
#[ignore = "needs chromium; .ci/run installs it"]
fn chromium_finds_fault_with_a_bad_page_and_a_reports_policy_stops_it() {
    let place = Workplace::with(&spec(json!({}), json!({})));
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let picture = format!("http://{}/picture.png", listener.local_addr().unwrap());
    let mischief =
        format!("<img src={picture} width=2000 height=9><script>console.error('ran'); missing()</script>");
    place.json("run spec.yaml --backend sim --out run");
    place
        .write("guarded.html", place.read("run/report.html").replace("<main>", &format!("<main>{mischief}")));
    place.write("bad.html", format!("<!DOCTYPE html>{mischief}"));

    let mut browser = Chromium::start(&place);
    browser.emulate(390, "light");
    browser.open(&place.path("bad.html"));
    let found = format!("{} {:?}", browser.evaluate(FLAWS), browser.noise());
    for expected in
        [&format!("request: {picture}"), "console: ", "exception: ", "sideways", "foreign elements"]
    {
        assert!(found.contains(expected), "no {expected} in {found}");
    }
    browser.open(&place.path("guarded.html"));
    let found = browser.noise().join("\n");
    assert!(found.contains("Content Security Policy") && !found.contains("console: "), "{found}");
}

#[test]
fn no_key_is_a_formula_in_requests_csv_and_a_replay_gets_the_keys_back() {
    let replay = |path| spec(json!({}), json!({"phases": null, "warmup": null, "trace": {"path": path}}));
    let place = Workplace::with(&replay("keys.jsonl"));
    let keys = || FORMULAS.into_iter().chain(["'plain", "a=b"]);
    let rows = keys()
        .zip(1..)
        .map(|(key, time)| format!("{}\n", json!({"time": f64::from(time) / 8.0, "key": key})));
    place.write("keys.jsonl", rows.collect::<String>());
    place.write("again.yaml", replay("first/requests.csv"));
    let [first, second] = [("spec", "first"), ("again", "second")].map(|(spec, out)| {
        place.json(&format!("run {spec}.yaml --backend sim --requests --out {out}"));
        let rows = csv::Reader::from_path(place.path(out).join("requests.csv")).unwrap().into_records();
        rows.map(|row| row.unwrap()[4].to_owned()).collect::<Vec<_>>()
    });
    let marked = keys().map(|key| if FORMULAS.contains(&key) { format!("'{key}") } else { key.to_owned() });
    assert_eq!(first, marked.collect::<Vec<_>>());
    assert_eq!(second, first);
}

#[test]
fn no_key_reaches_the_metrics() {
    let served = Served::start(json!({"nodes": 1}));
    let key = "forged%22%7D%201%5C";
    assert_eq!(served.put(key, b"body"), 201);
    assert_eq!(served.get(key).as_deref(), Some(&b"body"[..]));
    for process in [served.node(0), &served.ready["accessPoints"][0]] {
        let metrics = String::from_utf8(http(&process["adminUrl"], "GET /metrics").body).unwrap();
        assert!(metrics.contains("sojourn_") && !metrics.contains("forged"), "{metrics}");
    }
}
