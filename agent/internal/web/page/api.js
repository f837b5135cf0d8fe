// The agent's API, with the types that scripts/js/api.d.ts gives its routes.

/** @typedef {keyof API.Routes} Route */

/**
 * @template {Route} R
 * @typedef {{body?: API.Routes[R][0], query?: string | number, signal?: AbortSignal}} Options
 */

/**
 * @param {Route} route
 * @param {Options<Route>} options
 * @returns {Promise<Response>}
 */
async function send(route, { body, query = '', signal }) {
	const [method, path] = route.split(' ');
	const url = `/api/v1/${path}${path.includes('?') ? `=${encodeURIComponent(query)}` : ''}`;
	const reply = await fetch(url, { method, signal, body: JSON.stringify(body) }).catch((error) => {
		throw signal?.aborted ? error : new Error('The router does not answer. Check that this device is on your network, and that rbhorst is running.');
	});
	if (reply.status === 401 && path !== 'session') {
		dispatchEvent(new Event('session'));
	}
	if (!reply.ok) {
		const text = await reply.text();
		throw new Error(text.startsWith('{') ? JSON.parse(text).error : text);
	}
	return reply;
}

/**
 * @template {Route} R
 * @param {R} route
 * @param {Options<R>} [options]
 * @returns {Promise<API.Routes[R][1]>}
 */
export async function call(route, options = {}) {
	return (await send(route, options)).json();
}

/**
 * Calls a route whose reply is a line for each event.
 * @template {Route} R
 * @param {R} route
 * @param {Options<R>} options
 * @param {(event: API.Event) => unknown} handle
 * @returns {Promise<void>}
 */
export async function follow(route, options, handle) {
	const reader = (await send(route, options)).body?.getReader();
	const decoder = new TextDecoder();
	let rest = '';
	for (let chunk = await reader?.read(); chunk?.value; chunk = await reader?.read()) {
		const lines = (rest + decoder.decode(chunk.value, { stream: true })).split('\n');
		rest = lines.pop() ?? '';
		for (const line of lines) {
			const /** @type {API.Event} */ event = JSON.parse(line);
			if (event.error) {
				throw new Error(event.error);
			} else if (event.done) {
				return;
			}
			await handle(event);
		}
	}
	throw new Error('The router stopped before it had finished. Try again.');
}
