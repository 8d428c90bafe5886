// Reads [unit, decimals, value] triples as JSON, and prints each value as Grafana shows it.
const { formattedValueToString, getValueFormat } = require('@grafana/data');

// Grafana's list of units asks the browser for its language. Set any earlier, this would make React want a document.
globalThis.window = { navigator: { language: 'en-US', languages: ['en-US'] } };
globalThis.navigator ??= window.navigator;

const triples = JSON.parse(require('node:fs').readFileSync(0, 'utf8'));
const shown = triples.map(([unit, decimals, value]) => formattedValueToString(getValueFormat(unit)(value, decimals)));
console.log(JSON.stringify(shown));
