//! Headless Chromium, driven through its DevTools pipe.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use serde_json::{Value, json};

use crate::support::{PATIENCE, Running, Workplace};

/// Chromium reads commands from descriptor 3 and answers on 4. It resolves no host, so nothing can leave the machine.
const LAUNCH: &str = r#"exec chromium --headless --no-sandbox --disable-gpu --disable-dev-shm-usage --no-first-run --log-level=3 \
    --disable-background-networking --disable-component-update --no-proxy-server --host-resolver-rules='MAP * ~NOTFOUND' \
    --user-data-dir=profile --remote-debugging-pipe 3<&0 4>&1 </dev/null >>log.txt 2>&1"#;

pub struct Chromium {
    process: Running,
    messages: Receiver<Value>,
    events: Vec<Value>,
    calls: u64,
    session: Option<Value>,
    url: String,
}

impl Chromium {
    pub fn start(place: &Workplace) -> Self {
        let mut command = Command::new("sh");
        command.args(["-c", LAUNCH]).current_dir(place.path("")).env("HOME", place.path(""));
        let mut process = Running(command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap());
        let (sender, messages) = channel();
        let mut answers = BufReader::new(process.0.stdout.take().unwrap()).split(0).map_while(Result::ok);
        std::thread::spawn(move || {
            answers.try_for_each(|bytes| sender.send(serde_json::from_slice(&bytes).unwrap()))
        });

        let mut this =
            Self { process, messages, events: Vec::new(), calls: 0, session: None, url: String::new() };
        let downloads =
            json!({"behavior": "allow", "downloadPath": place.path("downloads"), "eventsEnabled": true});
        this.call("Browser.setDownloadBehavior", downloads);
        let tab = this.call("Target.createTarget", json!({"url": "about:blank"}));
        let attached =
            this.call("Target.attachToTarget", json!({"targetId": tab["targetId"], "flatten": true}));
        this.session = Some(attached["sessionId"].clone());
        for domain in ["Page", "Runtime", "Log", "Network"] {
            this.call(&format!("{domain}.enable"), json!({}));
        }
        this
    }

    fn send(&mut self, method: &str, params: Value) -> std::io::Result<()> {
        self.calls += 1;
        let mut message = json!({"id": self.calls, "method": method, "params": params});
        self.session.iter().for_each(|session| message["sessionId"] = session.clone());
        self.process.0.stdin.as_mut().unwrap().write_all(format!("{message}\0").as_bytes())
    }

    /// Whatever else comes meanwhile is kept among the events.
    fn wait_for(&mut self, wanted: impl Fn(&Value) -> bool) -> Value {
        loop {
            if let Some(index) = self.events.iter().position(&wanted) {
                return self.events.remove(index);
            }
            self.events
                .push(self.messages.recv_timeout(PATIENCE).expect("chromium is installed, and answers"));
        }
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.send(method, params).expect("chromium is installed");
        let id = self.calls;
        let mut answer = self.wait_for(|message| message["id"] == id);
        assert!(answer["error"].is_null(), "{method}: {answer}");
        answer["result"].take()
    }

    pub fn open(&mut self, file: &std::path::Path) {
        self.url = format!("file://{}", file.display());
        self.events.clear();
        let page = self.call("Page.navigate", json!({"url": self.url}));
        assert!(page["errorText"].is_null(), "{}: {page}", self.url);
        self.evaluate(
            "new Promise(loaded => document.readyState == 'complete' ? loaded() : onload = () => loaded())",
        );
    }

    /// `scheme` is `light` or `dark`.
    pub fn emulate(&mut self, width: u32, scheme: &str) {
        let screen = json!({"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": false});
        self.call("Emulation.setDeviceMetricsOverride", screen);
        self.call(
            "Emulation.setEmulatedMedia",
            json!({"features": [{"name": "prefers-color-scheme", "value": scheme}]}),
        );
    }

    pub fn evaluate(&mut self, script: &str) -> Value {
        let call =
            json!({"expression": script, "returnByValue": true, "awaitPromise": true, "userGesture": true});
        let mut answer = self.call("Runtime.evaluate", call);
        assert!(answer["exceptionDetails"].is_null(), "{answer}");
        answer["result"]["value"].take()
    }

    /// Clicks the link that saves this file, which lands in `downloads`.
    pub fn download(&mut self, name: &str) {
        self.evaluate(&format!("document.querySelector('a[download=\"{name}\"]').click()"));
        self.wait_for(|event| {
            event["method"] == "Browser.downloadProgress" && event["params"]["state"] == "completed"
        });
    }

    /// All that the page has logged, thrown or asked for since it was opened.
    pub fn noise(&self) -> Vec<String> {
        let describe = |event: &Value| match (event["method"].as_str()?, &event["params"]) {
            ("Network.requestWillBeSent", params) => {
                let url = params["request"]["url"].as_str()?;
                (url != self.url && !url.starts_with("data:")).then(|| format!("request: {url}"))
            }
            ("Log.entryAdded", params) => Some(format!("log: {}", params["entry"]["text"])),
            ("Runtime.consoleAPICalled", params) => Some(format!("console: {}", params["args"][0]["value"])),
            ("Runtime.exceptionThrown", params) => Some(format!("exception: {}", params["exceptionDetails"])),
            _ => None,
        };
        self.events.iter().filter_map(describe).collect()
    }
}

/// Closed in order, it takes its helper processes with it. The pipe ends when it has gone.
impl Drop for Chromium {
    fn drop(&mut self) {
        self.session = None;
        drop(self.send("Browser.close", json!({})));
        while self.messages.recv_timeout(PATIENCE).is_ok() {}
    }
}
