//! One trace, saved in many ways.

use std::io::Write;

use proptest::prelude::*;
use ruzstd::encoding::{CompressionLevel, compress_to_vec};
use serde_json::json;
use sojourn_workload::{MAX_LINE_BYTES, Method};

use super::traces::trace;
use super::*;

const CLEAN: &str = "time,op,key,size\n1709296205,GET,/café,1200\n1709296205,PUT,/b,7\n1709296207,HEAD,/b,30\n1709296210,GET,/café,1200\n";

fn sent(workload: &Workload) -> Vec<(std::time::Duration, Method, String, u64)> {
    let keys = workload.keys();
    let describe = |request: &Request| {
        (request.at, request.method, keys.name(request.key).into_owned(), keys.size(request.key))
    };
    requests(workload).iter().map(describe).collect()
}

#[track_caller]
fn assert_clean(file: impl Into<Vec<u8>>) {
    assert_eq!(sent(&trace(json!({}), file).unwrap()), sent(&trace(json!({}), CLEAN).unwrap()));
}

fn with_times(times: [&str; 3]) -> String {
    CLEAN.replace("1709296205", times[0]).replace("1709296207", times[1]).replace("1709296210", times[2])
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    compress_to_vec(bytes, CompressionLevel::Fastest)
}

#[test]
fn encodings_and_line_endings_make_no_difference() {
    let marked = format!("\u{feff}{CLEAN}");
    assert_clean(marked.clone());
    for text in [&marked, CLEAN] {
        assert_clean(text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
        assert_clean(text.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>());
    }
    assert_clean(CLEAN.chars().map(|latin1| latin1 as u8).collect::<Vec<_>>());
    for ending in ["\r\n", "\r", "\n\n  \n", "\r\n,,,\r\n", ",,\n"] {
        assert_clean(CLEAN.replace('\n', ending));
    }
    assert_clean(CLEAN.trim_end());
}

#[test]
fn delimiters_quotes_titles_and_letter_case_make_no_difference() {
    for delimiter in [";", "\t", "|", " ", "   ", ", "] {
        assert_clean(CLEAN.replace(',', delimiter));
    }
    assert_clean(
        CLEAN.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect::<String>(),
    );
    assert_clean(CLEAN.replace("time,op,key,size", "Time Stamp,METHOD,Object Key,Bytes"));
    for title in [
        "Requests by time and key\n",
        "Export 2024,,,\n\n",
        "sep=,\n",
        "# one\n# 2, 3\n",
        "Saved,2024-03-02\n",
        "# ",
    ] {
        assert_clean(format!("{title}{CLEAN}"));
    }
    assert_clean(CLEAN.replace("\n1709296207", "\n# restarted\n\u{feff}time,op,key,size\n1709296207"));
    assert_clean(
        CLEAN.replace("size\n", "size,note\n").replace(",7\n", ",7,\"two\nlines, \"\"quoted\"\"\"\n"),
    );
}

#[test]
fn the_form_of_the_times_makes_no_difference() {
    for suffix in ["000", "000000", "000000000", ".000"] {
        assert_clean(with_times(
            ["05", "07", "10"]
                .map(|second| format!("17092962{second}{suffix}"))
                .each_ref()
                .map(String::as_str),
        ));
    }
    assert_clean(with_times(["2024-03-01T12:30:05Z", "2024-03-01T13:30:07+01:00", "2024-03-01 12:30:10"]));
    assert_clean(with_times(["3/14/2024 11:59:58 AM", "3/14/2024 12:00:00 PM", "3/14/2024 12:00:03 PM"]));
    for (format, times) in [
        ("d", ["45352.520891204", "45352.520914352", "45352.520949074"]),
        ("dayFirst", ["01/03/2024 23:59:58", "02/03/2024 00:00:00", "02/03/2024 00:00:03"]),
    ] {
        assert_eq!(
            sent(&trace(json!({"timeFormat": format}), with_times(times)).unwrap()),
            sent(&trace(json!({}), CLEAN).unwrap())
        );
    }
    assert_clean(with_times(["20240301123005", "20240301123007", "20240301123010"]));
    assert_clean(with_times(["133537698050000000", "133537698070000000", "133537698100000000"]));
    assert_clean(with_times(["0", "2000", "5000"]).replace("time", "Time (ms)"));
    assert_clean(with_times(["23:59:58", "00:00:00", "00:00:03"]));
    assert_clean(
        with_times(["2024-03-01,12:30:05", "2024-03-01,12:30:07", "2024-03-01,12:30:10"])
            .replace("time", "date,time"),
    );
    assert_eq!(seconds(&trace(json!({}), "time;key\n0,25;a\n1,5;b\n").unwrap()), [0.0, 1.25]);
}

#[test]
fn server_logs_and_json_lines_need_no_columns() {
    let rows =
        [(5, "GET", "/café", 1200), (5, "PUT", "/b", 7), (7, "HEAD", "/b", 30), (10, "GET", "/café", 1200)];
    let file = |line: &dyn Fn(u32, &str, &str, u32) -> String| {
        rows.map(|(s, op, key, size)| line(s, op, key, size)).join("\n")
    };
    for rest in ["", r#" "-" "agent \"x\" 200 (a; b)""#] {
        assert_clean(file(&|s, op, key, size| {
            format!("::1 - - [01/Mar/2024:12:30:{s:02} +0000] \"{op} {key} HTTP/1.1\" 200 {size}{rest}")
        }));
    }
    assert_clean(file(&|s, op, key, size| {
        json!({"ts": 1709296200 + s, "request": {"method": op, "uri": key}, "size": size}).to_string()
    }));
    assert_clean(file(&|s, op, key, size| {
        json!({"time": s.to_string(), "request": format!("{op} {key} HTTP/2.0"), "body_bytes_sent": size})
            .to_string()
    }));
}

fn one_a_second(header: &str, values: &[&str]) -> Workload {
    let rows = values.iter().enumerate().map(|(second, value)| format!("{second},{value}\n"));
    trace(json!({}), format!("{header}\n{}", rows.collect::<String>())).unwrap()
}

fn keys_sent(workload: &Workload) -> Vec<String> {
    sent(workload).into_iter().map(|(_, _, key, _)| key).collect()
}

#[test]
fn a_key_that_resembles_a_request_line_stays_whole() {
    for keys in [&["A /a"][..], &["US /photos", "R /x", "EU HTTP/logs"], &["a", "GET /b", "DELETE /c", "d"]] {
        assert_eq!(keys_sent(&one_a_second("time,key", keys)), keys);
    }
}

#[test]
fn a_column_of_request_lines_is_split_and_its_other_rows_are_counted() {
    let lines = ["GET /a HTTP/1.1", "-", "HEAD /b", "PROPFIND /c HTTP/1.1", "GET /d HTTP/1.0"];
    let workload = one_a_second("time,request", &lines);
    assert_eq!(keys_sent(&workload), ["/a", "/b", "/d"]);
    let summary = workload.trace_summary().unwrap();
    assert_eq!(summary.others, 2);
    assert!(summary.layout.contains("op from the request lines in `request`"), "{}", summary.layout);
}

#[test]
fn without_a_header_columns_go_by_number_and_operations_are_still_seen() {
    let bare = CLEAN.split_once('\n').unwrap().1;
    let numbered =
        trace(json!({"columns": {"time": 1, "key": 3, "size": "4"}}), format!("A title\n{bare}")).unwrap();
    assert_eq!(sent(&numbered), sent(&trace(json!({}), CLEAN).unwrap()));
    assert_refused(
        trace(json!({}), bare),
        &["spec.trace.columns.time", "no header", "1 `1709296205`, 2 `GET`"],
    );
}

#[test]
fn compressed_files_are_read_to_their_last_frame_and_damage_is_noticed() {
    let (start, rest) = CLEAN.as_bytes().split_at(40);
    for pack in [gzip, zstd] {
        let packed = [pack(start), pack(rest)].concat();
        assert_clean(packed.clone());
        assert_refused(trace(json!({}), &packed[..packed.len() - 6]), &["damaged or cut short"]);
        let mut flipped = packed.clone();
        flipped[packed.len() - 2] ^= 1;
        assert_refused(trace(json!({}), flipped), &["damaged"]);
    }
}

#[test]
fn a_faulty_file_is_refused_with_the_line_and_the_cause() {
    for (file, phrases) in [
        (CLEAN.replace("1709296207", "soon"), ["web.csv: line 4", "`soon` is not a time"]),
        (CLEAN.replacen("1709296205", "soon", 1), ["line 2", "`soon` is not a time"]),
        (CLEAN.replace(",30", ",big"), ["line 4", "`big` is not a size"]),
        (CLEAN.replace(",/b,30", ""), ["line 4", "ends before its key"]),
        (CLEAN.replace("/b,30", "/b,c,30"), ["line 4", "5 fields where 4"]),
        (CLEAN.replace("/b,30", ",30"), ["line 4", "key is empty"]),
        (CLEAN.replace("/b,", "\"/b,"), ["line 3", "never closed"]),
        (CLEAN.replace("/b,30", &"x".repeat(MAX_LINE_BYTES)), ["line 4", "longer than 64 KiB"]),
        (CLEAN.replace("/b,30", "\0"), ["line 4", "not text"]),
        (CLEAN.replace("op,key", "url,path"), ["spec.trace.columns.key", "could both be meant"]),
        (CLEAN.replace("GET", "7").replace("HEAD", "7"), ["spec.trace.columns.op", "no row is a read"]),
        (with_times(["03/01/2024 12:30"; 3]), ["spec.trace.timeFormat", "dayFirst or monthFirst"]),
        (with_times(["45352.5"; 3]), ["spec.trace.timeFormat", "a spreadsheet's dates"]),
        (with_times(["50000000000"; 3]), ["spec.trace.timeFormat", "s, ms, us"]),
        ("{\"time\": 1, \"key\": \"a\"}\n{\"time\": 2,\n".to_owned(), ["line 2", "not a JSON object"]),
        (format!("{{\"a\": {}", "[".repeat(10_000)), ["line 1", "recursion limit"]),
        ("time,key\n".to_owned(), ["web.csv", "no rows"]),
        (String::new(), ["web.csv", "no rows"]),
        ("PK\x03\x04".to_owned(), ["spreadsheet", "save it as CSV"]),
    ] {
        assert_refused(trace(json!({}), file), &phrases);
    }
    assert_refused(trace(json!({"columns": {"key": "uri"}}), CLEAN), &["no column `uri`", "3 `key`"]);
}

#[test]
fn unreadable_lines_are_skipped_only_on_request_and_then_counted() {
    let workload = trace(json!({"skipUnreadable": true}), format!("{CLEAN}17092")).unwrap();
    assert_eq!((workload.trace_summary().unwrap().unreadable, requests(&workload).len()), (1, 3));
}

proptest! {
    #[test]
    fn any_keys_survive_quoting(keys in prop::collection::vec("[ -~é]{0,12}[a-z]", 1..20), delimiter in "[,;\t|]") {
        let rows = keys.iter().enumerate().map(|(row, key)| format!("{row}{delimiter}\"{}\"\n", key.replace('"', "\"\"")));
        let workload = trace(json!({}), format!("time{delimiter}key\n{}", rows.collect::<String>())).unwrap();
        prop_assert_eq!(keys_sent(&workload), keys);
    }

    #[test]
    fn a_damaged_file_is_refused_or_has_every_line_accounted_for(edits in prop::collection::vec((0..CLEAN.len(), "[-0-9a-z,;.:#/ \n\té]"), 1..6)) {
        let mut file = CLEAN.to_owned();
        for (at, text) in edits {
            file.insert_str(file.floor_char_boundary(at), &text);
        }
        if let Ok(workload) = trace(json!({"speed": 1000}), file.clone()) {
            let summary = workload.trace_summary().unwrap();
            let lines = file.lines().filter(|line| line.contains(|c| !" \t,;".contains(c))).count() as u64;
            prop_assert_eq!(summary.rows + summary.ignored_lines + 1, lines);
            prop_assert_eq!(summary.reads + summary.writes + summary.others, summary.rows);
            prop_assert_eq!(requests(&workload).len() as u64, summary.reads);
        }
    }
}
