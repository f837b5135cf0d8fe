// Runs http-cache-tests against the origin at the address given, and prints each required
// and optimal test's outcome as JSON. Tests for browsers or CDNs alone are left out.
import process from 'node:process';
import { getResults, runTests } from 'http-cache-tests/client/runner.mjs';
import { determineTestResult } from 'http-cache-tests/lib/display.mjs';
import suites from 'http-cache-tests/tests/index.mjs';
import fetch from 'node-fetch';

await runTests(suites, fetch, false, process.argv[2]);
const results = getResults();
const outcomes = suites.flatMap((suite) => suite.tests).filter((test) => !test.browser_only && !test.cdn_only && test.kind !== 'check').map((test) => {
	const [, , symbol] = determineTestResult(suites, test.id, results);
	const detail = results[test.id] === true ? `it needs ${test.depends_on}` : String(results[test.id]);
	return { id: test.id, kind: test.kind ?? 'required', passed: symbol === '✅', name: test.name, detail };
});
process.stdout.write(JSON.stringify(outcomes));
