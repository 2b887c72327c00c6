import js from "@eslint/js";
import globals from "globals";

// Users' text must stay text, so nothing may parse a string as markup or as code.
const MARKUP = ["innerHTML", "outerHTML", "insertAdjacentHTML"];

export default [
  js.configs.recommended,
  {
    languageOptions: { globals: globals.browser },
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-implied-eval": "error",
      "no-restricted-properties": ["error", ...MARKUP.map((property) => ({ property }))],
      "prefer-const": ["error", { destructuring: "all" }],
    },
  },
];
