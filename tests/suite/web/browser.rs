//! Headless Chromium, driven through Playwright.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use serde_json::{Value as Json, json};

use super::PASSWORD;
use crate::support::ROOT;

pub struct Browser {
    driver: Child,
    replies: BufReader<ChildStdout>,
}

impl Browser {
    pub fn open(url: &str) -> Self {
        let mut driver = Command::new("node")
            .arg(format!("{ROOT}/tests/peers/programs/browser.js"))
            .env("NODE_PATH", format!("{ROOT}/target/peers/node_modules"))
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut browser = Self { replies: BufReader::new(driver.stdout.take().unwrap()), driver };
        browser.call(json!(["goto", url]));
        browser
    }

    /// Opens a page, and logs in by keyboard as the user who is named after this role.
    #[track_caller]
    pub fn log_in(url: &str, role: &str) -> Self {
        let mut browser = Self::open(url);
        browser.see("input:focus");
        browser.keys(role);
        browser.key("Tab");
        browser.keys(&format!("{PASSWORD}\n"));
        browser.see("text=Log out");
        browser
    }

    /// Calls a method of the page, or one of the driver's own.
    #[track_caller]
    pub fn call(&mut self, call: Json) -> Json {
        writeln!(self.driver.stdin.as_ref().unwrap(), "{call}").unwrap();
        let mut line = String::new();
        self.replies.read_line(&mut line).unwrap();
        let reply: Json =
            serde_json::from_str(&line).expect("Chromium is missing: run tests/interop.sh");
        if let Some(error) = reply["error"].as_str() {
            panic!("{call}: {error}");
        }
        reply["result"].clone()
    }

    /// Waits until an element that matches is visible.
    #[track_caller]
    pub fn see(&mut self, selector: &str) {
        self.call(json!(["waitForSelector", format!("{selector} >> visible=true")]));
    }

    #[track_caller]
    pub fn await_gone(&mut self, selector: &str) {
        self.call(json!(["waitForSelector", selector, { "state": "hidden" }]));
    }

    #[track_caller]
    pub fn click(&mut self, selector: &str) {
        self.call(json!(["click", selector]));
    }

    pub fn keys(&mut self, text: &str) {
        self.call(json!(["keys", text]));
    }

    pub fn key(&mut self, name: &str) {
        self.call(json!(["key", name]));
    }

    #[track_caller]
    pub fn evaluate(&mut self, expression: &str) -> Json {
        self.call(json!(["evaluate", expression]))
    }

    /// Goes to another view of the page.
    pub fn show(&mut self, path: &str) {
        self.evaluate(&format!("location.hash = '#/{path}'"));
    }

    #[track_caller]
    pub fn count(&mut self, selector: &str) -> Json {
        self.evaluate(&format!("document.querySelectorAll({}).length", json!(selector)))
    }
}

impl Drop for Browser {
    /// Fails if the page has thrown an error, broken its policy or loaded from another host.
    fn drop(&mut self) {
        let problems = (!std::thread::panicking()).then(|| self.call(json!(["problems"])));
        // Waiting closes the driver's input, which ends it.
        self.driver.wait().unwrap();
        assert_eq!(problems.unwrap_or(json!([])), json!([]));
    }
}
