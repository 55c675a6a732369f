// Drives headless Chromium. Each line of input is a JSON array with the name of a method of
// Playwright's Page and its arguments, and gets one line of JSON in reply.
"use strict";

const { execFileSync } = require("node:child_process");
const { readFile } = require("node:fs/promises");
const { createInterface } = require("node:readline");
const { chromium } = require("playwright-core");

async function main() {
  const executablePath = execFileSync("sh", ["-c", "command -v chromium"]).toString().trim();
  const browser = await chromium.launch({ executablePath });
  const page = await browser.newPage({
    ignoreHTTPSErrors: true,
    permissions: ["clipboard-read", "clipboard-write"],
  });
  page.setDefaultTimeout(120_000);

  const problems = [];
  const hosts = new Set();
  page.on("pageerror", (error) => problems.push(String(error)));
  page.on("request", (request) => hosts.add(new URL(request.url()).host));
  page.on("console", (message) => {
    if (/Content.Security.Policy|Trusted/i.test(message.text())) problems.push(message.text());
  });
  page.on("dialog", (dialog) => {
    if (dialog.type() !== "confirm") problems.push(`a dialog opened: ${dialog.message()}`);
    dialog.accept();
  });

  const extras = {
    keys: (text) => page.keyboard.type(text),
    key: (name) => page.keyboard.press(name),
    problems: () => (hosts.size > 1 ? [...problems, `it loaded from ${[...hosts]}`] : problems),
    cookies: () => page.context().cookies(),
    download: async (selector) => {
      const [download] = await Promise.all([page.waitForEvent("download"), page.click(selector)]);
      return [download.suggestedFilename(), await readFile(await download.path(), "utf8")];
    },
  };
  for await (const line of createInterface({ input: process.stdin })) {
    const [method, ...args] = JSON.parse(line);
    try {
      const result = await (extras[method] ?? page[method].bind(page))(...args);
      const isHandle = ["goto", "reload", "waitForSelector"].includes(method);
      console.log(JSON.stringify({ result: isHandle ? null : result }));
    } catch (error) {
      const shown = await page.innerText("body");
      console.log(JSON.stringify({ error: `${error}\n${problems}\nThe page shows:\n${shown}` }));
    }
  }
  await browser.close();
}

main();
