// A transfer by npm's zmodem.js, on standard input and output. The library throws at any header
// that it does not expect, which fails this program.
//
// Usage: node npm_zmodem.js MILLISECONDS [FILE]...
// It sends the files. Without any it receives, and takes that long to accept each file.
"use strict";

const fs = require("fs");
const Zmodem = require("zmodem.js");

const [delay, ...files] = process.argv.slice(2);
// The library logs to standard output, which is the line.
console.log = console.debug = () => {};

async function send(session) {
  for (const name of files) {
    const data = fs.readFileSync(name);
    const transfer = await session.send_offer({ name, size: data.length, mode: 0o755 });
    await transfer.end(Array.from(data));
  }
  await session.close();
}

function receive(session) {
  session.on("offer", (offer) => {
    setTimeout(async () => {
      const parts = await offer.accept();
      fs.writeFileSync(offer.get_details().name, Buffer.concat(parts.map(Buffer.from)));
    }, Number(delay));
  });
  session.start();
}

const sentry = new Zmodem.Sentry({
  to_terminal() {},
  on_retract() {},
  sender: (bytes) => process.stdout.write(Buffer.from(bytes)),
  on_detect(detection) {
    const session = detection.confirm();
    session.on("session_end", () => process.stdin.destroy());
    (session.type === "send" ? send : receive)(session);
  },
});
process.stdin.on("data", (bytes) => sentry.consume(bytes));
