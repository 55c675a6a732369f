"use strict";

const js = require("@eslint/js");

const globals = { Buffer: false, console: false, process: false, setTimeout: false };

module.exports = [js.configs.recommended, { languageOptions: { sourceType: "commonjs", globals } }];
