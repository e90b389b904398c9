//! curl and nginx as clients, and nginx as the origin.

use std::process::Command;

use serde_json::json;

use crate::served::{Served, bytes};
use crate::support::{Running, Workplace, until};

/// One process, with this in its `server` block. Gives its URL.
fn nginx(place: &Workplace, name: &str, server: &str) -> (Running, String) {
    let folder = place.path("").display().to_string();
    let temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path {folder}{name}-{kind};"));
    // Another test may take a free port before nginx does.
    until("nginx listens", || {
        let address = std::net::TcpListener::bind("127.0.0.1:0").ok()?.local_addr().ok()?;
        let http = format!("access_log off; {} server {{ listen {address}; {server} }}", temporary.concat());
        place.write(
            name,
            format!("daemon off; master_process off; pid {folder}{name}.pid; events {{}} http {{ {http} }}"),
        );
        let mut command = Command::new("nginx");
        command
            .env("PATH", format!("{}:/usr/sbin", std::env::var("PATH").ok()?))
            .args(["-e", "stderr", "-c"])
            .arg(place.path(name));
        let mut nginx = Running(command.spawn().expect("nginx is installed"));
        let is_up = || place.path(&format!("{name}.pid")).exists();
        until("nginx is up or gone", || {
            if is_up() { Some(true) } else { nginx.0.try_wait().unwrap().map(|_| false) }
        })
        .then(|| (nginx, format!("http://{address}")))
    })
}

fn curl(place: &Workplace, arguments: &[&str]) -> (String, Vec<u8>) {
    place.write("reply", "");
    let mut command = Command::new("curl");
    command.current_dir(place.path("")).args(["-sS", "--noproxy", "*", "-o", "reply", "-w", "%{http_code}"]);
    // What curl sends from its standard input goes in chunked encoding.
    let output = command
        .args(arguments)
        .stdin(std::fs::File::open(place.path("input")).unwrap())
        .output()
        .expect("curl is installed");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    (String::from_utf8(output.stdout).unwrap(), std::fs::read(place.path("reply")).unwrap())
}

#[test]
#[ignore = "needs curl and nginx; .ci/run installs them"]
fn curl_and_nginx_read_and_write_ranges_empty_objects_and_escaped_keys() {
    let place = Workplace::with("");
    let files = [
        ("empty", "empty", 0),
        ("a b+\u{e9}?%.txt", "a%20b+%C3%A9%3F%25.txt", 3000),
        ("large", "large", 3_000_000),
    ];
    files.iter().for_each(|(name, _, length)| place.write(name, bytes(1, *length)));
    let (_origin, origin) = nginx(&place, "origin", &format!("root {};", place.path("").display()));
    let served = Served::start(json!({"origin": {"url": origin}}));
    let direct = served.url().as_str().unwrap().to_owned();
    let (_proxy, proxy) =
        nginx(&place, "proxy", &format!("client_max_body_size 0; location / {{ proxy_pass {direct}; }}"));

    for (front, (name, path, length)) in
        [&direct, &proxy].into_iter().flat_map(|front| files.map(|file| (front, file)))
    {
        let (body, curl) = (bytes(1, length), |arguments: &[&str]| {
            curl(&place, &[&["-H", "Sojourn-Consistency: quorum"], arguments].concat())
        });
        let [fetched, written, chunked] =
            ["", "put/", "chunked/"].map(|folder| format!("{front}/{folder}{path}"));
        place.write("input", &body);
        assert_eq!(curl(&["-T", name, &written]).0, "201");
        assert_eq!(curl(&["-T", "-", &chunked]).0, "201");
        for url in [&fetched, &written, &chunked] {
            assert!(curl(&["--etag-save", "tag", url]) == ("200".into(), body.clone()), "{url}");
            assert_eq!(curl(&["--etag-compare", "tag", url]).0, "304", "{url}");
            match body.get(1000..length.max(1001)) {
                Some(part) => assert!(curl(&["-r", "1000-", url]) == ("206".into(), part.to_vec()), "{url}"),
                None => assert_eq!(curl(&["-r", "1000-", url]).0, "416"),
            }
        }
        for url in [&written, &chunked] {
            assert_eq!([curl(&["-X", "DELETE", url]).0, curl(&[url]).0], ["204", "404"]);
        }
    }
}
